"""Every setting. A field here is also a flag, a `MAINSWATCH_*` variable and a key of the TOML file."""

from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    field_validator,
    model_validator,
)

from mainswatch.bus.topics import checked_filter, checked_name
from mainswatch.districts.reporting.leakage import LeakageSettings
from mainswatch.events.base import digest
from mainswatch_services.runtime.receiver_settings import ReceiverSettings, Weekday
from mainswatch_services.runtime.sites import is_loopback


def _seconds(duration: object) -> object:
    from mainswatch.tables import parse_duration

    if isinstance(duration, timedelta):
        return duration.total_seconds()
    if isinstance(duration, int | float) and duration:
        raise ValueError(f'{duration} has no unit. Write it as in "14d", "6h" or "30s".')
    return parse_duration(duration) if isinstance(duration, str) else duration


def _links_to_a_place(link: str) -> str:
    if not (link.startswith(("https://", "http://", "geo:")) and "{lat}" in link and "{lon}" in link):
        raise ValueError("give an https://, http:// or geo: link that has {lat} and {lon} in it")
    return link


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone. Write one such as UTC or Europe/London.") from None
    return name


Name = Annotated[str, AfterValidator(checked_name)]
Seconds = Annotated[float, BeforeValidator(_seconds), Field(ge=0, allow_inf_nan=False)]
Listed = Annotated[str, BeforeValidator(lambda a: ",".join(map(str, a)) if isinstance(a, list) else a)]
Amount = Annotated[float, Field(ge=0, le=1e9)]
Port = Annotated[int, Field(ge=0, le=65535)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True)


class Uplink(Section):
    """Where one quantity is in a third party's messages. A path is keys and indices, joined by dots."""

    topic: Annotated[str, AfterValidator(checked_filter)]
    format: Literal["json", "senml", "tts", "chirpstack"] = "json"
    records: str | None = None
    """The path of a list, each item of which is a reading. Other paths are tried in the item first."""
    device: str | None = None
    """The path of the device's name. `$topic.N` is level N of the topic, from 0."""
    time: str | None = None
    field: str | None = None
    """The path of the value; for The Things Stack and ChirpStack, within the decoded payload."""
    unit: str | None = None
    """The value's unit, if not the one in the sensors file."""
    sensors: dict[str, str] = {}
    """The sensor of each device. Without this table, a device's name is its sensor's id."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = {"json": ("device", "time", "field"), "senml": ()}.get(self.format, ("field",))
        if missing := [name for name in needed if not getattr(self, name)]:
            raise ValueError(f"format {self.format} needs the path of its {' and '.join(missing)}.")
        return self


class LeakageSection(Section):
    """What a network's leakage is estimated with. `mainswatch analyze` has the same flags."""

    connection_count: Annotated[int, Field(gt=0, le=10**9)] | None = None
    """the number of service connections (default: the sum of the connections table)"""
    mains_km: Annotated[float, Field(ge=0.001, le=1e9)] | None = None
    """the length of the mains (default: the model's)"""
    night_use: Amount = LeakageSettings.night_use_l_per_connection_h
    """each connection's legitimate night use, in L/h (default: 1.7)"""
    large_night_use: Amount = 0.0
    """the night use, in m³/h, of large customers who are not among the sensors (default: 0)"""
    hour_day_factor: Annotated[float, Field(ge=2, le=100)] | None = None
    """a day's leakage in hours of the night's (default: by the pressure gauges, else 24)"""
    water_cost: Amount | None = None
    """the cost of a cubic metre (default: no costs)"""
    currency: Annotated[str, Field(max_length=16)] = ""
    """shown with costs, as in EUR"""
    avoided_run_time: Annotated[Seconds, Field(le=3660 * 86400)] = LeakageSettings.avoided_run_time_s
    """how much longer a leak that ended would otherwise have run (default: 30d)"""

    def leakage_settings(self, listed_connections: int | None = None) -> LeakageSettings:
        return LeakageSettings(
            connection_count=self.connection_count or listed_connections or None,
            mains_km=self.mains_km,
            night_use_l_per_connection_h=self.night_use,
            large_night_use_m3h=self.large_night_use,
            hour_day_factor=self.hour_day_factor,
            water_cost_per_m3=self.water_cost,
            currency=self.currency,
            avoided_run_time_s=self.avoided_run_time,
        )


