"""What passes between the service and its worker process, one JSON document a line."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, ConfigDict, Field

from mainswatch.events.base import Record
from mainswatch.events.planning import JobSpec, LayerRole, Move
from mainswatch.network.sensors import Sensor


class Order(Record):
    """Every path comes from the settings or is the service's own. None comes from a request."""

    job: str
    spec: JobSpec
    model: str
    sensors: list[Sensor]
    faulty: list[str]
    taken_ids: list[str]
    """Those that a spare must not be given."""
    detectable_m3h: dict[str, float | None] = Field(default_factory=dict)
    """By pipe, from detection's latest coverage. Empty if there is none."""
    sensor_noise_m: dict[str, float] = Field(default_factory=dict)
    min_gain: float = 0.0
    """The share of leaks that each move of a redeployment must add."""
    encoding: str | None = None
    crs: str | None = None
    layers: dict[LayerRole, Path]
    uploaded: list[LayerRole]
    costs: Path | None = None
    installment_budget: float | None = None


def _finite(figure: float | None) -> float | None:
    return figure if figure is not None and math.isfinite(figure) else None


class Step(Record):
    """The fields of a `Job` that tell its progress."""

    stage: str
    best: Annotated[float | None, BeforeValidator(_finite)] = None
    lower_bound: Annotated[float | None, BeforeValidator(_finite)] = None
    minimised: str = ""
    unit: str = ""
    located: float | None = None


OnStep = Callable[[Step], None]


class Outcome(Record):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    summary: str
    result: bytes | None = None
    """Packed. None if the job failed."""
    moves: tuple[Move, ...] = ()
    located_before: float | None = None
    located_after: float | None = None
