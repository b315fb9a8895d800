"""What sensors would read in a solved network."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.hydraulics.state import State
from mainswatch.network.model import Network
from mainswatch.network.sensor_kinds import KINDS
from mainswatch.network.sensors import Sensor
from mainswatch.network.toolkit import LinkValue, NodeValue


@dataclass(frozen=True, eq=False)
class Probes:
    """Each probe is a sum of heads and flows, less a datum."""

    heads: csr_array
    flows: csr_array
    datum: Floats

    def __len__(self) -> int:
        return len(self.datum)

    def __add__(self, other: "Probes") -> "Probes":
        return Probes(
            vstack([self.heads, other.heads], format="csr"),
            vstack([self.flows, other.flows], format="csr"),
            np.concatenate([self.datum, other.datum]),
        )

    def read(self, state: State) -> Floats:
        # This runs for every solve, where SciPy's product spends more on checks than on sums.
        probe, term, weight = self._terms
        terms = weight * np.concatenate([state.head_m, state.flow_m3s])[term]
        values: Floats = np.bincount(probe, terms, len(self.datum)) - self.datum
        return values

    @cached_property
    def _terms(self) -> tuple[Indices, Indices, Floats]:
        both = hstack([self.heads, self.flows], format="coo")
        return both.row.astype(np.intp), both.col.astype(np.intp), both.data

    @classmethod
    def of_sensors(cls, network: Network, sensors: Sequence[Sensor]) -> "Probes":
        """A sensor of neither a head nor a link's flow reads nothing."""
        kinds = [KINDS[sensor.kind] for sensor in sensors]
        elements = [kind.element_ids(network)[s.element] for kind, s in zip(kinds, sensors, strict=True)]
        at_node = np.array([kind.modelled_by is NodeValue.HEAD for kind in kinds], dtype=bool)
        in_link = np.array([kind.modelled_by is LinkValue.FLOW for kind in kinds], dtype=bool)
        probes = cls._selecting(network, np.array(elements, dtype=np.intp), at_node, in_link)
        for place, sensor in enumerate(sensors):
            if sensor.elevation_m is not None:
                probes.datum[place] = sensor.elevation_m
        return probes

    @classmethod
    def of_pressures(cls, network: Network, nodes: Indices) -> "Probes":
        return cls._selecting(
            network, nodes, np.ones(len(nodes), dtype=bool), np.zeros(len(nodes), dtype=bool)
        )

    @classmethod
    def of_inflows(cls, network: Network, nodes: Indices) -> "Probes":
        """Probe the net flow into each of the given tanks or reservoirs."""
        heads = csr_array((len(nodes), len(network.node_ids)))
        return cls(heads, csr_array(-incidence(network).T.tocsr()[nodes]), np.zeros(len(nodes)))

    @classmethod
    def _selecting(cls, network: Network, elements: Indices, at_node: Mask, in_link: Mask) -> "Probes":
        def select(chosen: Mask, width: int) -> csr_array:
            where = (np.flatnonzero(chosen), elements[chosen])
            return csr_array((np.ones(chosen.sum()), where), shape=(len(elements), width))

        heads = select(at_node, len(network.node_ids))
        return cls(heads, select(in_link, len(network.link_ids)), heads @ network.elevation_m)


def incidence(network: Network) -> csr_array:
    """Return the links-by-nodes matrix with 1 at each link's start and −1 at its end."""
    links = len(network.link_ids)
    where = (np.repeat(np.arange(links), 2), network.link_ends.ravel())
    return csr_array((np.tile([1.0, -1.0], links), where), shape=(links, len(network.node_ids)))