class NetworkSettings(LeakageSection):
    """One watched network. Outside the file's `[[networks]]`, a value holds for every network."""

    name: Name
    """the network's name in topics and routes (default: the model's, or else district)"""
    network: str | None = None
    """the EPANET model: a file, or the name of one that WNTR ships (default: watch by the meters alone)"""
    sensors: Path
    """the sensors file"""
    encoding: str | None = None
    """the code page of its files that are not in Unicode, as in cp1252 (default: guessed)"""
    timezone: Annotated[str, AfterValidator(_known_zone)] = "UTC"
    """the network's local time, and the zone of times that carry none (default: UTC)"""
    week_start: Weekday = 0
    """the day on which the model's weekly patterns start (default: monday)"""
    learn: Annotated[Seconds, Field(gt=0)] = 14 * 86400.0
    """how long to learn before raising alarms (default: 14d)"""
    learn_from: date | None = None
    """learn from this local date, as in 2025-03-01; a new date learns anew (default: the first reading)"""
    lateness: Annotated[Seconds, Field(le=7 * 86400)] = 3600.0
    """how far, in the readings' own time, a reading may trail the others and still count (default: 1h)"""
    retention: Seconds | None = None
    """how long to keep readings once detection has passed them (default: for ever)"""
    allowed_gateways: dict[str, list[str]] = {}
    """The gateways that may send, each with its sensors or "*". Without this table, any may."""
    uplinks: list[Uplink] = []

    valves: Path | None = None
    """for work orders: a table link,node of the isolation valves"""
    connections: Path | None = None
    """for work orders: a table node,name,count of the customers at each junction"""
    tiles: Annotated[str, Field(pattern=r"^https?://[A-Za-z0-9.:-]+/\S*\{z\}")] | None = None
    """the map's background, as in https://HOST/{z}/{x}/{y}.png; needs crs (default: none)"""
    tiles_credit: str = ""
    """the attribution that the tiles' licence asks for"""
    map_link: Annotated[str, Field(max_length=300), AfterValidator(_links_to_a_place)] = (
        "https://www.google.com/maps/search/?api=1&query={lat}%2C{lon}"
    )
    """for work orders: the link to a phone's map, with {lat} and {lon}; needs crs (default: Google Maps)"""

    large_leak: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 20.0
    """the flow, in m³/h, from which a located leak is critical (default: 20)"""
    escalate_after: Seconds = 1800.0
    """how long an alert may go unacknowledged; 0s never escalates (default: 30m)"""
    quiet_after: Annotated[Seconds, Field(gt=0)] | None = None
    """how long a gateway or the network may send nothing (default: until it misses its usual upload)"""
    stale_after: Seconds = 7 * 86400.0
    """how far behind the stored readings an alert is history, and is not notified; 0s: never (default: 7d)"""

    redeploy_after: Annotated[Seconds, Field(le=366 * 86400)] = 12 * 3600.0
    """how long a logger stays faulty, in the readings' time, before moves are proposed (default: 12h)"""
    spares: Annotated[int, Field(ge=0, le=100)] = 0
    """the loggers in stock that such a proposal may use (default: 0)"""
    max_moves: Annotated[int, Field(ge=0, le=100)] = 2
    """the most moves in such a proposal (default: 2)"""
    min_move_gain: Annotated[float, Field(ge=0, le=100)] = 1.0
    """the percentage points of leaks located that each proposed move must add (default: 1)"""
    crs: str | None = None
    """the model's coordinate system, as in EPSG:2229; metres or feet for a local grid"""
    liquefaction_layer: Path | None = None
    """for seismic design: polygons of liquefaction areas"""
    faults_layer: Path | None = None
    """for seismic design: lines or zones of faults"""
    customers_layer: Path | None = None
    """for seismic design: critical customers"""
    sources_layer: Path | None = None
    """for seismic design: further sources of water"""
    areas_layer: Path | None = None
    """for seismic design: housing areas (default: a grid)"""
    pipe_costs: Path | None = None
    """for seismic design: a table diameter_mm,cost_per_m (default: the length in metres)"""
    installment_budget: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """for seismic design: what each installment may cost (default: no installments)"""


