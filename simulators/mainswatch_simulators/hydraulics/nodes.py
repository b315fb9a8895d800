"""Adds draws to junctions and head to reservoirs, while EPANET runs."""

from collections.abc import Mapping

from mainswatch.arrays import Indices
from mainswatch.network.toolkit import NodeValue, Option, Project

_STEADY = b"~steady"


class NodeChanges:
    """Each call replaces the last: a node that it leaves out returns to the model's value."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._categories: dict[int, int] = {}
        self._draws_m3s: Mapping[int, float] = {}
        self._modelled_heads: dict[int, float] = {}

    def draw(self, draws_m3s: Mapping[int, float]) -> None:
        project = self._project
        for junction in draws_m3s.keys() | self._draws_m3s.keys():
            unit_m3s = project.units.flow_m3s * project.number("getoption", Option.DEMAND_MULTIPLIER)
            demand = draws_m3s.get(junction, 0.0) / unit_m3s
            project.call("setbasedemand", junction + 1, self._category(junction), demand)
        self._draws_m3s = draws_m3s

    def raise_heads(self, changes_m: Mapping[int, float], places: Indices, period: int) -> None:
        """`places` gives each node's place in the project, and `period` the present one of its patterns."""
        project = self._project
        for reservoir in changes_m.keys() | self._modelled_heads.keys():
            node = int(places[reservoir])
            head = project.number("getnodevalue", node + 1, NodeValue.ELEVATION)
            modelled = self._modelled_heads.setdefault(reservoir, head)
            # EPANET multiplies the head by its pattern, which in some models holds the heads themselves.
            pattern = int(project.number("getnodevalue", node + 1, NodeValue.PATTERN))
            factor = project.number("getpatternvalue", pattern, period + 1) if pattern else 1.0
            change = changes_m.get(reservoir, 0.0) / project.units.length_m / (factor or 1.0)
            project.set_node(node, NodeValue.ELEVATION, modelled + change)

    def _category(self, junction: int) -> int:
        """Return the number of a junction's demand that is kept for draws."""
        if not self._categories:
            self._project.call("addpattern", _STEADY)
        if junction not in self._categories:
            self._project.call("adddemand", junction + 1, 0.0, _STEADY, b"")
            self._categories[junction] = self._project.integer("getnumdemands", junction + 1)
        return self._categories[junction]
