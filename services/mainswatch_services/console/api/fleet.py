"""The sensors, their histories, and the district's water."""

from typing import Literal

from mainswatch.districts.metering.totalisers import as_rate
from mainswatch.events import DetectionStatus
from mainswatch.events.base import Instant, Record, instant
from mainswatch.events.findings import FaultKind, SensorStatus, Upload, WaterDay
from mainswatch.events.operations import Alert
from mainswatch.network import Network
from mainswatch.network.quantities import QuantityName
from mainswatch.network.sensor_kinds import KINDS, is_logger, quantity_of
from mainswatch.network.sensors import Sensor, SensorKind
from mainswatch_services.console.api.scope import Page, Paging, TheDesk, TheNetwork, found, network_router
from mainswatch_services.console.api.time_range import TimeRange
from mainswatch_services.console.history import read_series

router = network_router("fleet")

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
    totaliser: bool = False
    """Whether it reports a running total. It is shown as the flow between its readings."""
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
    upload: Upload | None = None
    """When its readings arrive. Null in a replay."""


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
    step_s: float = 0.0
    """The length of those stretches, or 0 if every reading is given."""
    share_read: float = 1.0
    """Below 1 if reading it all would take too long. Then `readings` is of days spread over the range."""
    frames: list[Frame]
    """Of the last 60 days. Some are missing where detection was catching up."""


@router.get("/sensors")
def list_sensors(desk: TheDesk, network: TheNetwork, paging: Paging) -> Page[SensorNow]:
    """Today's fleet, with each sensor's health and latest half hour."""
    status = desk.view.latest(network.name, DetectionStatus)
    latest = {one.sensor: one for one in status.sensors} if status else {}
    uploads = {one.sensor: one for one in status.uploads} if status else {}
    alerts = {
        sensor: alert
        for alert in reversed(desk.view.alerts(network.name, "open")[0])
        for sensor in alert.sensors
    }
    return paging.of(
        [
            _now(network.network, one, latest.get(one.id), alerts.get(one.id), uploads.get(one.id))
            for one in desk.sensors(network.name)
        ]
    )


def _now(
    network: Network, sensor: Sensor, status: SensorStatus | None, alert: Alert | None, upload: Upload | None
) -> SensorNow:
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
    quantity = quantity_of(as_rate(sensor))
    fields |= {"quantity": quantity.name, "unit": quantity.shown_unit}
    fields |= {"totaliser": quantity is not quantity_of(sensor), "upload": upload}
    return SensorNow.model_validate(fields)


@router.get("/history")
def read_history(desk: TheDesk, network: TheNetwork, sensor: str, span: TimeRange) -> History:
    """One sensor's readings over any span of time, beside what detection expected of it."""
    chosen = found(
        next((one for one in desk.known_sensors(network.name) if one.id == sensor), None), "sensor"
    )
    since_s, until_s = span.seconds(desk.judged_s(network.name))
    series = read_series(desk.store, network.name, chosen, since_s, until_s)
    quantity = quantity_of(as_rate(chosen))
    values = (series.value * quantity.shown_per_si).round(4)
    return History(
        sensor=sensor,
        kind=chosen.kind,
        quantity=quantity.name,
        unit=quantity.shown_unit,
        since=instant(since_s),
        until=instant(until_s),
        readings=list(zip(map(instant, series.time_s), values.tolist(), strict=True)),
        step_s=series.step_s,
        share_read=series.share_read,
        frames=[
            Frame(at=instant(at_s), measured=measured, expected=expected, threshold=threshold)
            for at_s, measured, expected, threshold in desk.view.frames(
                network.name, sensor, since_s, until_s
            )
        ],
    )


@router.get("/water-balance")
def list_water_days(desk: TheDesk, network: TheNetwork, paging: Paging) -> Page[WaterDay]:
    """Each day's inflow and night flow, the latest first. Empty unless every inflow is metered."""
    return paging.of(desk.view.water_days(network.name))
