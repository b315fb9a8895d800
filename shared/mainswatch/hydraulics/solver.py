"""Steady states of a network, solved by EPANET."""

import ctypes

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.hydraulics.demands import Demands
from mainswatch.hydraulics.losses import Losses
from mainswatch.hydraulics.state import CLOSED, OPEN, Conditions, State
from mainswatch.hydraulics.tanks import Tanks
from mainswatch.network.model import LinkKind, Network
from mainswatch.network.toolkit import (
    CONTROL_COUNT,
    RULE_COUNT,
    EpanetError,
    LinkValue,
    NodeValue,
    Option,
    Project,
    Time,
)

_FROM_SCRATCH = 10
_UNBALANCED_WARNING = 1
_ACCURACY = 1e-4
"""Models often ask for 0.01, which allows errors as large as a small leak's effect."""
_WARM_ACCURACY = 1e-3
"""From a start nearby, the step that meets this leaves errors of hundredths of a millimetre."""
_LONGEST_CHAIN = 24
_OFF_THE_LIMIT_M = 0.005


class Solver:
    """Solves a network for given conditions. Its controls and rules are off: the conditions say it all.

    A solve starts afresh, so that its result depends on nothing solved before, unless it is `warm`.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self._project = project = Project(network.inp)
        self.demands = Demands(network, project)
        self.switches = _switches(network, project)
        """The links that can open, close or change their setting."""
        self.demand_factors: Floats = np.ones(project.node_count)
        self.tanks = Tanks(network, project)
        self._varying_outflow = _outflow_exponents(project)
        self._patterns = np.full(len(self.demands.patterns), np.nan)
        self._leaks_m3s: Floats = np.zeros(project.node_count)
        self._leak_category: dict[int, int] = {}
        self.chain: list[Conditions] = []
        """What has been solved since the last fresh start. Solving it again gives the same warm start."""
        self._accuracy = min(_ACCURACY, project.number("getoption", Option.ACCURACY))
        self._freeze_time()
        self.losses = Losses(network, project)

    def _freeze_time(self) -> None:
        project = self._project
        for control in range(project.integer("getcount", CONTROL_COUNT)):
            project.call("setcontrolenabled", control + 1, 0)
        for rule in range(project.integer("getcount", RULE_COUNT)):
            project.call("setruleenabled", rule + 1, 0)
        for pump in self.network.pumps:
            project.set_link(pump, LinkValue.PATTERN, 0)
        for pattern in range(len(self.demands.patterns)):
            project.call("setpattern", pattern + 1, ctypes.byref(ctypes.c_double(1.0)), 1)
        project.call("addpattern", b"mainswatch-leaks")
        project.set_time(Time.DURATION, 0)
        project.call("setoption", Option.TRIALS, 60.0)
        project.call("setoption", Option.UNBALANCED, 10.0)
        project.call("openH")

    def adjust(self, resistance_factor: Floats, demand_factors: Floats) -> None:
        """Scale each pipe's resistance and each node's demand, from the values in the file."""
        network, project = self.network, self._project
        # Friction is proportional to length in every formula, which it is not to roughness.
        lengths = network.length_m[network.pipes] * resistance_factor / project.units.length_m
        for pipe, length in zip(network.pipes, lengths, strict=True):
            project.set_link(pipe, LinkValue.LENGTH, length)
        for node, category, base in self.demands.categories:
            project.call("setbasedemand", node + 1, category, float(base * demand_factors[node]))
        self.chain = []
        self.losses.resistance_factor, self.demand_factors = resistance_factor, demand_factors

    def demand_m3s(self, conditions: Conditions) -> Floats:
        """Return what each node asks for, leaks apart."""
        return self.demands.at_nodes_m3s(conditions.patterns) * self.demand_factors * conditions.demand_factor

    def solve(self, conditions: Conditions, warm: bool = False) -> State:
        """`warm` starts from the last solution if no switch has moved, which takes a third of the time."""
        project, units = self._project, self._project.units
        self._set_demands(conditions)
        # At its limit EPANET would shut a tank off, which here is for the settings to say.
        margin = np.minimum(_OFF_THE_LIMIT_M, (self.tanks.max_level_m - self.tanks.min_level_m) / 2)
        levels = conditions.tank_level_m.clip(
            self.tanks.min_level_m + margin, self.tanks.max_level_m - margin
        )
        for tank, level, room in zip(
            self.network.tanks.tolist(), levels.tolist(), margin.tolist(), strict=True
        ):
            if room > 0:
                project.set_node(tank, NodeValue.TANK_LEVEL, level / units.length_m)
        if not (
            warm
            and 0 < len(self.chain) < _LONGEST_CHAIN
            and np.array_equal(self.chain[0].settings, conditions.settings)
        ):
            self._start_afresh(conditions.settings)
        if len(self.chain) < 2:
            project.call("setoption", Option.ACCURACY, _WARM_ACCURACY if self.chain else self._accuracy)
        self.chain.append(conditions)
        try:
            converged = project.call("runH", ctypes.byref(ctypes.c_long())) != _UNBALANCED_WARNING
        except EpanetError:
            converged = False
        head_m = project.node_values(NodeValue.HEAD) * units.length_m
        if not (converged := converged and bool(np.isfinite(head_m).all())):
            self.chain = []
        return State(
            conditions=conditions,
            head_m=head_m,
            flow_m3s=project.link_values(LinkValue.FLOW) * units.flow_m3s,
            status=project.link_values(LinkValue.PUMP_STATE).astype(np.intp),
            outflow_slope=self._outflow_slope(head_m),
            converged=converged,
        )

    def _start_afresh(self, settings: Floats) -> None:
        self.chain = []
        self._project.call("initH", _FROM_SCRATCH)
        for link, setting in zip(self.switches.tolist(), settings.tolist(), strict=True):
            if setting in (CLOSED, OPEN):
                self._project.set_link(link, LinkValue.STATUS, setting == OPEN)
            else:
                self._project.set_link(link, LinkValue.SETTING, setting)

    def _set_demands(self, conditions: Conditions) -> None:
        project, demands = self._project, self.demands
        for pattern in np.flatnonzero(conditions.patterns != self._patterns).tolist():
            project.call("setpatternvalue", pattern + 1, 1, float(conditions.patterns[pattern]))
        self._patterns = conditions.patterns.astype(float)
        multiplier = float(max(demands.multiplier * conditions.demand_factor, 1e-6))
        project.call("setoption", Option.DEMAND_MULTIPLIER, multiplier)
        project.call("setpatternvalue", len(demands.patterns) + 1, 1, 1 / multiplier)
        leaks = np.zeros_like(self._leaks_m3s) if conditions.leaks_m3s is None else conditions.leaks_m3s
        changed = np.flatnonzero(leaks != self._leaks_m3s)
        for node in changed[changed < len(self.network.junctions)].tolist():
            if node not in self._leak_category:
                project.call("adddemand", node + 1, 0.0, b"mainswatch-leaks", b"")
                self._leak_category[node] = project.integer("getnumdemands", node + 1)
            base = float(leaks[node] / project.units.flow_m3s)
            project.call("setbasedemand", node + 1, self._leak_category[node], base)
        self._leaks_m3s = leaks.copy()

    def _outflow_slope(self, head_m: Floats) -> Floats:
        project = self._project
        slope = np.zeros(len(head_m))
        for outflow, exponent in self._varying_outflow.items():
            flow = project.node_values(outflow)
            if outflow == NodeValue.DEMAND_FLOW:  # only a demand that falls short depends on pressure
                flow = np.where(flow < 0.999 * project.node_values(NodeValue.FULL_DEMAND), flow, 0.0)
            pressure_m = np.maximum(head_m - self.network.elevation_m, 0.1)
            slope += exponent * np.maximum(flow, 0) * project.units.flow_m3s / pressure_m
        return slope


def _switches(network: Network, project: Project) -> Indices:
    controlled = project.link_values(LinkValue.IN_CONTROL) > 0
    at_tank = np.isin(network.link_ends, network.tanks).any(axis=1)
    plain_pipe = network.link_kind == LinkKind.PIPE
    pump = network.link_kind == LinkKind.PUMP
    return np.flatnonzero(
        (controlled | (at_tank & plain_pipe) | pump) & (network.link_kind != LinkKind.CHECK_VALVE_PIPE)
    )


def _outflow_exponents(project: Project) -> dict[NodeValue, float]:
    """Return the outflows that depend on pressure in this model, each with its power of pressure."""
    exponents = {}
    if project.node_values(NodeValue.EMITTER).any():
        exponents[NodeValue.EMITTER_FLOW] = project.number("getoption", Option.EMITTER_EXPONENT)
    if project.link_values(LinkValue.LEAK_AREA).any():
        exponents[NodeValue.LEAKAGE_FLOW] = 0.5
    pressure_driven, low, high = ctypes.c_int(), ctypes.c_double(), ctypes.c_double()
    exponent = project.number(
        "getdemandmodel", ctypes.byref(pressure_driven), ctypes.byref(low), ctypes.byref(high)
    )
    if pressure_driven.value:
        exponents[NodeValue.DEMAND_FLOW] = exponent
    return exponents
