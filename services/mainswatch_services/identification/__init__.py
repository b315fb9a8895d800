"""Turns anomalies into ranked pipes."""
