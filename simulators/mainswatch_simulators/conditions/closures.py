"""Chooses pipes that can be shut without taking anyone's water."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.network import LinkKind, Network, NodeKind, Sensor
from mainswatch.network.inp.structure import reachable
from mainswatch_simulators.hydraulics.demand import DAY_S, HOUR_S
from mainswatch_simulators.realism import Realism
from mainswatch_simulators.scenario_events import Closure
from mainswatch_simulators.simulator import Simulator

_MOST_DROP_M, _MOST_DROP_SHARE, _ANY_DROP_M = 8.0, 0.3, 0.5
_TRIALS_A_PIPE = 20


class ClosurePlanner:
    """All the pipes that it has chosen may be shut at once, by a day's run of the model."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._chosen: list[int] = []
        gauges = [Sensor(f"P{node}", "pressure", network.node_ids[node]) for node in network.junctions]
        meters = [Sensor(f"F{link}", "flow", name) for link, name in enumerate(network.link_ids)]
        statuses = [Sensor(f"S{link}", "status", name) for link, name in enumerate(network.link_ids)]
        self._gauges = gauges
        day = self._run([*gauges, *meters, *statuses], [])
        pressure_m, flow_m3s, is_open = np.split(day, [len(gauges), len(gauges) + len(meters)], axis=1)
        lowest_m = pressure_m.min(axis=0)
        self._least_m = lowest_m - np.clip(_MOST_DROP_SHARE * lowest_m, _ANY_DROP_M, _MOST_DROP_M)
        self.mean_flow_m3s: Floats = np.abs(flow_m3s).mean(axis=0)
        between_junctions = (network.node_kind[network.link_ends] == NodeKind.JUNCTION).all(axis=1)
        self.pipes: Indices = np.flatnonzero(
            (network.link_kind == LinkKind.PIPE) & is_open.all(axis=0) & between_junctions
        )
        """Those that are always open, and join two junctions."""

    def choose(self, candidates: Iterable[int], count: int) -> list[str]:
        """Return the ids of the first `count` of these pipes that can be shut, or of as many as can."""
        before = len(self._chosen)
        for pipe in islice(filter(self._on_a_loop, candidates), _TRIALS_A_PIPE * count):
            if (self._run(self._gauges, [*self._chosen, pipe]).min(axis=0) >= self._least_m).all():
                self._chosen.append(pipe)
                if len(self._chosen) == before + count:
                    break
        return [self._network.link_ids[pipe] for pipe in self._chosen[before:]]

    def _on_a_loop(self, pipe: int) -> bool:
        start, end = self._network.link_ends[pipe].tolist()
        others = self._network.link_ends[np.setdiff1d(self.pipes, [*self._chosen, pipe])]
        return pipe not in self._chosen and end in reachable([start], others.tolist())

    def _run(self, sensors: list[Sensor], shut: list[int]) -> Floats:
        trial = Simulator(self._network, sensors, step_s=HOUR_S, realism=Realism.none())
        trial.schedule(*(Closure(self._network.link_ids[pipe], trial.start_s) for pipe in shut))
        return trial.true_values(trial.start_s + DAY_S)
