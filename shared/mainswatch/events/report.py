"""Incidents, and the report that lists them."""

from pydantic import Field

from mainswatch.events.base import Instant, Record
from mainswatch.events.changes import NetworkChange
from mainswatch.events.diagnostics import Calibration, Detectable
from mainswatch.events.findings import (
    Candidate,
    FaultKind,
    Location,
    Night,
    SensorChange,
    SensorHealth,
    WaterDay,
)
from mainswatch.events.leakage import Leakage


class Incident(Record):
    """One leak."""

    id: str
    opened_at: Instant
    """The time of the newest reading that the alarm rests on."""
    located_at: Instant | None = None
    """When the system became sure enough to send a crew. Once set, it never changes."""
    ended_at: Instant | None = None
    pipe: str | None = None
    """Where the crew was sent. Once set, it changes only if a new model gives the pipes other ids."""
    flow_m3h: float
    signature: list[str]
    """The sensors beyond their thresholds."""
    candidates: list[Candidate]
    """The shortest list that holds 90% of the probability, at `located_at` or else at `updated_at`."""
    updated_at: Instant
    began_at: Instant
    """The leak's estimated start."""
    growing: bool
    water_lost_m3: float
    changes: list[SensorChange]
    nearest_signatures: list[str]
    best_pipe: str | None
    """The latest estimate, which goes on improving after `pipe` is fixed."""
    probability_within_reach: float
    """That the leak is within 300 m of `best_pipe`."""
    note: str = ""
    zone: str = ""
    """The metered zone whose inflow rose, where the district has several."""
    nearest_gauge: str | None = None
    """Without a model, the pressure gauge that fell furthest."""
    locatable: bool = True
    """False in a district without a model, where no pipe will ever be named."""
    renamings: int = 0
    """How often a model with other pipe ids has been adopted while it was open."""
    reopenings: int = 0
    """How often it has been opened again after an operator closed it."""


class SensorFault(Record):
    sensor: str
    kind: FaultKind
    opened_at: Instant
    ended_at: Instant | None = None

    @classmethod
    def of(cls, health: SensorHealth) -> "SensorFault":
        return cls(**health.model_dump(include=set(cls.model_fields)))


class Report(Record):
    version: int = 1
    incidents: list[Incident]
    sensor_faults: list[SensorFault]
    water_balance: list[WaterDay] = Field(default_factory=list)
    network_changes: list[NetworkChange] = Field(default_factory=list)
    detectable_m3h: Detectable | None = None
    """As at the last reading. None while detection is still learning."""
    detectable_by_pipe_m3h: dict[str, float | None] = Field(default_factory=dict)
    sensor_noise_m: dict[str, float] = Field(default_factory=dict)
    """Each pressure sensor's learned noise, as `Coverage.noise_m` gives it."""
    coverage_warning: str = ""
    calibration: Calibration | None = None
    night_flow: list[Night] = Field(default_factory=list)
    leakage: Leakage | None = None
    """None until a night has been measured."""


def updated(incident: Incident | None, location: Location) -> Incident:
    """Return the incident as it stands after an estimate. A repeated or older estimate changes nothing."""
    if incident and (location.at <= incident.updated_at or location.reopenings < incident.reopenings):
        return incident
    if incident and incident.ended_at and location.reopenings == incident.reopenings:
        return incident
    latest = {name: value for name, value in location if name in Incident.model_fields}
    latest |= {
        "id": location.incident,
        "updated_at": location.at,
        "signature": [change.sensor for change in location.changes],
    }
    if incident and incident.located_at:
        latest["located_at"] = incident.located_at
        if location.renamings > incident.renamings and location.best_pipe:
            latest["pipe"] = location.best_pipe
        else:
            latest |= {name: getattr(incident, name) for name in ("pipe", "candidates", "renamings")}
    elif location.dispatch:
        latest |= {"located_at": location.at, "pipe": location.best_pipe}
    return Incident(**latest)
