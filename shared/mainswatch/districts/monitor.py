"""Watches a district by its meters, an hour at a time. It knows no time but the readings'."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import TypeAlias

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.districts.bursts.events import anomaly_of
from mainswatch.districts.bursts.gauges import Gauge, Gauges
from mainswatch.districts.bursts.jumps import edges
from mainswatch.districts.bursts.profile import DAYS_KEPT, HOURS, Profile
from mainswatch.districts.bursts.slow_rise import review_nights
from mainswatch.districts.bursts.sudden import judge
from mainswatch.districts.bursts.tank_areas import learn_areas
from mainswatch.districts.bursts.zone import ZoneMonitor
from mainswatch.districts.clock import DAY_S, HOUR_S, SLOT_S, SLOTS_AN_HOUR, Clock
from mainswatch.districts.metering.balance import Balance
from mainswatch.districts.metering.health import SensorChecks
from mainswatch.districts.metering.zones import Zoning
from mainswatch.districts.reporting.accounts import Accounts
from mainswatch.districts.reporting.night_flow import NIGHT_ENDS_HOUR
from mainswatch.events.findings import Anomaly, NightFlow, SensorHealth, WaterBalance
from mainswatch.network import Readings, Sensor

Finding: TypeAlias = Anomaly | SensorHealth | WaterBalance | NightFlow

_HOURS_KEPT = 30
_FEWEST_HOURS_A_DAY = 4
_EARLIER_SLOTS = 3 * SLOTS_AN_HOUR
"""An edge, or a tank's filling, may rest on readings this far back."""


@dataclass
class Progress:
    done_s: float | None = None
    """The readings up to here have been given, and whole hours among them judged."""
    newest_s: float | None = None
    """Of the readings that have been judged."""
    slots_end_s: float = 0.0
    hour: int | None = None
    """The last local hour that had a reading."""
    days: int = 0
    """Those that count towards learning."""
    balanced_s: float | None = None
    """The newest reading of the last hour in which every zone's flow was known."""
    areas_m2: dict[str, float] = field(default_factory=dict)


