"""What detection knows of its own limits: how small a leak it can see, and where the model is wrong."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

from mainswatch.events.base import Event, Record
from mainswatch.events.changes import ElementCandidate


class Detectable(Record):
    """The smallest burst that would raise an alarm within a day, in m³/h, over the pipes by length.

    None means that no burst would.
    """

    median: float | None
    nine_in_ten: float | None


class Coverage(Event):
    """How small a leak the sensors that are now in use can show."""

    topic = "coverage"
    hashed = ("network", "at", "warning")

    detectable_m3h: Detectable
    by_pipe_m3h: list[float | None]
    """In the order of the model's pipes. None where no burst would be seen."""
    noise_m: dict[str, float]
    """For each pressure sensor in use, the standard deviation of its residual's mean over a few hours."""
    warning: str = ""
    """That coverage is poor, and the likely reason. Empty if it is not."""

    def by_pipe(self, pipe_ids: Sequence[str]) -> dict[str, float | None]:
        """Return nothing if it was worked out on a model with another number of pipes."""
        fits = len(pipe_ids) == len(self.by_pipe_m3h)
        return dict(zip(pipe_ids, self.by_pipe_m3h, strict=True)) if fits else {}


class Disagreement(Record):
    """How one sensor, valve, source or zone differs from the model as it was given."""

    subject: Literal["sensor", "valve", "source", "pump", "zone"]
    name: str
    """A sensor's or an element's id. A zone is named by the meters around it."""
    modelled: float
    observed: float
    unit: Literal["m", "m3/h", ""]
    note: str
    """What differs and what to check, as a sentence."""


class ShutPipe(Record):
    """A pipe that the model has open, and that the readings show to be shut."""

    pipe: str
    probability: float
    """That it or one of `candidates` is shut."""
    candidates: list[ElementCandidate]


class Calibration(Record):
    """Where the learning period's readings disagree with the model."""

    disagreements: list[Disagreement]
    probably_shut: list[ShutPipe]
    error_before_m: float | None
    """The loggers' root mean square difference from the model as it was given."""
    error_after_m: float | None
    """The same, from the calibrated model."""


class Calibrated(Event, Calibration):
    topic = "calibration"
    hashed = ("network", "at")


Diagnostic: TypeAlias = Coverage | Calibrated
"""Retained. Of each kind only the latest counts, and `at` never goes back on the bus."""
