"""What every method returns, and the clock that it keeps to."""

from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import TypeAlias


@dataclass(frozen=True)
class Solution:
    pipes: tuple[int, ...]
    lower_bound: float
    optimal: bool
    stages: tuple[tuple[int, ...], ...] | None = None
    """The pipes by installment, from a method that finds them in that order."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Progress:
    """A step of the work, with the best cost and bound so far while there are any."""

    stage: str
    cost: float | None = None
    lower_bound: float | None = None


OnProgress: TypeAlias = Callable[[Progress], None]


def ignore_progress(progress: Progress) -> None:
    """Stand in where the caller does not listen."""


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end_s = monotonic() + seconds

    @property
    def left_s(self) -> float:
        return max(0.0, self._end_s - monotonic())

    @property
    def passed(self) -> bool:
        return monotonic() >= self._end_s
