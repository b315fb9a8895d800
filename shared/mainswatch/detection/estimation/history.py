"""The frames of the learning period and of the last weeks, as the estimator explained them."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.detection.estimation.unknowns import Inputs
from mainswatch.detection.settings import DAY_S, FRAMES_A_DAY

Records: TypeAlias = NDArray[np.void]
_KEPT, _DROPPED = 42 * FRAMES_A_DAY, 7 * FRAMES_A_DAY
_FREAK, _WILD, _MANY = 5.0, 100.0, 12
_BREAK_S = 2 * DAY_S


def record_type(channels: int, patterns: int, tanks: int, switches: int, unknowns: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("end_s", "f8"),
            ("local_s", "f8"),
            ("weight", "f8"),  # the share of the frame's slots that were used; 0 keeps it out of comparisons
            ("misfit", "f8", (2,)),  # plain and capped
            ("measured", "f8", (channels,)),
            ("residual", "f8", (channels,)),
            ("used", "?", (channels,)),
            ("patterns", "f8", (patterns,)),
            ("level_m", "f8", (tanks,)),
            ("rising_m_s", "f8", (tanks,)),
            ("settings", "f8", (switches,)),
            ("values", "f8", (unknowns,)),
            ("anomaly", "f8", (unknowns,)),  # the values less their usual ones
            ("usual_demand_m3s", "f8"),
        ]
    )


def inputs_of(record: np.void) -> Inputs:
    return Inputs(record["patterns"].copy(), record["settings"].copy(), record["values"].copy())


def sound(records: Records) -> Records:
    """Leave out frames without weight, and those that fit far worse than their neighbours, or than most."""
    records = records[records["weight"] > 0]
    if len(records) < 3:
        return records
    beside = np.concatenate([records["misfit"][1:2], records["misfit"], records["misfit"][-2:-1]])
    ordinary: Mask = records["misfit"] <= _FREAK * np.maximum(np.maximum(beside[:-2], beside[2:]), 1.0)
    if len(records) >= _MANY:
        most = np.sort(records["misfit"], axis=0)[3 * len(records) // 4]
        ordinary &= records["misfit"] <= _WILD * np.maximum(most, 1.0)
    return records[ordinary.all(axis=1)]


def after_breaks(end_s: Floats) -> Indices:
    """Return the places, among times in order, at which readings came back after days without any."""
    return np.flatnonzero(np.diff(end_s) > _BREAK_S) + 1


def since_break(records: Records) -> Records:
    return records[after_breaks(records["end_s"]).max(initial=0) :]


class History:
    """Keeps its first `learned` frames for good, and six weeks more. It returns writable views."""

    def __init__(self, records: Records, learned: int) -> None:
        self._buffer = np.zeros(max(learned + _KEPT + _DROPPED, len(records)), records.dtype)
        self._buffer[: len(records)] = records
        self._count, self.learned = len(records), learned

    @property
    def records(self) -> Records:
        return self._buffer[: self._count]

    @property
    def reference(self) -> Records:
        """The learning period."""
        return self._buffer[: self.learned]

    @property
    def recent(self) -> Records:
        return self._buffer[max(self._count - _KEPT, 0) : self._count]

    def append(self, record: np.void) -> None:
        if self._count == len(self._buffer):
            self._buffer[self.learned : self.learned + _KEPT] = self.recent.copy()
            self._count = self.learned + _KEPT
        self._buffer[self._count] = record
        self._count += 1

    def between(self, after_s: float, until_s: float = np.inf) -> Records:
        records = self.records
        return records[slice(*records["end_s"].searchsorted([after_s, until_s], side="right"))]
