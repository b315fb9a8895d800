"""Each day's water and each night's flow, as events."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.districts.bursts.profile import HOURS
from mainswatch.districts.bursts.zone import ZoneMonitor
from mainswatch.districts.clock import HOUR_S, SLOT_S, Clock, date_of
from mainswatch.districts.metering.balance import Balance, day_total_m3, lowest_hour_m3s
from mainswatch.districts.metering.zones import Zoning
from mainswatch.districts.reporting.night_flow import NIGHT_ENDS_HOUR, NIGHTS_KEPT, usual_band
from mainswatch.events.base import instant
from mainswatch.events.findings import FlowHour, NightFlow, WaterBalance

_MARGIN_S = 3 * HOUR_S
"""The slots before a span that help to tell each sensor's interval."""


class Accounts:
    def __init__(
        self,
        name: str,
        zoning: Zoning,
        sensor_ids: Sequence[str],
        areas_m2: Mapping[str, float],
        clock: Clock,
    ) -> None:
        self._name, self._clock = name, clock
        self._total, self._whole = (
            Balance(zone, sensor_ids, areas_m2) if zone else None for zone in (zoning.total, zoning.whole)
        )
        self._zones = [Balance(zone, sensor_ids, areas_m2) for zone in zoning.zones if zone.name]
        self.nights_m3s: list[float] = []
        """The latest on which no leak was open."""

    def day(self, day: int, slots: Floats, end_s: float, now_s: float) -> Iterator[WaterBalance]:
        """`slots` end at `end_s`."""
        start_s, until_s = self._clock.time_s(day), self._clock.time_s(day + 1)
        if not self._whole:
            return
        own = _between(slots, end_s, start_s - _MARGIN_S, until_s)
        inflow, consumption = (each[_MARGIN_S // SLOT_S :] for each in self._whole.consumption_m3s(own))
        if total := day_total_m3(inflow, consumption, until_s - start_s):
            night = consumption[: round((self._clock.time_s(day, NIGHT_ENDS_HOUR) - start_s) / SLOT_S)]
            yield WaterBalance(
                network=self._name,
                at=instant(now_s),
                day=date_of(day),
                inflow_m3=round(total[0], 1),
                stored_m3=round(total[0] - total[1], 1),
                consumed_m3=round(total[1], 1),
                minimum_night_flow_m3h=m3h(lowest_hour_m3s(night)),
            )

    def night(
        self, day: int, slots: Floats, end_s: float, now_s: float, zones: Sequence[ZoneMonitor]
    ) -> NightFlow:
        start_s, until_s = self._clock.time_s(day), self._clock.time_s(day, NIGHT_ENDS_HOUR)
        own = _between(slots, end_s, start_s - _MARGIN_S, until_s)

        def lowest(balance: Balance | None) -> float | None:
            return (
                lowest_hour_m3s(balance.consumption_m3s(own)[1][_MARGIN_S // SLOT_S :]) if balance else None
            )

        minimum, band = lowest(self._total), usual_band(self.nights_m3s)
        if minimum is not None:
            leaks = [leak for zone in zones for leak in zone.leaks if leak.opened_s <= now_s]
            if not any(leak.reported and (leak.ended_s is None or leak.ended_s > now_s) for leak in leaks):
                self.nights_m3s = [*self.nights_m3s, minimum][-NIGHTS_KEPT:]
        return NightFlow(
            network=self._name,
            at=instant(now_s),
            day=date_of(day),
            minimum_m3h=m3h(minimum),
            usual_low_m3h=band and m3h(band[0]),
            usual_high_m3h=band and m3h(band[1]),
            by_zone_m3h={balance.zone.name: m3h(lowest(balance)) for balance in self._zones},
            mains_km=self._total.zone.mains_km if self._total else None,
            hours=flow_hours(zones, HOURS + NIGHT_ENDS_HOUR, 2 * HOURS + NIGHT_ENDS_HOUR),
        )


def flow_hours(zones: Sequence[ZoneMonitor], first: int, until: int) -> list[FlowHour]:
    """Return the zones' flow together, in these rows of their window."""
    measured = np.sum([zone.profile.measured[-3:] for zone in zones], axis=0).ravel()[first:until]
    expected = np.sum([zone.profile.expected[-3:] for zone in zones], axis=0).ravel()[first:until]
    ends_s = np.ceil(zones[0].time_s[first:until] / HOUR_S) * HOUR_S
    return [
        FlowHour(at=instant(end_s), measured_m3h=m3h(flow), expected_m3h=m3h(usual))
        for end_s, flow, usual in zip(ends_s.tolist(), measured.tolist(), expected.tolist(), strict=True)
        if end_s == end_s
    ]


def m3h(flow_m3s: float | None) -> float | None:
    return None if flow_m3s is None or flow_m3s != flow_m3s else round(flow_m3s * HOUR_S, 2)


def _between(slots: Floats, end_s: float, after_s: float, until_s: float) -> Floats:
    first, last = (len(slots) - round((end_s - each) / SLOT_S) for each in (after_s, until_s))
    wanted, own = np.full((last - first, slots.shape[1]), np.nan), slots[max(first, 0) : max(last, 0)]
    wanted[max(-first, 0) :][: len(own)] = own
    return wanted
