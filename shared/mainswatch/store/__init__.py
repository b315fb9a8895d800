"""Keeping readings, in InfluxDB or in one file."""
