"""Readings as detection takes them: frames, the kinds of sensor, and which sensors can be believed."""
