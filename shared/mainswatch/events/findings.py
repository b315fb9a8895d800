"""What detection and identification find."""

from datetime import date
from typing import Literal

from pydantic import Field

from mainswatch.events.base import Event, Instant, Record

FaultKind = Literal["stuck", "shifted", "drifting", "silent", "out_of_range"]


class SensorChange(Record):
    """How far a sensor has moved from its expected value since a leak began, in m or in m³/h."""

    sensor: str
    change: float
    threshold: float
    unit: Literal["m", "m3/h"]


class PipeFit(Record):
    """How well a leak in one pipe explains the readings."""

    pipe: str
    log_likelihood: float
    """Relative to the best pipe's."""
    flow_m3h: float
    signature: list[str]
    """The pipe's row of the fault matrix: the sensors that such a leak would move past their thresholds."""


class Anomaly(Event):
    """The whole present evidence of one leak. A later one for the same incident replaces it."""

    topic = "anomaly"

    incident: str
    opened_at: Instant
    ended_at: Instant | None = None
    began_at: Instant
    """The leak's estimated start."""
    growing: bool = False
    flow_m3h: float
    water_lost_m3: float
    changes: list[SensorChange]
    """Every sensor in use. Those beyond their thresholds are the fault signature."""
    fits: list[PipeFit]
    """The pipes that the evidence has not ruled out, best first."""
    settled: bool = True
    """False while the evidence is too fresh or too muddled to send a crew on."""
    note: str = ""
    """Why the leak cannot be located, where that is known."""
    zone: str = ""
    """The metered zone whose inflow rose, where the district has several."""
    nearest_gauge: str | None = None
    """Without a model, the pressure gauge that fell furthest."""
    locatable: bool = True
    """False in a district without a model, where no pipe will ever be named."""
    hours_compared: float | None = None
    """For how long the model has seen it, where that is not from `opened_at` to `at`."""
    renamings: int = 0
    """How often a model with other pipe ids has been adopted while it was open."""
    reopenings: int = 0
    """How often it has been opened again after an operator closed it."""


class Candidate(Record):
    pipe: str
    probability: float


class Location(Event):
    """Identification's answer to one anomaly."""

    topic = "location"

    incident: str
    opened_at: Instant
    ended_at: Instant | None = None
    began_at: Instant
    growing: bool = False
    flow_m3h: float
    water_lost_m3: float
    changes: list[SensorChange]
    """The sensors beyond their thresholds, the furthest first."""
    nearest_signatures: list[str]
    """The pipes whose rows of the fault matrix are nearest to the fault signature."""
    candidates: list[Candidate]
    """The shortest list that holds 90% of the probability, the likeliest first."""
    best_pipe: str | None
    """Where a crew would most likely find the leak within 300 m."""
    probability_within_reach: float
    dispatch: bool
    """Whether that probability is high enough to send a crew."""
    note: str = ""
    zone: str = ""
    nearest_gauge: str | None = None
    locatable: bool = True
    renamings: int = 0
    reopenings: int = 0


class SensorHealth(Event):
    """A sensor has been left out, or taken back. `sensor` and `opened_at` name the fault."""

    topic = "sensor-health"
    hashed = ("version", "network", "at", "sensor", "kind", "opened_at", "ended_at")

    sensor: str
    kind: FaultKind
    opened_at: Instant
    ended_at: Instant | None = None


class WaterDay(Record):
    """One local day's water, where every inflow is metered."""

    day: date
    inflow_m3: float
    stored_m3: float
    """The rise in the tanks' volume."""
    consumed_m3: float
    """Inflow less what was stored: demand and leaks together."""
    minimum_night_flow_m3h: float | None
    """The consumption in the lowest rolling hour between midnight and 06:00."""
    hour_day_factor: float | None = None
    """The day's leakage in hours of the night's, from the pressure gauges. None without any."""


class WaterBalance(Event, WaterDay):
    topic = "water-balance"
    hashed = (
        *("day", "inflow_m3", "stored_m3", "consumed_m3", "minimum_night_flow_m3h"),
        *("version", "network", "at"),
    )


class Night(Record):
    """One night's flow into the metered zones, less outlets, metered customers and what tanks stored."""

    day: date
    """The local date of the morning."""
    minimum_m3h: float | None
    """Over the lowest rolling hour between midnight and 06:00. None if readings are missing."""
    usual_low_m3h: float | None = None
    usual_high_m3h: float | None = None
    """The band in which the nights before it lay, without the leaks that were known. None at first."""
    by_zone_m3h: dict[str, float | None] = Field(default_factory=dict)
    """Each zone's own minimum, where there are several."""
    mains_km: float | None = None
    """The length of the metered zones' pipes, where there is a model."""


class FlowHour(Record):
    """The same flow, over the hour that ends `at`."""

    at: Instant
    measured_m3h: float | None
    expected_m3h: float | None
    """Without known bursts. It follows a leak that grows over weeks. None while learning."""


class NightFlow(Event, Night):
    """Sent each morning, once the meters have passed 06:00."""

    topic = "night-flow"
    hashed = ("network", "at", "day")

    hours: list[FlowHour] = Field(default_factory=list)
    """Those since the morning before."""

    def night(self) -> Night:
        return Night(**self.model_dump(include=set(Night.model_fields)))


class Upload(Record):
    """When a sensor's readings arrive, by the real clock."""

    sensor: str
    every_s: float | None
    """The longest that it usually goes between uploads. None until that is learned."""
    last_at: Instant | None
    due_at: Instant | None
    """When it becomes overdue. Until then, its readings are waited for."""


class SensorStatus(Record):
    """A sensor's latest half hour, in m or in m³/h."""

    sensor: str
    state: Literal["learning", "healthy", "faulty"]
    last_reading_at: Instant | None
    measured: float | None
    expected: float | None
    """With no leak, so the gap to `measured` stays for as long as a leak runs."""
    threshold: float | None
    unit: Literal["m", "m3/h", ""]
    """Empty for a status, a pump's speed or a throttle valve's setting."""


class DetectionStatus(Event):
    """Detection's view after one half hour of readings."""

    topic = "detection-status"

    learned: float
    """The share of the learning period that has passed, from 0 to 1."""
    sensors: list[SensorStatus]
    meters_at: Instant | None = None
    """How far the meters alone have been judged. `at` may be a day earlier, if loggers upload daily.

    None if the meters close no zone, so that every alarm waits for the loggers.
    """
    flow: list[FlowHour] = Field(default_factory=list)
    """The hours since the last `NightFlow`."""
    uploads: list[Upload] = Field(default_factory=list)
