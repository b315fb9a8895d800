"""What the console knows of a network from its files alone."""

from functools import cached_property

import numpy as np

from mainswatch.events.base import Record
from mainswatch.events.report import Incident
from mainswatch.identification.dispatch import REACH_M
from mainswatch.network.paths import PipeDistances
from mainswatch_services.console.atlas import Atlas
from mainswatch_services.console.isolation import Segments, read_customers, read_valves
from mainswatch_services.runtime.districts import District


class SearchArea(Record):
    """The pipes within `reach_m`, along the mains, of where the crew was sent or of the latest estimate."""

    pipe: str
    reach_m: float
    pipes: list[str]
    """The nearest first."""
    length_m: float


class Survey:
    def __init__(self, district: District) -> None:
        self.name, self.settings, self.network = district.name, district.settings, district.network
        self.atlas = Atlas(self.network, self.settings.crs, self.settings.tiles, self.settings.tiles_credit)
        self.pipe_place = {pipe: place for place, pipe in enumerate(self.network.pipe_ids)}
        self.segments = None
        if self.settings.valves and not self.network.is_empty:
            connections, encoding = self.settings.connections, self.settings.encoding
            customers = read_customers(connections, self.network, encoding) if connections else None
            valves = read_valves(self.settings.valves, self.network, encoding)
            self.segments = Segments(self.network, valves, customers)

    def search_area(self, incident: Incident) -> SearchArea | None:
        # An old incident may name a pipe that today's model has lost.
        centres = [pipe for pipe in (incident.pipe, incident.best_pipe) if pipe and pipe in self.pipe_place]
        if not centres:
            return None
        distance_m = np.min([self._distances.from_pipe(self.pipe_place[c], REACH_M) for c in centres], axis=0)
        near = np.argsort(distance_m, kind="stable")[: np.count_nonzero(distance_m <= REACH_M)]
        return SearchArea(
            pipe=centres[0],
            reach_m=REACH_M,
            pipes=[self.network.pipe_ids[pipe] for pipe in near],
            length_m=round(float(self.network.length_m[self.network.pipes[near]].sum()), 1),
        )

    @cached_property
    def _distances(self) -> PipeDistances:
        return PipeDistances(self.network)
