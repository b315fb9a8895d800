"""When each sensor of one network uploads, and so whose readings are still to come."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from mainswatch.arrays import Floats, Mask
from mainswatch.districts.uploads import GRACE_S, UNKNOWN_S, UploadHabit
from mainswatch.events import Stored
from mainswatch.events.base import instant
from mainswatch.events.findings import Upload

CLOCK_ERROR_S = 300
RECENT_S = 7 * 86400


class Sender(BaseModel):
    """Stored as JSON, so its field names are fixed."""

    habit: UploadHabit
    newest_s: float
    live: bool
    """False if its habit was seen in a replay, where a day may pass in a second."""


@dataclass(frozen=True)
class Due:
    """For each sensor. The first two are by the real clock."""

    heard_s: Floats
    """When it last uploaded, or NaN."""
    allowed_s: Floats
    """How long after that it is overdue."""
    newest_s: Floats
    live: Mask
    known: Mask
    started_s: float
    """When this process began to listen."""

    def expected(
        self, stored_s: Floats, first_s: float, reached_s: float, wall_s: float, *, idle: bool
    ) -> Mask:
        """Return the sensors that are not overdue. `stored_s` is each one's newest stored reading."""
        # An upload that came while detection was down, or as loaded history, shows only in the store.
        since_s = wall_s - np.fmax(stored_s, first_s)
        by_readings = (since_s > -CLOCK_ERROR_S) & (since_s < np.where(self.live, self.allowed_s, UNKNOWN_S))
        by_habit = (wall_s - self.heard_s < self.allowed_s) & (self.live | (self.known & (not idle)))
        untried = ~self.known & ~self.live & (reached_s - stored_s < UNKNOWN_S) & (not idle)
        # Loaded history may end days ago, and each logger then has a day to bring the rest.
        by_start = (
            ~self.live
            & (wall_s - self.started_s < UNKNOWN_S)
            & (since_s > 0)
            & (self.started_s - stored_s < RECENT_S)
        )
        expected: Mask = by_readings | by_habit | untried | by_start
        return expected


class Uploads:
    """`note` may be called from one thread while another asks."""

    def __init__(self, senders: dict[str, Sender], patience_s: float, wall_s: float) -> None:
        self._senders, self._patience_s = senders, patience_s
        self._lock = threading.Lock()
        self._started_s = self._listening_s = self._last_s = wall_s

    def interrupt(self, wall_s: float) -> None:
        self._listening_s = wall_s

    def note(self, stored: Stored, done_s: float, wall_s: float) -> None:
        live = any(-CLOCK_ERROR_S < wall_s - newest_s < UNKNOWN_S for newest_s in stored.newest_s.values())
        with self._lock:
            # A replay that has paused says nothing of any one sensor.
            resumed_s = wall_s if wall_s - self._last_s >= self._patience_s else self._listening_s
            self._last_s = wall_s
            for name, newest_s in stored.newest_s.items():
                sender = self._senders.get(name)
                if (newest_s <= done_s and not live) or (sender and newest_s == sender.newest_s):
                    continue
                if not sender or (live and not sender.live):
                    self._senders[name] = Sender(
                        habit=UploadHabit(last_s=wall_s), newest_s=newest_s, live=live
                    )
                    continue
                if sender.live:
                    sender.habit.note(wall_s, listening_s=self._listening_s)
                else:
                    sender.habit.note(
                        wall_s, listening_s=resumed_s, passed_s=max(newest_s - sender.newest_s, 0)
                    )
                sender.newest_s = newest_s

    def due(self, sensor_ids: Sequence[str]) -> Due:
        unheard = math.nan, UNKNOWN_S, -math.inf, False, False
        with self._lock:
            rows = [
                (one.habit.last_s, self._allowed_s(one), one.newest_s, one.live, one.habit.is_known)
                if one
                else unheard
                for one in map(self._senders.get, sensor_ids)
            ]
        heard_s, allowed_s, newest_s, live, known = np.array(rows, float).T
        return Due(heard_s, allowed_s, newest_s, live > 0, known > 0, self._started_s)

    def habits(self, sensor_ids: Sequence[str]) -> list[Upload]:
        """Return those that are known by the real clock."""
        with self._lock:
            return [
                Upload(
                    sensor=name,
                    every_s=round(one.habit.usual_s) if one.habit.is_known else None,
                    last_at=instant(round(one.habit.last_s)),
                    due_at=instant(round(one.habit.last_s + self._allowed_s(one))),
                )
                for name in sensor_ids
                if (one := self._senders.get(name)) and one.live
            ]

    def documents(self) -> dict[str, str]:
        with self._lock:
            return {name: sender.model_dump_json() for name, sender in self._senders.items() if sender.live}

    def _allowed_s(self, sender: Sender) -> float:
        return sender.habit.allowed_s(GRACE_S if sender.live else 0.0)
