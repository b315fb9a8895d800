"""How long a sensor or a gateway usually goes between uploads."""

from statistics import median_high

from pydantic import BaseModel

from mainswatch.districts.clock import DAY_S

GRACE_S = 3600.0
"""How long after its usual time an upload may still come."""
UNKNOWN_S = 26 * 3600.0
"""Until its habit is known, anything may be a logger that uploads daily."""
_FEWEST_UPLOADS, _SHORTEST_SPAN_S = 4, 1800.0
"""Several messages within a few minutes may all be one upload."""
_DAYS_KEPT = 7
_JITTER = 0.1


class UploadHabit(BaseModel):
    """Stored as JSON, so its field names are fixed. Times are the real clock's, in seconds since 1970."""

    version: int = 1
    last_s: float
    uploads: int = 1
    span_s: float = 0.0
    """How long it has been followed."""
    longest_s: list[float] = []
    """The longest gap of each of the last days that had an upload, the latest last."""
    today_s: float = 0.0
    today_longest_s: float = 0.0

    def note(self, now_s: float, *, listening_s: float = 0.0, passed_s: float | None = None) -> None:
        """Count an upload. A gap from before `listening_s` may hide uploads that were not seen.

        In a replay, `passed_s` is how far the readings' time has moved since the last one.
        """
        gap_s, self.last_s = now_s - self.last_s, max(now_s, self.last_s)
        if gap_s < 0 or now_s - gap_s < listening_s:
            return
        self.uploads += 1
        self.span_s += gap_s if passed_s is None else passed_s
        self.today_s += gap_s
        self.today_longest_s = max(self.today_longest_s, gap_s)
        if self.today_s >= (1 - _JITTER) * DAY_S:
            self.longest_s = [*self.longest_s, self.today_longest_s][-_DAYS_KEPT:]
            self.today_s = self.today_longest_s = 0.0

    @property
    def is_known(self) -> bool:
        return self.uploads >= _FEWEST_UPLOADS and self.span_s >= _SHORTEST_SPAN_S

    @property
    def usual_s(self) -> float:
        """One outage is no habit, but two days running are."""
        if not self.longest_s:
            return self.today_longest_s
        return max(median_high(self.longest_s), min(self.longest_s[-2:]))

    def allowed_s(self, grace_s: float) -> float:
        """Return how long after an upload the next one is overdue."""
        allowed_s = (1 + _JITTER) * self.usual_s + grace_s
        return allowed_s if self.is_known else max(allowed_s, UNKNOWN_S)
