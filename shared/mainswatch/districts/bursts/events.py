"""Putting what the meters show of a leak into an event."""

from mainswatch.districts.bursts.leaks import ZoneLeak
from mainswatch.districts.bursts.zone import ZoneMonitor
from mainswatch.districts.clock import HOUR_S
from mainswatch.events.base import instant
from mainswatch.events.findings import Anomaly, SensorChange


def anomaly_of(zone: ZoneMonitor, leak: ZoneLeak, hour: int) -> Anomaly:
    """`hour` is the one that has just been judged."""
    fallen = {name: fall for name, (fall, limit) in leak.gauge_falls_m.items() if fall > limit}
    return Anomaly(
        network=zone.district,
        at=instant(float(zone.time_s[hour - zone.first_hour])),
        incident=leak.id,
        opened_at=instant(leak.opened_s),
        began_at=instant(leak.began_s),
        ended_at=None if leak.ended_s is None else instant(leak.ended_s),
        growing=not leak.sudden,
        flow_m3h=round(leak.flow_m3s * HOUR_S, 2),
        water_lost_m3=round(leak.lost_m3(hour), 1),
        changes=[
            SensorChange(sensor=name, change=round(-fall, 3), threshold=round(limit, 3), unit="m")
            for name, (fall, limit) in leak.gauge_falls_m.items()
        ],
        fits=[],
        settled=False,
        zone=zone.name,
        nearest_gauge=max(fallen, key=fallen.__getitem__, default=None),
    )
