"""What a user may set for detection, and the grid of time that it works on."""

from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from mainswatch.errors import InputError

HOUR_S, DAY_S = 3600, 86400
FRAME_S = 1800
"""Readings are judged a frame at a time. A frame is (t, t + FRAME_S], aligned to the epoch."""
SLOT_S = 300
SLOTS = FRAME_S // SLOT_S
FRAMES_A_DAY = DAY_S // FRAME_S
M3H = 1 / HOUR_S
"""One m³/h in m³/s."""
METRES_AS_ONE_SWITCH = 8.0
"""In telling states apart, the difference in a tank's level that counts as much as a pump's running."""

_FIRST_MONDAY_S = datetime(2024, 1, 1, tzinfo=UTC).timestamp()


@dataclass(frozen=True)
class DetectionSettings:
    learn_s: float = 14 * DAY_S
    """How long to learn what is normal before raising any alarm."""
    timezone: str = "UTC"
    """The zone whose clock the model's patterns and the customers follow."""
    week_start: int = 0
    """The day on which the model's patterns start: 0 is Monday."""
    learn_from_s: float | None = None
    """Readings up to this time are passed over. Another time makes detection learn anew."""

    def __post_init__(self) -> None:
        if not 2 * DAY_S <= self.learn_s <= 366 * DAY_S:
            raise InputError(f"The learning period must be from 2 to 366 days, not {self.learn_s / DAY_S:g}.")
        if self.week_start not in range(7):
            raise InputError(f"The week starts on a day from 0 (Monday) to 6, not {self.week_start}.")
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f'"{self.timezone}" is no time zone. Give a name such as Europe/Rome.') from None

    def local_s(self, time_s: float) -> float:
        """Return the local clock's seconds since a Monday's midnight."""
        offset = datetime.fromtimestamp(time_s, ZoneInfo(self.timezone)).utcoffset()
        return time_s + (offset.total_seconds() if offset else 0.0) - _FIRST_MONDAY_S
