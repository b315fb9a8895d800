"""Ranking the pipes that could explain an anomaly."""
