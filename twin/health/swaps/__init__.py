"""Notices that another battery is reporting under a pack's name."""
