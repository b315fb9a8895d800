"""The time limit of a search, and its reports of progress."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from mainswatch.errors import InputError


@dataclass(frozen=True)
class Progress:
    stage: str
    elapsed_s: float
    best: float | None = None
    """The lowest value so far of what is being minimised."""
    lower_bound: float | None = None
    minimised: str = ""
    """What `best` and `lower_bound` measure, as in `Placement.minimised`. It can change within a search."""
    located: float | None = None
    """`Scores.located` of the best answer so far, where that is the aim."""


OnProgress = Callable[[Progress], None]
"""Called often, in the caller's thread. An exception raised in it cancels the search."""


@dataclass(frozen=True)
class Clock:
    started_s: float
    deadline_s: float
    on_progress: OnProgress | None

    @classmethod
    def start(cls, time_limit_s: float, on_progress: OnProgress | None = None) -> "Clock":
        if not time_limit_s >= 0:
            raise InputError(f"The time limit must be 0 seconds or more, not {time_limit_s:g}.")
        now_s = time.monotonic()
        return cls(now_s, now_s + time_limit_s, on_progress)

    @property
    def left_s(self) -> float:
        return max(0.0, self.deadline_s - time.monotonic())

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self.started_s

    def shortened(self, by_s: float) -> "Clock":
        return replace(self, deadline_s=self.deadline_s - by_s)

    def share(self, fraction: float) -> "Clock":
        """Return a clock that runs out after this fraction of the time left."""
        return replace(self, deadline_s=time.monotonic() + fraction * self.left_s)

    def report(
        self,
        stage: str,
        best: float | None = None,
        lower_bound: float | None = None,
        minimised: str = "",
        located: float | None = None,
    ) -> None:
        if self.on_progress:
            self.on_progress(Progress(stage, self.elapsed_s, best, lower_bound, minimised, located))