class Settings(Section, ReceiverSettings):
    networks: Annotated[list[NetworkSettings], Field(min_length=1)]
    data_dir: Path = Path("mainswatch-data")
    """where state is kept (default: mainswatch-data)"""
    host: str = "127.0.0.1"
    """the address to serve HTTP on (default: 127.0.0.1)"""
    port: Port | None = None
    """the HTTP port; 0 takes any (default: 8080, or any if that is taken)"""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """debug, info, warning or error (default: info)"""

    users_file: Path | None = None
    """who may log in, as made by mainswatch user (default: no login, on loopback only)"""
    allowed_hosts: Listed = ""
    """the names by which browsers reach this server, parted by commas (default: localhost)"""
    trusted_proxies: Listed = ""
    """the addresses or ranges whose X-Forwarded-For is believed, parted by commas (default: none)"""
    tls_cert_file: Path | None = None
    """the certificate to serve HTTPS with (default: plain HTTP)"""
    tls_key_file: Path | None = None
    """that certificate's key"""
    max_upload_mb: Annotated[float, Field(gt=0)] = 64.0
    """the largest HTTP request (default: 64)"""
    max_requests_per_s: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """HTTP requests for each caller, averaged over ten seconds (default: 200 with users, else no limit)"""

    broker: str | None = None
    """mqtt://HOST:PORT, or mqtts:// for TLS (default: an embedded broker)"""
    broker_port: Port | None = None
    """the embedded broker's port; 0 takes any (default: 1883, or any if that is taken)"""
    broker_username: str | None = None
    """the services' user at the broker"""
    broker_password: SecretStr | None = None
    broker_ca_file: Path | None = None
    """the authority that signed the broker's certificate (default: the system's)"""
    broker_cert_file: Path | None = None
    """the services' own certificate, if the broker asks for one"""
    broker_key_file: Path | None = None
    """that certificate's key"""

    store: str | None = None
    """influxdb://HOST:PORT/DATABASE, or influxdbs:// for TLS (default: a file in the data folder)"""
    store_username: str | None = None
    """the user of InfluxDB 1.x"""
    store_password: SecretStr | None = None
    store_token: SecretStr | None = None
    store_ca_file: Path | None = None
    """the authority that signed InfluxDB's certificate (default: the system's)"""

    deployment: Name | None = None
    """names the services' sessions at the broker (default: the first network's name)"""
    replicas: Annotated[int, Field(ge=1)] = 1
    """how many processes run these same services (default: 1)"""
    replica: Annotated[int, Field(ge=0)] = 0
    """which of them this is, from 0; a pod's name such as detection-2 will do (default: 0)"""

    max_message_mb: Annotated[float, Field(gt=0)] = 32.0
    """the largest message that ingest reads (default: 32)"""
    max_future: Seconds = 366 * 86400.0
    """how far ahead of this machine's clock a reading may be dated (default: 366d)"""
    settle: Seconds = 4.0
    """wall-clock time for which messages may overtake each other on their way to the store (default: 4s)"""
    patience: Seconds = 20.0
    """wall-clock time for which a replay waits for a sensor or a stream that has paused (default: 20s)"""

    def owns(self, network: str) -> bool:
        """Say whether this replica keeps the network's state. Adding a network moves no other."""
        return int(digest(network), 16) % self.replicas == self.replica

    @field_validator("replica", mode="before")
    @classmethod
    def _ordinal(cls, replica: object) -> object:
        return replica.rpartition("-")[2] if isinstance(replica, str) and replica[:1].isalpha() else replica

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [network.name for network in self.networks]
        if twice := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"two networks are named {min(twice)!r}. Give each its own name.")
        for network in self.networks:
            if network.retention is not None and network.retention < network.learn:
                raise ValueError(
                    f"the retention of {network.name} is shorter than its learning period, which detection "
                    "reads again when the model changes. Raise it, or leave it out to keep everything."
                )
        if self.replica >= self.replicas:
            raise ValueError(
                f"replica is {self.replica}, but the replicas count from 0 to {self.replicas - 1}."
            )
        if self.replicas > 1 and not self.broker:
            raise ValueError("replicas meet at a broker. Give one with --broker.")
        if not self.users_file and (self.allowed_hosts or not is_loopback(self.host)):
            cause = "allowed_hosts" if self.allowed_hosts else f"host {self.host!r}"
            raise ValueError(
                f"{cause} would let other machines in without credentials. "
                "Make a file with mainswatch user NAME, and give it as --users-file."
            )
        return self
