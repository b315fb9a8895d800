"""The network in the ground: not quite the model, and stepped in time by EPANET."""

import ctypes
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.network import LinkKind, Network, NodeKind
from mainswatch.network.toolkit import FOOT_M, EpanetError, LinkValue, NodeValue, Option, Project, Time
from mainswatch_simulators.hydraulics import model_errors
from mainswatch_simulators.hydraulics.demand import DAY_S, HOUR_S, DemandSwings, garden_watering
from mainswatch_simulators.hydraulics.failures import ABSURD_M
from mainswatch_simulators.hydraulics.nodes import NodeChanges
from mainswatch_simulators.hydraulics.operation import Departures
from mainswatch_simulators.hydraulics.overrides import CLOSED, LinkOverrides, read_command, write_command
from mainswatch_simulators.hydraulics.patterns import DailyPatterns
from mainswatch_simulators.randomness import stream
from mainswatch_simulators.realism import Realism

_CONSTANT_POWER = 0
_PSI_PER_M = 0.4333 / FOOT_M
_UNBALANCED = 1
_CAN_OVERFLOW = 26
LEAST_PRESSURE_M = 5.0
"""A hole sized at less would gush whenever the pressure came back."""
_LOOSEST_ACCURACY = 1e-4  # the solver's error must stay well below a small leak's effect


@dataclass(frozen=True)
class _Hole:
    node: int
    position: float
    elevation_m: float


def _setting_units(project: Project, network: Network) -> Floats:
    """Return, for each link, what an SI unit of its setting is in the model's units."""
    psi = _PSI_PER_M * project.number("getoption", Option.SPECIFIC_GRAVITY)
    per_m = (psi, 6.895 * psi, 1.0, 0.068948 * psi, 1 / FOOT_M)  # psi, kPa, m, bar and feet
    units = np.ones(len(network.link_ids))
    pressure_valves = np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV))
    units[pressure_valves] = per_m[int(project.number("getoption", Option.PRESSURE_UNITS))]
    units[network.link_kind == LinkKind.FCV] = 1 / project.units.flow_m3s
    return units


