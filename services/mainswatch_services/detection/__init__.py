"""Runs the detector over stored readings."""
