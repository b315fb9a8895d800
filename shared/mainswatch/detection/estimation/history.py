"""The recent frames, as the estimator explained them."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.settings import FRAMES_A_DAY
from mainswatch.hydraulics.state import Conditions

Records: TypeAlias = NDArray[np.void]
_KEPT = 42 * FRAMES_A_DAY
_FREAK, _WILD, _MANY = 5.0, 100.0, 12


def record_type(channels: int, patterns: int, tanks: int, switches: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("end_s", "f8"),
            ("weight", "f8"),  # the share of the frame's slots that were used; 0 keeps it out of comparisons
            ("misfit", "f8", (2,)),  # plain and capped
            ("measured", "f8", (channels,)),
            ("residual", "f8", (channels,)),
            ("used", "?", (channels,)),
            ("patterns", "f8", (patterns,)),
            ("level_m", "f8", (tanks,)),
            ("rising_m_s", "f8", (tanks,)),
            ("settings", "f8", (switches,)),
            ("factor", "f8"),
            ("surge", "f8"),  # the demand factor, less its habit
            ("demand_m3s", "f8"),
        ]
    )


def conditions_of(record: np.void, leaks_m3s: Floats | None = None) -> Conditions:
    patterns, level_m, settings = (record[name].copy() for name in ("patterns", "level_m", "settings"))
    return Conditions(patterns, level_m, settings, float(record["factor"]), leaks_m3s)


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


class History:
    """Holds six weeks of frames and forgets the rest. What it returns are views, which can be written."""

    def __init__(self, records: Records) -> None:
        records = records[-_KEPT:]
        self._buffer = np.zeros(_KEPT + 7 * FRAMES_A_DAY, records.dtype)
        self._buffer[: len(records)] = records
        self._count = len(records)

    @property
    def records(self) -> Records:
        return self._buffer[max(self._count - _KEPT, 0) : self._count]

    def append(self, record: np.void) -> None:
        if self._count == len(self._buffer):
            self._buffer[:_KEPT] = self.records.copy()
            self._count = _KEPT
        self._buffer[self._count] = record
        self._count += 1

    def between(self, after_s: float, until_s: float = np.inf) -> Records:
        records = self.records
        return records[slice(*records["end_s"].searchsorted([after_s, until_s], side="right"))]
