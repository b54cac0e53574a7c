"""Gives each sample its true time, whatever its pack has for a clock."""
