"""What can go wrong: leaks and sensor faults. Times are seconds since 1970, UTC."""

import math
from dataclasses import dataclass
from typing import get_args

from mainswatch import InputError
from mainswatch.events.findings import FaultKind

FAULT_KINDS: tuple[FaultKind, ...] = get_args(FaultKind)


@dataclass(frozen=True)
class Leak:
    """A hole in a pipe, whose flow follows the pressure."""

    pipe: str
    start_s: float
    flow_m3h: float
    """What the full-grown hole would lose at the pressure that the pipe had just before it."""
    end_s: float = math.inf
    growth_s: float = 0.0
    """The time that the hole takes to reach its size; 0 for a burst."""
    position: float = 0.5
    """The share of the pipe's length between its start node and the hole."""

    def __post_init__(self) -> None:
        _check_times(f"leak in {self.pipe}", self.start_s, self.end_s)
        if not 0 < self.flow_m3h < math.inf:
            raise InputError(f"leak in {self.pipe}: its flow is {self.flow_m3h}. Give one above 0 m³/h.")
        if not 0 <= self.growth_s < math.inf:
            raise InputError(f"leak in {self.pipe}: it grows for {self.growth_s} s. Give 0 or more.")
        if not 0 < self.position < 1:
            raise InputError(f"leak in {self.pipe}: its position is {self.position}. Give one inside 0 to 1.")

    @property
    def kind(self) -> str:
        return "growing" if self.growth_s else "abrupt"

    def grown(self, time_s: float) -> float:
        """Return the share of its full area that the hole has."""
        if not self.start_s <= time_s < self.end_s:
            return 0.0
        # The diameter grows evenly, so the leak is very small for a long time.
        return min(1.0, (time_s - self.start_s) / self.growth_s) ** 2 if self.growth_s else 1.0


@dataclass(frozen=True)
class Fault:
    """A sensor that misreads, or says nothing."""

    sensor: str
    kind: FaultKind
    start_s: float
    end_s: float = math.inf
    size: float | None = None
    """A shift, or a day's drift: in m, or for a meter as a share of the flow. None gives a usual one."""

    def __post_init__(self) -> None:
        _check_times(f"fault of {self.sensor}", self.start_s, self.end_s)
        if self.kind not in FAULT_KINDS:
            raise InputError(
                f"fault of {self.sensor}: {self.kind!r} is no kind of fault. Use {', '.join(FAULT_KINDS)}."
            )
        if self.size is not None and not math.isfinite(self.size):
            raise InputError(f"fault of {self.sensor}: its size is {self.size}. Give a finite number.")


def _check_times(what: str, start_s: float, end_s: float) -> None:
    if not (math.isfinite(start_s) and end_s >= start_s):
        raise InputError(f"{what}: it needs a start, and an end that does not come before it.")
