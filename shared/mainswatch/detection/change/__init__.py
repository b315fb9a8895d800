"""Noticing that the readings have changed, and deciding on the cause."""
