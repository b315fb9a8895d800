"""How pressures and meters answer a leak, and the noise that hides the answer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.hydraulics import Linearisation, Probes, Solver, at_pipes, typical_states
from mainswatch.network import Network, Sensor
from mainswatch.network.quantities import LEVEL
from mainswatch.network.sensor_kinds import KINDS, quantity_of
from mainswatch.network.toolkit import LinkValue

_BLOCK_CELLS = 1_000_000
_MANY_JUNCTIONS = 5000

# What is left of each error once readings are averaged over some hours against a calibrated model.
_LOGGER_NOISE_M = 0.004
_METER_NOISE_SHARE = 0.003
"""Of the network's whole demand."""
_JUNCTION_DEMAND_SHARE = 0.05
_OVERALL_DEMAND_SHARE = 0.2
_UNMEASURED_LEVEL_M = 0.3


@dataclass(frozen=True, eq=False)
class Evidence:
    """What loggers (a row each) would show beyond what the meters already do, in units of their noise."""

    signal: Floats
    """A column for the leak in each pipe."""
    covariance: Floats
    """Of the rows when nothing leaks."""
    from_meters: Floats
    """The meters' own signal, whitened: a row a meter, a column a pipe."""


class LeakResponses:
    """The network, linearised at the typical states of a day. Responses are the mean over those states."""

    def __init__(self, network: Network, meters: Sequence[Sensor], noise_m: Floats | None = None) -> None:
        """`noise_m` is a logger's at each junction, if it has been learned."""
        self.network = network
        self._noise_m = np.full(len(network.junctions), _LOGGER_NOISE_M) if noise_m is None else noise_m
        self.meters = tuple(meters)
        solver = Solver(network)
        states = typical_states(solver, 4 if len(network.junctions) < _MANY_JUNCTIONS else 2)
        self._linearisations = [Linearisation(solver, state) for state in states]
        demand_m3s = np.mean([solver.demand_m3s(state.conditions) for state in states], axis=0)
        self._demand_m3s = np.maximum(demand_m3s, 0.0)

    def pressure_changes_m(self, junctions: Indices, leak_m3h: float) -> Iterator[Floats]:
        """Yield the change at each junction (a row) for a leak in each pipe, some junctions at a time."""
        for block in self._blocks(junctions):
            to_outflow, _ = self._mean_response(Probes.of_pressures(self.network, block))
            yield at_pipes(self.network, to_outflow) * (leak_m3h / 3600)

    def evidence(self, junctions: Indices, pipes: Indices, leak_m3h: float) -> Evidence:
        """Return what loggers at the junctions would show of leaks in the pipes, given the meters."""
        meter_noise_m3s = _METER_NOISE_SHARE * max(self._demand_m3s.sum(), leak_m3h / 3600)
        meter_signal, meter_causes = self._in_noise_units(self._meter_probes(), pipes, meter_noise_m3s)
        signal = np.empty((len(junctions), len(pipes)))
        causes = np.empty((len(junctions), meter_causes.shape[1]))
        for rows in self._blocks(np.arange(len(junctions))):
            probes = Probes.of_pressures(self.network, junctions[rows])
            signal[rows], causes[rows] = self._in_noise_units(
                probes, pipes, self._noise_m[junctions[rows], None]
            )
        root = np.linalg.cholesky(meter_causes @ meter_causes.T + np.eye(len(meter_causes)))
        from_meters = np.linalg.solve(root, meter_signal)
        shared = np.linalg.solve(root, meter_causes @ causes.T)
        covariance = causes @ causes.T - shared.T @ shared + np.eye(len(junctions))
        return Evidence(leak_m3h * (signal - shared.T @ from_meters), covariance, leak_m3h * from_meters)

    def _blocks(self, junctions: Indices) -> list[Indices]:
        step = max(1, _BLOCK_CELLS // len(self.network.link_ids))
        return [junctions[first : first + step] for first in range(0, len(junctions), step)]

    def _measured_tanks(self) -> Indices:
        tanks = [
            self.network.node_index[meter.element] for meter in self.meters if quantity_of(meter) is LEVEL
        ]
        return np.array(tanks, dtype=np.intp)

    def _meter_probes(self) -> Probes:
        # A level tells of a leak by how fast it falls, which is the flow into the tank.
        flows = [meter for meter in self.meters if KINDS[meter.kind].modelled_by is LinkValue.FLOW]
        return Probes.of_sensors(self.network, flows) + Probes.of_inflows(
            self.network, self._measured_tanks()
        )

    def _in_noise_units(self, probes: Probes, pipes: Indices, noise: Floats | float) -> tuple[Floats, Floats]:
        """Return the answers to 1 m³/h in each pipe, and to one standard deviation of each disturbance."""
        to_outflow, to_level = self._mean_response(probes)
        drawing = np.flatnonzero(self._demand_m3s)
        to_demand = to_outflow[:, drawing] * self._demand_m3s[drawing]
        causes = [
            _JUNCTION_DEMAND_SHARE * to_demand,
            _OVERALL_DEMAND_SHARE * to_demand.sum(axis=1, keepdims=True),
            _UNMEASURED_LEVEL_M * to_level[:, ~np.isin(self.network.tanks, self._measured_tanks())],
        ]
        signal = at_pipes(self.network, to_outflow)[:, pipes] / 3600
        return signal / noise, np.hstack(causes) / noise

    def _mean_response(self, probes: Probes) -> tuple[Floats, Floats]:
        to_outflow = np.zeros((len(self.network.node_ids), len(probes))).T
        to_level = np.zeros((len(probes), len(self.network.tanks)))
        for linearisation in self._linearisations if len(probes) else ():
            response = linearisation.response(probes)
            to_outflow += response.to_outflow
            to_level += response.to_level
        return to_outflow / len(self._linearisations), to_level / len(self._linearisations)
