"""Bursts and slow rises in the flow of one metered zone, and what its pressure gauges add."""
