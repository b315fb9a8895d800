"""Ranking the pipes that could explain an anomaly."""

from mainswatch.identification.dispatch import Identifier

__all__ = ["Identifier"]
