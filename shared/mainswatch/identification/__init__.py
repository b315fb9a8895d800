"""Ranking the pipes that could explain an anomaly."""

from mainswatch.identification.identifier import Identifier

__all__ = ["Identifier"]
