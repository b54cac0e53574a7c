"""The service on one machine: MQTT for its inputs, and SQLite for its journal."""
