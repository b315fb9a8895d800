"""How each district stands, kept in memory so that a thousand can be ranked at every request."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, get_args

from mainswatch.districts.reporting.leakage import TREND_DAYS, leakage
from mainswatch.events import Coverage, DetectionStatus
from mainswatch.events.base import Instant, Record, instant
from mainswatch.events.diagnostics import Detectable
from mainswatch.events.findings import Night
from mainswatch.events.leakage import LeakageRate, Trend
from mainswatch.events.operations import Alert
from mainswatch_services.console.flows import Flows
from mainswatch_services.console.freshness import Freshness, Judged
from mainswatch_services.console.view import View
from mainswatch_services.runtime.districts import District

Attention = Literal[
    "critical_leak", "leak", "not_watched", "high_night_flow", "rising_leakage", "alert", "learning", "none"
]
ATTENTION: tuple[Attention, ...] = get_args(Attention)
"""The most urgent first."""
NIGHT_COUNTS_FOR = timedelta(days=2)


class CoverageSummary(Record):
    at: Instant
    detectable_m3h: Detectable
    warning: str
    """That coverage is poor, and the likely reason. Empty if it is not."""


@dataclass(frozen=True, slots=True)
class Summary:
    name: str
    judged: Judged | None
    learned: float
    coverage: CoverageSummary | None
    open_alerts: int
    unacknowledged_alerts: int
    alerts_ask: Attention
    """What the most urgent of the alerts asks for."""
    leak_m3h: float
    night_excess_m3h: float
    """How far the latest night's flow is above its usual band."""
    leakage: LeakageRate | None
    trend: Trend | None

    def freshness(self) -> Freshness:
        return self.judged.freshness() if self.judged else Freshness()

    def attention(self, freshness: Freshness) -> Attention:
        applies: dict[Attention, bool] = {
            "not_watched": freshness.freshness in ("waiting", "stale"),
            "high_night_flow": self.night_excess_m3h > 0,
            "rising_leakage": bool(self.trend and self.trend.direction == "rising"),
            "alert": bool(self.coverage and self.coverage.warning)
            or bool(freshness.loggers and freshness.loggers.state == "stale"),
            "learning": self.learned < 1,
        }
        return next(one for one in ATTENTION if applies.get(one) or one == self.alerts_ask)

    def rank(self, attention: Attention) -> tuple[int, bool, float, float, str]:
        seen = not self.unacknowledged_alerts
        return ATTENTION.index(attention), seen, -self.leak_m3h, -self.night_excess_m3h, self.name.casefold()


class Summaries:
    def __init__(self, districts: Mapping[str, District], view: View, flows: Flows) -> None:
        self._districts, self._view, self._flows = districts, view, flows
        self._changes: Counter[str] = Counter()
        self._kept: dict[str, tuple[int, Summary]] = {}

    def invalidate(self, network: str) -> None:
        """Call this once a change is on disk."""
        self._changes[network] += 1

    def __getitem__(self, network: str) -> Summary:
        # The count is read first, so a change that comes while summarising makes the result out of date.
        changes, kept = self._changes[network], self._kept.get(network)
        if not kept or kept[0] != changes:
            self._kept[network] = kept = changes, self._summarise(self._districts[network])
        return kept[1]

    def _summarise(self, district: District) -> Summary:
        view, name = self._view, district.name
        status, coverage = view.latest(name, DetectionStatus), view.latest(name, Coverage)
        judged = Judged.of(status, view.status_heard_s(name) or 0.0, district) if status else None
        alerts, nights = view.alerts(name, "open")[0], self._flows.nights(name, limit=TREND_DAYS)
        days = view.water_days(name, nights[-1].day, nights[0].day) if nights else []
        found = leakage(nights, days, (), district.leakage_settings())
        return Summary(
            name=name,
            judged=judged,
            learned=status.learned if status else 0.0,
            coverage=CoverageSummary(**dict(coverage)) if coverage else None,
            open_alerts=len(alerts),
            unacknowledged_alerts=sum(
                not (one.acknowledged_at or one.silenced_by or one.severity == "info") for one in alerts
            ),
            alerts_ask=min(map(_asks_for, alerts), key=ATTENTION.index, default="none"),
            leak_m3h=sum(one.incident.flow_m3h for one in alerts if one.incident),
            night_excess_m3h=_excess_m3h(nights[0], judged) if nights and judged else 0.0,
            leakage=found.current if found else None,
            trend=found.trend if found else None,
        )


def _asks_for(alert: Alert) -> Attention:
    if alert.silenced_by or (alert.change and alert.severity == "info"):
        return "none"
    if alert.incident:
        return "critical_leak" if alert.severity == "critical" else "leak"
    return "not_watched" if alert.kind == "quiet_network" else "alert"


def _excess_m3h(night: Night, judged: Judged) -> float:
    is_old = instant(judged.newest_s).date() - night.day > NIGHT_COUNTS_FOR
    if is_old or night.minimum_m3h is None or night.usual_high_m3h is None:
        return 0.0
    return max(night.minimum_m3h - night.usual_high_m3h, 0.0)
