"""A water network as arrays, in SI units."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from mainswatch.arrays import Floats, Indices

LOCAL_UNITS_M = {"metres": 1.0, "meters": 1.0, "m": 1.0, "feet": 0.3048, "ft": 0.3048}
"""What may be given as the coordinate system of a model on a local grid."""


class NodeKind(IntEnum):
    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkKind(IntEnum):
    CHECK_VALVE_PIPE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Nodes and links are numbered from 0 in EPANET's order: the file's, with junctions first."""

    name: str
    inp: bytes
    """The model as EPANET 2.3 reads it. Its ids may differ from the user's, so address it by number."""
    node_ids: tuple[str, ...]
    node_kind: Indices
    elevation_m: Floats
    xy: Floats
    """Map coordinates in the model's own system; NaN where a node has none."""
    link_ids: tuple[str, ...]
    link_kind: Indices
    link_ends: Indices
    """The start and end node of each link."""
    length_m: Floats
    """Zero for pumps and valves."""
    diameter_m: Floats
    duration_s: int
    start_clock_s: int
    vertices: dict[int, Floats] = field(default_factory=dict)
    """The bends of the links that have any."""
    warnings: tuple[str, ...] = ()
    """What was ignored or repaired in reading the file."""

    @classmethod
    def empty(cls, name: str) -> "Network":
        """Return what stands for the model of a district that has none."""
        numbers, values, pairs = np.zeros(0, np.intp), np.zeros(0), np.zeros((0, 2))
        return cls(
            name, b"", (), numbers, values, pairs, (), numbers, pairs.astype(np.intp), values, values, 0, 0
        )

    @property
    def is_empty(self) -> bool:
        return not self.node_ids

    def __repr__(self) -> str:
        return f"<Network {self.name}: {len(self.junctions)} junctions, {len(self.pipes)} pipes>"

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.node_ids)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.link_ids)}

    @cached_property
    def junctions(self) -> Indices:
        return np.flatnonzero(self.node_kind == NodeKind.JUNCTION)

    @cached_property
    def reservoirs(self) -> Indices:
        return np.flatnonzero(self.node_kind == NodeKind.RESERVOIR)

    @cached_property
    def tanks(self) -> Indices:
        return np.flatnonzero(self.node_kind == NodeKind.TANK)

    @cached_property
    def pipes(self) -> Indices:
        return np.flatnonzero(self.link_kind <= LinkKind.PIPE)

    @cached_property
    def pumps(self) -> Indices:
        return np.flatnonzero(self.link_kind == LinkKind.PUMP)

    @cached_property
    def junction_ids(self) -> tuple[str, ...]:
        return tuple(self.node_ids[node] for node in self.junctions)

    @cached_property
    def pipe_ids(self) -> tuple[str, ...]:
        return tuple(self.link_ids[link] for link in self.pipes)

    def polyline(self, link: int) -> Floats:
        """Return a link's points on the map, from its start to its end."""
        start, end = self.xy[self.link_ends[link]]
        return np.vstack([start, *self.vertices.get(link, ()), end])
