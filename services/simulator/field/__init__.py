"""What stands between a pack and the broker in the field: firmware, sensors, a clock and a radio link."""
