"""Steady states of a network, solved by EPANET."""

import ctypes
from collections.abc import Iterable, Sequence

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.hydraulics.demands import Demands
from mainswatch.hydraulics.losses import Losses
from mainswatch.hydraulics.state import CLOSED, OPEN, Conditions, State
from mainswatch.hydraulics.tanks import Tanks
from mainswatch.network.model import LinkKind, Network
from mainswatch.network.toolkit import (
    CONTROL_COUNT,
    PATTERN_COUNT,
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
_METRES = 2.0
_ACTIVE = 2
_REGULATORS = (LinkKind.PUMP, LinkKind.PRV, LinkKind.PSV, LinkKind.PBV, LinkKind.FCV)
_LEAST_SETTING = 1e-6


def open_in_metres(network: Network) -> Project:
    """Open a model so that its pressure valves' settings are in metres, whatever its own unit."""
    project = Project(network.inp)
    project.call("setoption", Option.PRESSURE_UNITS, _METRES)
    return project


class Solver:
    """Solves a network for given conditions. Its controls and rules are off: the conditions say it all.

    A solve starts afresh, so that its result depends on nothing solved before, unless it is `warm`.
    """

    def __init__(
        self, network: Network, more_switches: Iterable[int] = (), never_switches: Sequence[int] = ()
    ) -> None:
        self.network = network
        self._project = project = open_in_metres(network)
        self.demands = Demands(network, project)
        self.switches = np.setdiff1d(_switches(network, project, more_switches), never_switches)
        """The links that can open, close or change their setting."""
        self.starts_open = project.link_values(LinkValue.INITIAL_STATUS) > 0
        self.setting_unit = np.where(network.link_kind == LinkKind.FCV, project.units.flow_m3s, 1.0)
        initial = project.link_values(LinkValue.INITIAL_SETTING) * self.setting_unit
        regulates = project.link_values(LinkValue.INITIAL_STATUS) == _ACTIVE
        regulates[self.switches] = True
        self.adjustable = np.flatnonzero(np.isin(network.link_kind, _REGULATORS) & regulates)
        """The pumps and the regulating valves."""
        self._initial_settings = initial[self.adjustable]
        self._switched = np.isin(self.adjustable, self.switches), np.isin(self.switches, self.adjustable)
        self.demand_factors: Floats = np.ones(project.node_count)
        self.tanks = Tanks(network, project)
        self._varying_outflow = _outflow_exponents(project)
        self._head_pattern = project.node_values(NodeValue.PATTERN)[network.reservoirs].astype(np.intp)
        self._leaks_m3s: Floats = np.zeros(project.node_count)
        self._leak_category: dict[int, int] = {}
        self.chain: list[Conditions] = []
        """What has been solved since the last fresh start. Solving it again gives the same warm start."""
        self._accuracy = min(_ACCURACY, project.number("getoption", Option.ACCURACY))
        self._freeze_time()
        self.losses = Losses(network, project)
        self.set_zones(np.zeros(project.node_count, dtype=np.intp))

    def _freeze_time(self) -> None:
        project = self._project
        for control in range(project.integer("getcount", CONTROL_COUNT)):
            project.call("setcontrolenabled", control + 1, 0)
        for rule in range(project.integer("getcount", RULE_COUNT)):
            project.call("setruleenabled", rule + 1, 0)
        for pump in self.network.pumps:
            project.set_link(pump, LinkValue.PATTERN, 0)
        for reservoir in self.network.reservoirs:
            project.set_node(reservoir, NodeValue.PATTERN, 0)
        project.call("addpattern", b"mainswatch-leaks")
        project.call(
            "setpatternvalue", len(self.demands.patterns) + 1, 1, 1 / (self.demands.multiplier or 1.0)
        )
        project.call("setoption", Option.DEMAND_MULTIPLIER, self.demands.multiplier or 1.0)
        project.set_time(Time.DURATION, 0)
        project.call("setoption", Option.TRIALS, 60.0)
        project.call("setoption", Option.UNBALANCED, 10.0)
        project.call("openH")

    def set_zones(self, zone_of_node: Indices) -> None:
        """Say which of `Conditions.zone_factors` applies to each node; −1 for none."""
        project, demands, self._zone_of_node = self._project, self.demands, zone_of_node
        nodes = [node for node, _, _ in demands.categories]
        self._pairs, pair_of = np.unique(
            np.column_stack([zone_of_node[nodes], demands.pattern_of]), axis=0, return_inverse=True
        )
        # Each zone gets its own copy of each pattern, so that one call scales all its demands.
        self._first_pair = project.integer("getcount", PATTERN_COUNT) + 1
        for pair in range(len(self._pairs)):
            project.call("addpattern", f"mainswatch-{self._first_pair + pair}".encode())
        for (node, category, _), pair in zip(demands.categories, pair_of.ravel().tolist(), strict=True):
            project.call("setdemandpattern", node + 1, category, self._first_pair + pair)
        self._multipliers = np.full(len(self._pairs), np.nan)
        self.chain = []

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
        demand = self.demands.at_nodes_m3s(conditions.patterns) * self.demand_factors
        return demand * self.zone_factors(conditions)

    def zone_factors(self, conditions: Conditions) -> Floats | float:
        """Return the factor of each node's zone."""
        return _factors(conditions, self._zone_of_node)

    def source_head_m(self, patterns: Floats) -> Floats:
        """Return the head that the model gives each reservoir."""
        head: Floats = (
            self.network.elevation_m[self.network.reservoirs] * np.append(1.0, patterns)[self._head_pattern]
        )
        return head

    def untrimmed(self, settings: Floats) -> Floats:
        """Return the setting of each of `adjustable`, which may be CLOSED or OPEN, before any trim."""
        nominal = self._initial_settings.copy()
        nominal[self._switched[0]] = settings[self._switched[1]]
        return nominal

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
            and self.chain[0].toggled == conditions.toggled
        ):
            self._start_afresh(conditions)
        self._set_boundaries(conditions)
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

    def _start_afresh(self, conditions: Conditions) -> None:
        self.chain = []
        self._project.call("initH", _FROM_SCRATCH)
        for link, setting in zip(self.switches.tolist(), conditions.settings.tolist(), strict=True):
            if setting in (CLOSED, OPEN):
                self._project.set_link(link, LinkValue.STATUS, setting == OPEN)
            else:
                self._project.set_link(link, LinkValue.SETTING, setting / self.setting_unit[link])
        for link in conditions.toggled:
            self._project.set_link(link, LinkValue.STATUS, not self.starts_open[link])
        self._trims: Floats = np.zeros(len(self.adjustable))

    def _set_boundaries(self, conditions: Conditions) -> None:
        project, shift_m = self._project, conditions.head_shift_m
        head_m = self.source_head_m(conditions.patterns) + (0.0 if shift_m is None else shift_m)
        for reservoir, head in zip(self.network.reservoirs.tolist(), head_m.tolist(), strict=True):
            project.set_node(reservoir, NodeValue.TANK_LEVEL, head / project.units.length_m)
        trims = np.zeros(len(self.adjustable)) if conditions.trims is None else conditions.trims
        settings = self.untrimmed(conditions.settings) + trims
        for place in np.flatnonzero((trims != self._trims) & np.isfinite(settings)).tolist():
            link = self.adjustable[place]
            setting = max(settings[place], _LEAST_SETTING) / self.setting_unit[link]
            project.set_link(link, LinkValue.SETTING, setting)
        self._trims = trims.copy()

    def _set_demands(self, conditions: Conditions) -> None:
        project, (zone, pattern) = self._project, self._pairs.T
        multipliers = np.append(1.0, conditions.patterns)[pattern] * _factors(conditions, zone)
        multipliers *= self.demands.multiplier != 0
        for pair in np.flatnonzero(multipliers != self._multipliers).tolist():
            project.call("setpatternvalue", self._first_pair + pair, 1, float(multipliers[pair]))
        self._multipliers = multipliers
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


def _factors(conditions: Conditions, zones: Indices) -> Floats | float:
    return 1.0 if conditions.zone_factors is None else np.append(conditions.zone_factors, 1.0)[zones]


def _switches(network: Network, project: Project, more: Iterable[int]) -> Indices:
    controlled = project.link_values(LinkValue.IN_CONTROL) > 0
    controlled[list(more)] = True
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
