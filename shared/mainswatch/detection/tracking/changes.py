"""The changes other than leaks that have been found."""

from typing import Literal

import numpy as np
from pydantic import BaseModel

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.settings import M3H
from mainswatch.events.base import instant
from mainswatch.events.changes import ChangeKind, ElementCandidate, NetworkChanged

_LARGEST_DRAW = 3.0
"""Times a customer's known draw."""


class Change(BaseModel):
    """It is carried by whichever of `link`, `boundary` and `offsets` it has. A draw is over, and has none."""

    id: str
    kind: ChangeKind
    opened_s: float
    began_s: float
    until_s: float | None = None
    """The start of the first frame without it."""
    reported: bool = True
    element: str | None = None
    candidates: list[ElementCandidate] = []
    size: float | None = None
    unit: Literal["m", "m3/h", ""] = ""
    recurring: bool = False
    note: str = ""
    link: int | None = None
    """The link that is shut or opened in the model."""
    boundary: str | None = None
    shift: float = 0.0
    """The unknown, by name, whose usual value has moved, and how far."""
    offsets: dict[str, float] = {}
    """What is added to each channel, by name."""
    effect: dict[str, float] = {}
    """How far each channel was seen to move."""
    node: int | None = None
    """Where water is drawn."""
    reference_s: tuple[float, float] | None = None
    """A stretch from before it began, for as long as its cause may still be revised."""
    looked_s: float = 0.0

    @property
    def is_carried(self) -> bool:
        return self.link is not None or self.boundary is not None or bool(self.offsets)

    def may_draw(self, flow_m3s: float) -> bool:
        """A hydrant that was flushed once says nothing of the next change there. A customer does."""
        return self.reported == self.recurring and abs(flow_m3s) < _LARGEST_DRAW * (self.size or 0.0) * M3H

    def runs(self, end_s: Floats) -> Mask:
        """Say for each frame that ends at these times whether it holds the change."""
        return (end_s > self.began_s) & (end_s <= (np.inf if self.until_s is None else self.until_s))

    def event(self, network_name: str, now_s: float) -> NetworkChanged:
        return NetworkChanged(
            network=network_name,
            at=instant(now_s),
            change=self.id,
            opened_at=instant(self.opened_s),
            began_at=instant(self.began_s),
            ended_at=None if self.until_s is None else instant(self.until_s),
            **self.model_dump(include={"kind", "element", "candidates", "size", "unit", "recurring", "note"}),
        )
