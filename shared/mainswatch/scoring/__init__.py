"""Scoring a report against leaks that are known, from repair records or from a simulation."""

from mainswatch.scoring.records import (
    KnownFault,
    KnownLeak,
    Losses,
    Truth,
    read_truth,
)
from mainswatch.scoring.reports import ScoredReport, read_report
from mainswatch.scoring.scores import Score, score

__all__ = [
    "KnownFault",
    "KnownLeak",
    "Losses",
    "Score",
    "ScoredReport",
    "Truth",
    "read_report",
    "read_truth",
    "score",
]