class TrueNetwork:
    """Each step is `solve`, then reading the results, then `move_on`. Numbers are those of `network`."""

    def __init__(self, network: Network, step_s: int, realism: Realism, seed: int) -> None:
        self._network, self._step_s, self._realism = network, step_s, realism
        self._project = project = Project(network.inp)
        self._holes: dict[int, _Hole] = {}
        self._nodes = np.arange(len(network.node_ids))
        random = np.random.default_rng(seed)
        model_errors.alter_pipes(project, network, realism, random, seed)
        self._elevation_m = model_errors.alter_elevations(project, network, realism, seed)
        self._patterns = DailyPatterns(project, len(network.junctions))
        self.consumers: Indices = self._patterns.consumers
        self._swings = DemandSwings(len(self.consumers), realism, random)
        self._misplaced = model_errors.misplaced_demand(network, self.consumers, realism, seed)
        self._gardens = model_errors.garden_quarter(network, self.consumers, realism, seed)
        self._garden_days = stream(seed, "garden days")
        self._overrides, self._node_changes = LinkOverrides(project, network), NodeChanges(project)
        self._departures = Departures()
        self.balanced = True
        """Whether the last solution converged."""
        self._loaded_day: int | None = None
        self._zero_s = network.start_clock_s // step_s * step_s
        # Controls set for a time since the start would otherwise act only in the first days.
        self._cycle_s = DAY_S * (math.ceil(network.duration_s / DAY_S) or 7)
        self._power_pumps = [
            pump + 1
            for pump in network.pumps.tolist()
            if project.integer("getpumptype", pump + 1) == _CONSTANT_POWER
        ]
        self._set_up_solver()

    def solve(self, clock_s: int, departures: Departures) -> None:
        """Solve at a local time, counted from midnight on Monday 2024-01-01."""
        model_time_s = (clock_s - self._zero_s) // self._step_s * self._step_s
        if (day := model_time_s // DAY_S) != self._loaded_day:
            self._load_day(day)
        self._project.set_time(Time.NOW, model_time_s % self._cycle_s)
        self._depart(departures, period=model_time_s % DAY_S // self._step_s)
        self._run()
        if model_time_s % HOUR_S == 0 and any(map(self._stalled, self._power_pumps)):
            with self._restarted():
                pass
            self._project.set_time(Time.NOW, model_time_s % self._cycle_s)
            self._run()

    def move_on(self) -> None:
        """Fill and drain the tanks for one step, solving again wherever a control acts within it."""
        left_s = self._step_s
        while (left_s := left_s - self._project.integer("nextH")) > 0:
            self._run()

    def add_background_leakage(self) -> None:
        """Spread small holes over the junctions, sized at the pressures of the last solution."""
        project, pressure_m = self._project, self.pressures_m()
        demand = self._patterns.mean_demand.sum() * project.number("getoption", Option.DEMAND_MULTIPLIER)
        leakage_m3s = self._realism.leakage_share * demand * project.units.flow_m3s
        shares = model_errors.leakage_shares(self._network, pressure_m, LEAST_PRESSURE_M)
        modelled = project.node_values(NodeValue.EMITTER)
        for node in np.flatnonzero(shares).tolist():
            size = self.coefficient(leakage_m3s * shares[node], pressure_m[node])
            project.set_node(node, NodeValue.EMITTER, modelled[node] + size)

    def heads_m(self) -> Floats:
        return self._project.node_values(NodeValue.HEAD)[self._nodes] * self._project.units.length_m

    def flows_m3s(self) -> Floats:
        """Return each link's flow; in a pipe with a hole, at its start."""
        flows = self._project.link_values(LinkValue.FLOW)[: len(self._network.link_ids)]
        return flows * self._project.units.flow_m3s

    def pressures_m(self) -> Floats:
        """Return each junction's pressure and each tank's level."""
        return self.heads_m() - self._elevation_m

    def demands_m3s(self) -> Floats:
        """Return what each junction's customers take, without leaks."""
        return self._project.node_values(NodeValue.DEMAND_FLOW)[self._nodes] * self._project.units.flow_m3s

    def is_open(self) -> Mask:
        is_open: Mask = self._project.link_values(LinkValue.STATUS)[: len(self._network.link_ids)] != 0
        return is_open

    def settings(self) -> Floats:
        """Return each pump's speed and each valve's setpoint in SI, as its controller knows it; else 0."""
        network = self._network
        settings = self._project.link_values(LinkValue.SETTING)[: len(network.link_ids)] / self._per_si
        for valve, error_m in self._departures.regulation_error_m.items():
            settings[valve] -= error_m * (settings[valve] != 0)
        stopped = (network.link_kind == LinkKind.PUMP) & ~self.is_open()
        return np.where(stopped | (network.link_kind <= LinkKind.PIPE), 0.0, settings)

    def drill(self, link: int, position: float) -> float:
        """Make a closed hole in a pipe, unless it has one, and return the pressure there in m."""
        start_m, end_m = self.heads_m()[self._network.link_ends[link]]
        if link not in self._holes:
            with self._restarted():
                self._holes[link] = self._split(link, position)
        hole = self._holes[link]
        return float(start_m + hole.position * (end_m - start_m) - hole.elevation_m)

    def coefficient(self, flow_m3s: float, pressure_m: float) -> float:
        """Return the size of a hole that loses this flow at this pressure."""
        return float(flow_m3s / self._project.units.flow_m3s / (pressure_m * self._per_m) ** self._exponent)

    def open_hole(self, link: int, coefficient: float) -> None:
        self._project.set_node(self._holes[link].node, NodeValue.EMITTER, coefficient)

    def hole_flow_m3s(self, link: int) -> float:
        flow = self._project.number("getnodevalue", self._holes[link].node + 1, NodeValue.EMITTER_FLOW)
        return max(flow, 0.0) * self._project.units.flow_m3s

    def _load_day(self, day: int) -> None:
        times_s = day * DAY_S + np.arange(0, DAY_S, self._step_s)
        clock_s = (times_s + self._zero_s).astype(float)
        factors = self._swings.next_day(clock_s) * self._misplaced[:, None]
        extra, watering = np.zeros_like(factors), garden_watering(clock_s, self._garden_days)
        hoses = self._realism.garden_watering * self._patterns.mean_demand[self._gardens]
        extra[self._gardens] = np.outer(hoses, watering)
        self._patterns.load_day(times_s, factors, extra)
        self._loaded_day = day

    def _depart(self, departures: Departures, period: int) -> None:
        self._departures = departures
        changes, errors = departures.setting_change, departures.regulation_error_m
        offsets = {
            link: (changes.get(link, 0.0) + errors.get(link, 0.0)) * self._per_si[link]
            for link in changes.keys() | errors.keys()
        }
        self._overrides.hold(departures.is_open, offsets)
        self._node_changes.draw(departures.draw_m3s)
        self._node_changes.raise_heads(departures.head_change_m, self._nodes, period)

    def _run(self) -> None:
        self.balanced = self._overrides.solved(self._run_once) != _UNBALANCED
        if self._patterns.has_inflow and self.pressures_m().max() > ABSURD_M and self._let_full_tanks_spill():
            self._run()

    def _run_once(self) -> int:
        return self._project.call("runH", ctypes.byref(ctypes.c_long()))

    def _let_full_tanks_spill(self) -> bool:
        """Say whether any was not spilling yet.

        A negative demand is an inflow that no pressure stops. Once the tanks are full, EPANET shuts their
        inlets, and forces the surplus through those. A real tank overflows.
        """
        project, found = self._project, False
        for tank in (self._nodes[self._network.tanks] + 1).tolist():
            head, floor, brim, spills = (
                project.number("getnodevalue", tank, what)
                for what in (NodeValue.HEAD, NodeValue.ELEVATION, NodeValue.MAX_LEVEL, _CAN_OVERFLOW)
            )
            if head - floor > brim - 0.01 and not spills:
                project.call("setnodevalue", tank, _CAN_OVERFLOW, 1.0)
                found = True
        return found

    def _stalled(self, pump: int) -> bool:
        """Once a constant-power pump's flow is zero, EPANET leaves it so until it solves from fresh flows."""
        state, flow = (
            self._project.number("getlinkvalue", pump, what)
            for what in (LinkValue.PUMP_STATE, LinkValue.FLOW)
        )
        return state != CLOSED and flow * self._project.units.flow_m3s < 1e-6

    def _set_up_solver(self) -> None:
        project = self._project
        project.set_time(Time.DURATION, self._cycle_s + DAY_S)
        project.set_time(Time.START_CLOCK, self._zero_s)
        project.set_time(Time.PATTERN_START, 0)
        project.set_time(Time.REPORT_START, 0)
        for step in (Time.PATTERN_STEP, Time.REPORT_STEP, Time.HYDRAULIC_STEP):
            project.set_time(step, self._step_s)
        project.set_time(Time.RULE_STEP, min(self._step_s, project.integer("gettimeparam", Time.RULE_STEP)))
        accuracy = min(_LOOSEST_ACCURACY, project.number("getoption", Option.ACCURACY))
        project.call("setoption", Option.ACCURACY, max(accuracy, 1e-8))
        project.call("setoption", Option.UNBALANCED, 10.0)  # go on, where the model says to stop
        project.call("setoption", Option.EMITTER_BACKFLOW, 0.0)
        self._exponent = project.number("getoption", Option.EMITTER_EXPONENT)
        # Emitters are sized in psi or in m, whatever unit the model reports pressures in.
        gravity = project.number("getoption", Option.SPECIFIC_GRAVITY)
        self._per_m = 1.0 if project.units.length_m == 1 else _PSI_PER_M * gravity
        self._per_si = _setting_units(project, self._network)
        project.call("openH")
        project.call("initH", 0)

    def _split(self, link: int, position: float) -> _Hole:
        """End the pipe at a new junction, and lay its remainder from there."""
        project, network = self._project, self._network
        name = b"~hole-%d" % link
        node = project.integer("addnode", name, NodeKind.JUNCTION) - 1
        self._nodes[len(network.junctions) :] += 1  # junctions come first
        ends = network.link_ends[link]
        start, end = (int(node) + 1 for node in self._nodes[ends])
        # A reservoir's elevation is that of its water, not of the pipe.
        on_land = network.node_kind[ends] != NodeKind.RESERVOIR
        start_m, end_m = np.where(on_land, self._elevation_m[ends], self._elevation_m[ends[::-1]])
        elevation_m = float(start_m + position * (end_m - start_m))
        project.set_node(node, NodeValue.ELEVATION, elevation_m / project.units.length_m)

        length, diameter, roughness = (
            project.number("getlinkvalue", link + 1, what)
            for what in (LinkValue.LENGTH, LinkValue.DIAMETER, LinkValue.ROUGHNESS)
        )
        rest = project.integer("addlink", name, LinkKind.PIPE, name, project.text("getnodeid", end))
        project.node_count += 1
        project.link_count += 1
        project.call("setpipedata", rest, length * (1 - position), diameter, roughness, 0.0)
        project.call("setlinknodes", link + 1, start, node + 1)
        project.set_link(link, LinkValue.LENGTH, length * position)
        return _Hole(node, position, elevation_m)

    @contextmanager
    def _restarted(self) -> Iterator[None]:
        """Close the solver, as EPANET needs for a new node, and resume with tanks and controls as left."""
        project, network = self._project, self._network
        heads = project.node_values(NodeValue.HEAD)[self._nodes[network.tanks]]
        controlled = np.flatnonzero(project.link_values(LinkValue.IN_CONTROL)).tolist()
        commands = {
            link: read_command(project, link, network.link_kind[link])
            for link in sorted({*controlled, *self._overrides.links})
        }
        project.call("closeH")
        yield
        project.call("openH")
        project.call("initH", 10)  # with fresh flows
        for tank, head in zip(self._nodes[network.tanks].tolist(), heads, strict=True):
            self._refill(tank, head)
        for link, command in commands.items():
            write_command(project, link, command)

    def _refill(self, tank: int, head: float) -> None:
        """EPANET refuses a level a hair past the brim, and takes one a hair short of it as not full."""
        floor, low, high = (
            self._project.number("getnodevalue", tank + 1, what)
            for what in (NodeValue.ELEVATION, NodeValue.MIN_LEVEL, NodeValue.MAX_LEVEL)
        )
        level = min(max(head - floor, low), high)
        outwards = math.copysign(math.ulp(abs(floor) + high) / 4, level - (low + high) / 2)
        for hairs in range(16, -17, -1):
            with suppress(EpanetError):
                return self._project.set_node(tank, NodeValue.TANK_LEVEL, level + hairs * outwards)
        return self._project.set_node(tank, NodeValue.TANK_LEVEL, level)