class DistrictMonitor:
    """Readings name their sensors by their places in `sensors`. Those that no zone needs are passed over."""

    def __init__(
        self,
        name: str,
        sensors: Sequence[Sensor],
        zoning: Zoning,
        learn_s: float,
        timezone: str,
        *,
        with_gauges: bool = False,
    ) -> None:
        needed = zoning.sensor_ids
        used = [one.id in needed or (with_gauges and one.kind == "pressure") for one in sensors]
        self.name, self.zoning, self.clock = name, zoning, Clock(timezone)
        self.sensors = [one for one, is_used in zip(sensors, used, strict=True) if is_used]
        self.ids = [one.id for one in self.sensors]
        self._column = np.where(used, np.cumsum(used) - 1, -1)
        self._learn_days = learn_s / DAY_S
        self.progress = Progress()
        self.slots = np.full((_HOURS_KEPT * SLOTS_AN_HOUR, len(self.ids)), np.nan)
        self.pending: Floats = np.zeros((0, 3))
        """The time, column and value of each reading of an hour that is not yet whole."""
        self.checks = SensorChecks(name, self.sensors, zoning.total.meters if zoning.total else {})
        self.zones = [ZoneMonitor(name, zone.name) for zone in zoning.zones]
        self._balances = [Balance(zone, self.ids, self.progress.areas_m2) for zone in zoning.zones]
        self.gauges = {one.id: Gauge() for one in self.sensors if one.kind == "pressure"}
        unsized = [name for zone in zoning.zones for name, volume in zone.tanks.items() if not volume]
        self.rising = {name: Profile() for name in [*unsized, ""] if unsized}
        """While tanks' areas are learned: how fast each rises, and under the empty name the net inflow."""
        self.accounts = Accounts(name, zoning, self.ids, self.progress.areas_m2, self.clock)

    @property
    def learned(self) -> float:
        """The share of the learning period that has passed."""
        return min(self.progress.days / self._learn_days, 1.0)

    def advance(self, readings: Readings, until_s: float) -> list[Finding]:
        """Judge the whole hours up to `until_s`, and return what they show in time order."""
        progress = self.progress
        if progress.done_s is not None and until_s <= progress.done_s:
            return []
        new = readings.between(-np.inf if progress.done_s is None else progress.done_s, until_s)
        column = self._column[new.sensor]
        rows = np.concatenate([self.pending, np.column_stack([new.time_s, column, new.value])[column >= 0]])
        whole = int(rows[:, 0].searchsorted(until_s // HOUR_S * HOUR_S, side="right"))
        self.pending, progress.done_s = rows[whole:].copy(), until_s
        findings = [finding for piece in self._pieces(rows[:whole]) for finding in self._judge(*piece)]
        return sorted(findings, key=lambda finding: finding.at)

    def _pieces(self, rows: Floats) -> Iterator[tuple[Floats, float, Indices]]:
        """Yield readings of one local day at a time, with the start of their hours, and those hours."""
        time_s, first = np.ascontiguousarray(rows[:, 0]), 0
        while first < len(rows):
            start_s = float(np.ceil(time_s[first] / HOUR_S) - 1) * HOUR_S
            hours = self.clock.hours(start_s + HOUR_S * np.arange(HOURS + 1))
            count = int((hours // HOURS <= hours[0] // HOURS).sum())
            last = int(time_s.searchsorted(start_s + count * HOUR_S, side="right"))
            yield rows[first:last], start_s, hours[: int(np.ceil((time_s[last - 1] - start_s) / HOUR_S))]
            first = last

    def _judge(self, rows: Floats, start_s: float, hours: Indices) -> Iterator[Finding]:
        progress, day = self.progress, int(hours[0]) // HOURS
        last_hour = progress.hour
        is_new_day = last_hour is None or day > last_hour // HOURS
        if is_new_day:
            if last_hour is not None:
                now_s = float(rows[rows[:, 0] <= start_s + HOUR_S, 0][-1])
                yield from self.accounts.day(last_hour // HOURS, self.slots, progress.slots_end_s, now_s)
            self._begin_day(day)
        means, newest_s = self._add_slots(rows, start_s, len(hours))
        given, usual = means, self._usual_m3s()[hours % HOURS]
        means, faults = self.checks.examine(given, newest_s, usual)
        yield from faults
        if (changed := (means != given) & ~(np.isnan(means) & np.isnan(given))).any():
            slots = self.slots[-len(hours) * SLOTS_AN_HOUR :].reshape(len(hours), SLOTS_AN_HOUR, -1)
            np.copyto(slots, means[:, None], where=changed[:, None])
        # When the clocks go back, the hour that comes a second time is left out.
        heard = ~np.isnan(newest_s)
        before = np.maximum.accumulate(np.concatenate([[last_hour or 0], np.where(heard, hours, 0)[:-1]]))
        fresh = np.flatnonzero(heard & (hours > before))
        progress.hour, progress.newest_s = max(int(hours[-1]), last_hour or 0), float(newest_s[-1])
        if len(fresh):
            columns = hours[fresh] % HOURS
            self._fill_in(means, newest_s, fresh, columns)
            if self.learned >= 1:
                yield from self._look_for_leaks(int(columns[0]), int(columns[-1]), is_new_day)
            morning = day * HOURS + NIGHT_ENDS_HOUR - 1
            if (last_hour or 0) < morning <= progress.hour:
                row = int(fresh[hours[fresh].searchsorted(morning)])
                slots = self.slots[: len(self.slots) - (len(hours) - 1 - row) * SLOTS_AN_HOUR]
                end_s = start_s + (row + 1) * HOUR_S
                yield self.accounts.night(day, slots, end_s, float(newest_s[row]), self.zones)

    def _usual_m3s(self) -> Floats:
        """Return today's expected net inflow by the meters. What tanks take is not known beforehand."""
        is_plain = len(self.zones) == 1 and not self.zoning.zones[0].tanks
        return self.zones[0].profile.expected[-1] if is_plain else np.full(HOURS, np.nan)

    def _add_slots(self, rows: Floats, start_s: float, hours: int) -> tuple[Floats, Floats]:
        """Return each hour's mean for each sensor, and the time of its newest reading."""
        sensors, count, progress = len(self.ids), hours * SLOTS_AN_HOUR, self.progress
        slot = np.ceil((rows[:, 0] - start_s) / SLOT_S).astype(np.intp) - 1
        cell = slot * sensors + rows[:, 1].astype(np.intp)
        readings, total = (np.bincount(cell, each, count * sensors) for each in (None, rows[:, 2]))
        new = (total / np.where(readings, readings, np.nan)).reshape(count, sensors)
        missed = min(round((start_s - progress.slots_end_s) / SLOT_S), len(self.slots))
        self.slots = np.concatenate([self.slots, np.full((missed, sensors), np.nan), new])[
            -len(self.slots) :
        ].copy()
        progress.slots_end_s = start_s + hours * HOUR_S
        readings, total = (
            each.reshape(hours, SLOTS_AN_HOUR, sensors).sum(axis=1) for each in (readings, total)
        )
        newest_s = np.full(hours, np.nan)
        newest_s[slot // SLOTS_AN_HOUR] = rows[:, 0]
        # Rounded, so that a stuck sensor's mean does not depend on how many readings an hour has.
        return np.round(total / np.where(readings, readings, np.nan), 10), newest_s

    def _begin_day(self, day: int) -> None:
        progress, passed = self.progress, min(day - self.zones[0].today, DAYS_KEPT)
        tables = [self.rising[""].measured] if self.rising else [zone.profile.measured for zone in self.zones]
        progress.days += any((~np.isnan(table[-1])).sum() >= _FEWEST_HOURS_A_DAY for table in tables)
        if passed >= DAYS_KEPT // 2:  # what was learned is of another season
            progress.days, self.accounts.nights_m3s = 0, []
            self.zones = [ZoneMonitor(self.name, zone.name) for zone in self.zones]
            self.gauges = {name: Gauge() for name in self.gauges}
        if self.rising and self.learned >= 1:
            rates = {name: profile.measured for name, profile in self.rising.items()}
            areas_m2, self.zones[0].profile.measured[:] = learn_areas(rates.pop(""), rates)
            progress.areas_m2.update(areas_m2)
            self.rising = {}
        for zone in self.zones:
            zone.begin_day(day, learned=self.learned >= 1)
        for profile in self.rising.values():
            profile.move_on(passed)
        for gauge in self.gauges.values():
            gauge.begin_day(passed, self.zones[0])

    def _fill_in(self, means: Floats, newest_s: Floats, fresh: Indices, columns: Indices) -> None:
        count, known = len(means) * SLOTS_AN_HOUR, np.ones(len(fresh), bool)
        slots = self.slots[-count - _EARLIER_SLOTS :]
        for zone, balance in zip(self.zones, self._balances, strict=True):
            if balance.gauges:
                sized = [name for name in balance.gauges if name not in self.rising]
                consumed_m3s, rising = balance.between_levels(slots, sized)
                (self.rising.get("") or zone.profile).measured[-1, columns] = consumed_m3s[-len(means) :][
                    fresh
                ]
                for name, rate in rising.items():
                    self.rising[name].measured[-1, columns] = rate[-len(means) :][fresh]
            else:
                zone.profile.measured[-1, columns] = balance.net_m3s(means)[fresh]
                sizes = edges(balance.net_m3s(slots))[-count:].reshape(len(means), -1)
                zone.rises[-1, columns] = np.fmax.reduce(sizes[fresh], axis=1)
                zone.falls[-1, columns] = np.fmax.reduce(-sizes[fresh], axis=1)
            zone.time_s[-HOURS:][columns] = newest_s[fresh]
            known &= ~np.isnan((self.rising.get("") or zone.profile).measured[-1, columns])
        if known.any():
            self.progress.balanced_s = float(newest_s[fresh[known][-1]])
        for name, gauge in self.gauges.items():
            gauge.profile.measured[-1, columns] = means[fresh, self.ids.index(name)]

    def _look_for_leaks(self, first: int, last: int, is_new_day: bool) -> list[Anomaly]:
        found: dict[tuple[str, int], Anomaly] = {}
        learned = [zone for zone in self.zones if zone.learned_on is not None]
        for zone in learned:
            gauges = Gauges(self.gauges, zone) if self.gauges else None
            reviewed = review_nights(zone, first) if is_new_day else []
            others = [other for other in learned if other is not zone]
            judged = judge(zone, first, last, others, gauges.support() if gauges else None)
            for leak, hour in chain(((leak, zone.today * HOURS + first) for leak in reviewed), judged):
                if gauges:
                    gauges.describe(leak, hour)
                if leak.reported:
                    found[leak.id, hour] = anomaly_of(zone, leak, hour)
        return list(found.values())

    def close(self, leak_id: str, false_alarm: bool, pipe: str | None = None) -> None:
        """A false alarm becomes what is usual. A repair is checked against the next readings."""
        hour = (self.progress.hour or 0) + 1
        for zone in self.zones:
            for leak in (leak for leak in zone.running if leak.id == leak_id):
                leak.reported, leak.repaired_hour = False, None if false_alarm else hour
                if false_alarm != leak.carried:
                    leak.ended_hour, leak.ended_s = hour, self.progress.newest_s
                if false_alarm and not leak.carried:
                    zone.usual_from_day = zone.today

    def reopen(self, leak_id: str) -> bool:
        """Take back a false alarm, and say whether the leak may still run."""
        for zone in self.zones:
            for leak in (leak for leak in zone.leaks if leak.id == leak_id):
                if leak.ended_hour is not None and not leak.sudden and zone.usual_from_day:
                    leak.ended_hour, leak.ended_s, zone.usual_from_day = None, None, 0
                leak.reported = True
                return leak.ended_hour is None
        return False
