"""Each sensor's latest hour, in a district without a model."""

from collections.abc import Sequence

import numpy as np

from mainswatch.districts.bursts.profile import HOURS
from mainswatch.districts.bursts.steps import WINDOW
from mainswatch.districts.clock import SLOTS_AN_HOUR
from mainswatch.districts.monitor import DistrictMonitor
from mainswatch.districts.reporting.accounts import flow_hours
from mainswatch.districts.reporting.night_flow import NIGHT_ENDS_HOUR
from mainswatch.events.base import instant
from mainswatch.events.findings import FlowHour, SensorStatus
from mainswatch.network import Sensor
from mainswatch.network.sensor_kinds import quantity_of

_DEVIATIONS = 3.0


def hours_since_morning(monitor: DistrictMonitor) -> list[FlowHour]:
    is_after = (monitor.progress.hour or 0) % HOURS >= NIGHT_ENDS_HOUR - 1
    return flow_hours(monitor.zones, (1 + is_after) * HOURS + NIGHT_ENDS_HOUR, WINDOW)


def sensor_statuses(monitors: Sequence[DistrictMonitor], sensors: Sequence[Sensor]) -> list[SensorStatus]:
    """Each is taken from the first monitor that has it."""
    return [_status(next(one for one in monitors if sensor.id in one.ids), sensor) for sensor in sensors]


def _status(monitor: DistrictMonitor, sensor: Sensor) -> SensorStatus:
    quantity, record = quantity_of(sensor), monitor.checks.records.get(sensor.id)
    latest = monitor.slots[-SLOTS_AN_HOUR:, monitor.ids.index(sensor.id)]
    measured = np.nan if np.isnan(latest).all() else np.nanmean(latest)
    # Only a gauge, or the district's one meter, is expected to read anything by itself.
    alone = monitor.zoning.zones[0].sensor_ids == [sensor.id]
    series = monitor.zones[0] if alone else monitor.gauges.get(sensor.id)
    hour, expected, deviation = (monitor.progress.hour or 0) % HOURS, np.nan, np.nan
    if series and series.noise.any():
        expected, deviation = series.profile.expected[-1, hour], np.sqrt(series.noise[hour, hour])

    def shown(value: float) -> float | None:
        return round(float(value) * quantity.shown_per_si, 3) if np.isfinite(value) else None

    return SensorStatus(
        sensor=sensor.id,
        state="faulty" if record and record.fault else "healthy" if monitor.learned >= 1 else "learning",
        last_reading_at=instant(record.heard_s) if record and record.hours else None,
        measured=shown(measured),
        expected=shown(expected),
        threshold=shown(_DEVIATIONS * deviation),
        unit=quantity.shown_unit,
    )
