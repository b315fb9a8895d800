"""What the meters' monitors add to detection's status."""

from collections.abc import Sequence

import numpy as np

from mainswatch.districts.bursts.profile import HOURS
from mainswatch.districts.bursts.steps import WINDOW
from mainswatch.districts.clock import HOUR_S, SLOTS_AN_HOUR
from mainswatch.districts.monitor import DistrictMonitor
from mainswatch.districts.reporting.accounts import flow_hours
from mainswatch.districts.reporting.night_flow import NIGHT_ENDS_HOUR
from mainswatch.events.base import instant
from mainswatch.events.findings import DetectionStatus, SensorStatus
from mainswatch.network import Sensor
from mainswatch.network.sensor_kinds import quantity_of

_DEVIATIONS = 3.0


def status_of(
    meters: DistrictMonitor, gauges: DistrictMonitor, sensors: Sequence[Sensor]
) -> DetectionStatus | None:
    """`gauges` has every sensor, and `meters` may be ahead of it."""
    if not (newest_s := gauges.progress.newest_s or meters.progress.newest_s):
        return None
    return DetectionStatus(
        network=meters.name,
        at=instant(newest_s),
        learned=1.0 if meters.zones[0].learned_on is not None else round(min(meters.learned, 0.99), 3),
        sensors=[_status(meters if sensor.id in meters.ids else gauges, sensor) for sensor in sensors],
    )


def with_meters(status: DetectionStatus, meters: DistrictMonitor) -> DetectionStatus:
    """Add how far the meters have been judged, and their flow since the last morning."""
    if not (newest_s := meters.progress.newest_s):
        return status
    # They are judged by whole hours, so they may trail the loggers by a frame.
    meters_at = status.at if 0 < status.at.timestamp() - newest_s <= HOUR_S else instant(newest_s)
    is_after = (meters.progress.hour or 0) % HOURS >= NIGHT_ENDS_HOUR - 1
    flow = flow_hours(meters.zones, (1 + is_after) * HOURS + NIGHT_ENDS_HOUR, WINDOW)
    return status.model_copy(update={"meters_at": meters_at, "flow": flow})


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
