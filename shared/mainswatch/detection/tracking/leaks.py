"""The leaks that the estimator carries."""

from collections.abc import Iterable

import numpy as np
from pydantic import BaseModel

from mainswatch.arrays import Floats
from mainswatch.events.findings import Anomaly
from mainswatch.network import Network


class Stage(BaseModel):
    """What the estimator drew for a leak, in the frames that end after `after_s`."""

    after_s: float
    pipe: int
    flow_m3s: float


class Rival(BaseModel):
    """Another place where a leak may be."""

    pipe: int
    probability: float
    flow_m3s: float


class Leak(BaseModel):
    id: str
    opened_s: float
    began_s: float
    reference_s: tuple[float, float] | None
    """A stretch from before it began, against which it is measured; None for the learning period."""
    course: list[Stage]
    sudden: bool
    reported: bool
    """False if it is carried only to keep the estimate true, such as the end of a leak that was learned."""
    growing: bool = False
    ended_s: float | None = None
    rivals: list[Rival] = []
    looked_s: float = 0.0
    looked_flow_m3s: float = 0.0
    """What the last look measured against the reference, which leaves out what already ran then."""
    looked_at_flow_m3s: float = 0.0
    """What the estimator drew at the time."""
    opened_flow_m3s: float = 0.0
    first_flow_m3s: float = 0.0
    """As measured over its first days."""
    lost_earlier_m3: float = 0.0
    """Before the first stage that is still kept."""
    faint_days: int = 0
    repaired_s: float | None = None
    """When an operator called it repaired, for as long as that is being checked."""
    dismissed_m3s: float | None = None
    """Its flow when an operator called it a false alarm."""
    anomaly: Anomaly | None = None
    """What was last said of it."""

    @property
    def pipe(self) -> int:
        return self.course[-1].pipe

    @property
    def flow_m3s(self) -> float:
        return self.course[-1].flow_m3s

    @property
    def last_flow_m3s(self) -> float:
        """While it still ran."""
        return next(
            (stage.flow_m3s for stage in reversed(self.course) if stage.flow_m3s), self.opened_flow_m3s
        )

    def carry(self, after_s: float, pipe: int, flow_m3s: float) -> None:
        earlier = [stage for stage in self.course if stage.after_s < after_s]
        self.course = [*earlier, Stage(after_s=after_s, pipe=pipe, flow_m3s=flow_m3s)]

    def flows_m3s(self, end_s: Floats) -> Floats:
        """Return the flow in each of the frames that end at these times."""
        stages = np.searchsorted([stage.after_s for stage in self.course], end_s)
        return np.array([0.0, *(stage.flow_m3s for stage in self.course)])[stages]

    def drawn(self, end_s: Floats) -> list[tuple[int, float]]:
        """Return the pipes and their mean flows over the frames that end at these times."""
        if len(end_s) and self.course[-1].after_s < end_s.min():
            return [(self.pipe, self.flow_m3s)]
        stages = np.searchsorted([stage.after_s for stage in self.course], end_s)
        by_pipe: dict[int, float] = {}
        for stage, frames in zip(self.course, np.bincount(stages)[1:].tolist(), strict=False):
            if frames:
                by_pipe[stage.pipe] = by_pipe.get(stage.pipe, 0.0) + stage.flow_m3s * frames / len(end_s)
        return list(by_pipe.items())

    def mean_flow_m3s(self, end_s: Floats) -> float:
        return sum(flow for _, flow in self.drawn(end_s))

    def lost_m3(self, until_s: float) -> float:
        starts = np.minimum([stage.after_s for stage in self.course] + [until_s], until_s)
        return self.lost_earlier_m3 + float(np.diff(starts) @ [stage.flow_m3s for stage in self.course])

    def forget(self, before_s: float) -> None:
        while len(self.course) > 1 and self.course[1].after_s < before_s:
            self.lost_earlier_m3 = self.lost_m3(self.course[1].after_s)
            del self.course[0]


def at_nodes(network: Network, flows: Iterable[tuple[int, float]]) -> Floats:
    """Share each pipe's leak between its two ends."""
    outflow_m3s = np.zeros(len(network.node_ids))
    for pipe, flow_m3s in flows:
        for node in network.link_ends[network.pipes[pipe]].tolist():
            outflow_m3s[node] += flow_m3s / 2
    return outflow_m3s
