"""The sensors, their histories, and the district's water."""

import time
from typing import Annotated, Literal

import numpy as np
from fastapi import Query

from mainswatch.arrays import Floats
from mainswatch.events import DetectionStatus
from mainswatch.events.base import Instant, Record, instant
from mainswatch.events.delivery import HALF_HOUR_S
from mainswatch.events.findings import FaultKind, SensorStatus, WaterDay
from mainswatch.events.operations import Alert
from mainswatch.network import Network
from mainswatch.network.quantities import QuantityName
from mainswatch.network.sensor_kinds import KINDS, is_logger, quantity_of
from mainswatch.network.sensors import Sensor, SensorKind
from mainswatch_services.console.api.scope import Page, Paging, TheDesk, TheNetwork, found, network_router

router = network_router("fleet")

MOST_READINGS = 1200
Unit = Literal["m", "m3/h", ""]


class SensorNow(Record):
    id: str
    kind: SensorKind
    element: str
    on_link: bool
    """Whether `element` is a link. A node may have the same id."""
    logger: bool
    """Whether it reads the pressure at a junction."""
    elevation_m: float | None = None
    quantity: QuantityName
    """What it reads. A setting's depends on its pump or valve."""
    unit: Unit
    """Empty for a status, a relative speed, an opening in per cent and a loss coefficient."""
    state: Literal["unheard", "learning", "healthy", "faulty"] = "unheard"
    fault: FaultKind | None = None
    alert: str | None = None
    """The id of the open alert about this sensor."""
    last_reading_at: Instant | None = None
    measured: float | None = None
    expected: float | None = None
    threshold: float | None = None


class Frame(Record):
    """Detection's view of the half hour that ends `at`."""

    at: Instant
    measured: float | None
    expected: float | None
    threshold: float | None


class History(Record):
    sensor: str
    kind: SensorKind
    quantity: QuantityName
    unit: Unit
    since: Instant
    until: Instant
    readings: list[tuple[Instant, float]]
    """From the store. Where there are over 1,200, the lowest and the highest of each stretch."""
    frames: list[Frame]
    """Of the last 60 days. Some are missing where detection was catching up."""


@router.get("/sensors")
def list_sensors(desk: TheDesk, network: TheNetwork, paging: Paging) -> Page[SensorNow]:
    """Today's fleet, with each sensor's health and latest half hour."""
    status = desk.view.latest(network.name, DetectionStatus)
    latest = {one.sensor: one for one in status.sensors} if status else {}
    alerts = {
        sensor: alert
        for alert in reversed(desk.view.alerts(network.name, "open")[0])
        for sensor in alert.sensors
    }
    return paging.of(
        [
            _now(network.network, one, latest.get(one.id), alerts.get(one.id))
            for one in desk.sensors(network.name)
        ]
    )


def _now(network: Network, sensor: Sensor, status: SensorStatus | None, alert: Alert | None) -> SensorNow:
    fields: dict[str, object] = dict(status) if status else {}
    if not (status and status.last_reading_at):
        fields["state"] = "unheard"
    if alert:
        fields |= {"state": "faulty", "fault": alert.fault or "silent", "alert": alert.id}
    fields |= {
        "id": sensor.id,
        "kind": sensor.kind,
        "element": sensor.element,
        "elevation_m": sensor.elevation_m,
    }
    fields |= {"on_link": KINDS[sensor.kind].on_link, "logger": is_logger(network, sensor)}
    fields |= {"quantity": quantity_of(sensor).name, "unit": quantity_of(sensor).shown_unit}
    return SensorNow.model_validate(fields)


@router.get("/history")
def read_history(
    desk: TheDesk,
    network: TheNetwork,
    sensor: str,
    hours: Annotated[float, Query(ge=0.5, le=31 * 24)] = 48.0,
    until: Annotated[Instant | None, Query(description="By default, the latest half hour's end.")] = None,
) -> History:
    """One sensor's readings, beside what detection expected of it."""
    chosen = found(
        next((one for one in desk.known_sensors(network.name) if one.id == sensor), None), "sensor"
    )
    status = desk.view.latest(network.name, DetectionStatus)
    latest_s = status.at.timestamp() if status else time.time()
    until_s = min(max(until.timestamp(), 0.0), latest_s + HALF_HOUR_S) if until else latest_s
    since_s = until_s - hours * 3600
    readings = desk.store.read(network.name, [chosen], since_s, until_s)
    quantity = quantity_of(chosen)
    values = readings.value * quantity.shown_per_si
    return History(
        sensor=sensor,
        kind=chosen.kind,
        quantity=quantity.name,
        unit=quantity.shown_unit,
        since=instant(since_s),
        until=instant(until_s),
        readings=[(instant(readings.time_s[row]), round(values[row], 4)) for row in _extremes(values)],
        frames=[
            Frame(at=instant(at_s), measured=measured, expected=expected, threshold=threshold)
            for at_s, measured, expected, threshold in desk.view.frames(
                network.name, sensor, since_s, until_s
            )
        ],
    )


def _extremes(values: Floats) -> list[int]:
    """Return few enough rows to draw. A mean would hide the very spikes that one looks for."""
    rows = np.arange(len(values))
    if len(rows) <= MOST_READINGS:
        return list(rows)
    stretches = np.array_split(rows, MOST_READINGS // 2)
    return sorted({part[pick(values[part])] for part in stretches for pick in (np.argmin, np.argmax)})


@router.get("/water-balance")
def list_water_days(desk: TheDesk, network: TheNetwork, paging: Paging) -> Page[WaterDay]:
    """Each day's inflow and night flow, the latest first. Empty unless every inflow is metered."""
    return paging.of(desk.view.water_days(network.name))
