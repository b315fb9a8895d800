"""What can be scheduled: leaks, sensor faults and network events. Times are seconds since 1970, UTC."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, get_args

from mainswatch import InputError
from mainswatch.events.findings import FaultKind
from mainswatch_simulators.hydraulics.demand import DAY_S, HOUR_S
from mainswatch_simulators.randomness import stream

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


@dataclass(frozen=True)
class _NetworkEvent:
    element: str
    start_s: float
    kind: ClassVar[str]
    """As in `true-events.csv`."""

    def _check(self, end_s: float, *, above_zero: bool = False, **sizes: float) -> None:
        what = f"{self.kind} at {self.element}"
        _check_times(what, self.start_s, end_s)
        for name, size in sizes.items():
            if not math.isfinite(size) or (above_zero and size <= 0):
                raise InputError(f"{what}: {name} is {size}. Give a finite number{' above 0' * above_zero}.")


@dataclass(frozen=True)
class Closure(_NetworkEvent):
    """A pipe or a valve is shut, or a pump is stopped, whatever the model's controls say."""

    end_s: float = math.inf
    kind = "shut"

    def __post_init__(self) -> None:
        self._check(self.end_s)


@dataclass(frozen=True)
class Opening(_NetworkEvent):
    """A link is held open, or a pump running, where the model would have it shut."""

    end_s: float = math.inf
    kind = "opened"

    def __post_init__(self) -> None:
        self._check(self.end_s)


@dataclass(frozen=True)
class SettingChange(_NetworkEvent):
    """A valve's setpoint or a pump's speed is changed. A link that is shut stays shut."""

    change: float
    """Added to the model's setting: m for a pressure valve, m³/s for a flow control valve, or a speed."""
    end_s: float = math.inf
    kind = "setpoint"

    def __post_init__(self) -> None:
        self._check(self.end_s, change=self.change)


@dataclass(frozen=True)
class HeadChange(_NetworkEvent):
    """A reservoir's head is raised or lowered."""

    change_m: float
    end_s: float = math.inf
    kind = "head"

    def __post_init__(self) -> None:
        self._check(self.end_s, change_m=self.change_m)


@dataclass(frozen=True)
class Draw(_NetworkEvent):
    """A steady flow is taken from a junction, as through a hydrant."""

    flow_m3h: float
    end_s: float = math.inf
    kind = "hydrant"

    def __post_init__(self) -> None:
        self._check(self.end_s, above_zero=True, flow_m3h=self.flow_m3h)


@dataclass(frozen=True)
class Customer(_NetworkEvent):
    """A large customer whom the model lacks, and who draws at a junction again and again."""

    flow_m3h: float
    end_s: float = math.inf
    draw_s: float = 2 * HOUR_S
    """How long each draw lasts."""
    hour: float | None = None
    """The local hour at which each day's draw begins. With None, the seed picks one for each day."""
    kind = "customer"

    def __post_init__(self) -> None:
        self._check(self.end_s, above_zero=True, flow_m3h=self.flow_m3h, draw_s=self.draw_s)
        if self.draw_s > DAY_S or not 0 <= (self.hour or 0) < 24:
            raise InputError(f"customer at {self.element}: give a draw of a day at most, from hour 0 to 23.")

    def is_drawing(self, clock_s: float, seed: int) -> bool:
        """Say whether today's draw or yesterday's is under way at a local time."""
        today = int(clock_s // DAY_S)
        for day in (today, today - 1):
            hour = _odd_hour(seed, self.element, day) if self.hour is None else self.hour
            if 0 <= clock_s - day * DAY_S - hour * HOUR_S < self.draw_s:
                return True
        return False


NetworkEvent = Closure | Opening | SettingChange | HeadChange | Draw | Customer
ScenarioEvent = Leak | Fault | NetworkEvent


@lru_cache(maxsize=1024)
def _odd_hour(seed: int, junction: str, day: int) -> float:
    return stream(seed, f"customer {junction} {day}").uniform(0, 24)


def _check_times(what: str, start_s: float, end_s: float) -> None:
    if not (math.isfinite(start_s) and end_s >= start_s):
        raise InputError(f"{what}: it needs a start, and an end that does not come before it.")
