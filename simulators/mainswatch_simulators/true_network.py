"""The network in the ground: not quite the model, and stepped in time by EPANET."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.network import LinkKind, Network, NodeKind
from mainswatch.network.toolkit import FOOT_M, EpanetError, LinkValue, NodeValue, Option, Project, Time
from mainswatch_simulators.demand import DAY_S, HOUR_S, DemandSwings
from mainswatch_simulators.patterns import DailyPatterns
from mainswatch_simulators.realism import Realism

_CLOSED = 2  # by a control, unlike the states in which EPANET itself shuts a link for a while
_CONSTANT_POWER = 0
_PSI_PER_M = 0.4333 / FOOT_M
_LOOSEST_ACCURACY = 1e-4  # the solver's error must stay well below a small leak's effect


@dataclass(frozen=True)
class _Hole:
    node: int
    position: float
    elevation_m: float


class TrueNetwork:
    """Each step is `solve`, then reading the results, then `move_on`. Numbers are those of `network`."""

    def __init__(self, network: Network, step_s: int, realism: Realism, random: np.random.Generator) -> None:
        self._network, self._step_s = network, step_s
        self._project = project = Project(network.inp)
        self._holes: dict[int, _Hole] = {}
        self._nodes = np.arange(len(network.node_ids))
        self._age_pipes(realism, random)
        self._patterns = DailyPatterns(project, len(network.junctions))
        self._swings = DemandSwings(self._patterns.consumers, realism, random)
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

    def solve(self, clock_s: int) -> None:
        """Solve at a local time, counted from midnight on Monday 2024-01-01."""
        model_time_s = (clock_s - self._zero_s) // self._step_s * self._step_s
        day = model_time_s // DAY_S
        if day != self._loaded_day:
            times_s = day * DAY_S + np.arange(0, DAY_S, self._step_s)
            self._patterns.load_day(times_s, self._swings.next_day((times_s + self._zero_s).astype(float)))
            self._loaded_day = day
        self._project.set_time(Time.NOW, model_time_s % self._cycle_s)
        self._project.integer("runH")
        if model_time_s % HOUR_S == 0 and any(map(self._stalled, self._power_pumps)):
            with self._restarted():
                pass
            self._project.set_time(Time.NOW, model_time_s % self._cycle_s)
            self._project.integer("runH")

    def move_on(self) -> None:
        """Fill and drain the tanks for one step, solving again wherever a control acts within it."""
        left_s = self._step_s
        while (left_s := left_s - self._project.integer("nextH")) > 0:
            self._project.integer("runH")

    def heads_m(self) -> Floats:
        return self._project.node_values(NodeValue.HEAD)[self._nodes] * self._project.units.length_m

    def flows_m3s(self) -> Floats:
        """Return each link's flow; in a pipe with a hole, at its start."""
        flows = self._project.link_values(LinkValue.FLOW)[: len(self._network.link_ids)]
        return flows * self._project.units.flow_m3s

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

    def _stalled(self, pump: int) -> bool:
        """Once a constant-power pump's flow is zero, EPANET leaves it so until it solves from fresh flows."""
        state, flow = (
            self._project.number("getlinkvalue", pump, what)
            for what in (LinkValue.PUMP_STATE, LinkValue.FLOW)
        )
        return state != _CLOSED and flow * self._project.units.flow_m3s < 1e-6

    def _age_pipes(self, realism: Realism, random: np.random.Generator) -> None:
        pipes = self._network.pipes
        errors = {LinkValue.ROUGHNESS: realism.roughness_error, LinkValue.DIAMETER: realism.diameter_error}
        for what, error in errors.items():
            values = self._project.link_values(what)[pipes] * (1 + error * random.uniform(-1, 1, len(pipes)))
            for link, value in zip(pipes[values > 0], values[values > 0], strict=True):
                self._project.set_link(link, what, value)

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
        start_m, end_m = np.where(on_land, network.elevation_m[ends], network.elevation_m[ends[::-1]])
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
        controlled = np.flatnonzero(project.link_values(LinkValue.IN_CONTROL))
        states = project.link_values(LinkValue.PUMP_STATE)
        settings = project.link_values(LinkValue.SETTING)
        project.call("closeH")
        yield
        project.call("openH")
        project.call("initH", 10)  # with fresh flows
        for tank, head in zip(self._nodes[network.tanks].tolist(), heads, strict=True):
            self._refill(tank, head)
        for link in controlled.tolist():
            kind, closed = network.link_kind[link], states[link] == _CLOSED
            has_setting = kind not in (LinkKind.PIPE, LinkKind.GPV) and settings[link] != 0
            if has_setting and not (closed and kind == LinkKind.PUMP):
                project.set_link(link, LinkValue.SETTING, settings[link])
            else:
                project.set_link(link, LinkValue.STATUS, not closed)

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
