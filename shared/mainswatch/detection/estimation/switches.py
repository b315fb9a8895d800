"""Which pumps run and which valves are open, as far as the meters and the model's schedule tell."""

import numpy as np

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.detection.estimation.clusters import alike, typical
from mainswatch.detection.settings import DAY_S, FRAME_S, M3H, METRES_AS_ONE_SWITCH
from mainswatch.detection.signals.channels import Channels
from mainswatch.hydraulics import Solver
from mainswatch.hydraulics.operation import operate
from mainswatch.hydraulics.state import CLOSED, OPEN, State
from mainswatch.network import LinkKind
from mainswatch.network.toolkit import LinkValue, Project

_STILL_M3S = 0.05 * M3H
_STOPPED_SHARE = 0.03
_NEAR_LIMIT_M, _PUSH_M = 0.5, 0.05
_USUAL_STATES = 10


class Switches:
    def __init__(self, solver: Solver, channels: Channels) -> None:
        network, links = solver.network, solver.switches
        self._tanks = solver.tanks
        week = operate(solver, 7 * DAY_S - FRAME_S if len(links) else 0, FRAME_S)
        self.initial = week[0]
        seen = np.array(
            [[*(each.settings != CLOSED), *(each.tank_level_m / METRES_AS_ONE_SWITCH)] for each in week]
        )
        groups = sorted(alike(seen, _USUAL_STATES), key=len, reverse=True)
        self.usual = [week[group[typical(seen[group])]] for group in groups]
        """A few states that stand for the model's own week, the commonest first."""
        self._when_on = np.array([conditions.settings for conditions in week])
        is_pump = network.link_kind[links] == LinkKind.PUMP
        for switch, column in enumerate(self._when_on.T):
            on = np.flatnonzero(column != CLOSED)
            latest = on.searchsorted(np.arange(len(column)), side="right") - 1
            column[:] = column[on[latest]] if len(on) else (1.0 if is_pump[switch] else OPEN)
        self.scheduled = links[np.array([len(set(column)) > 1 for column in self._when_on.T], dtype=bool)]
        """The links to which the model gives more than one setting."""
        # A meter beside a stopped pump seldom shows exactly nothing.
        pumped = np.abs(solver.solve(self.initial).flow_m3s[links]) * is_pump
        still_m3s = np.maximum(_STOPPED_SHARE * pumped, np.where(is_pump, 20, 1) * _STILL_M3S)
        place = {link: switch for switch, link in enumerate(links.tolist())}
        flows, settings, statuses = (
            [(place[link], sensor) for link, sensor in of_link.items() if link in place]
            for of_link in (channels.meter_of_link, channels.setting_of_link, channels.status_of_link)
        )
        self._told = np.array(settings, dtype=np.intp).reshape(-1, 2).T
        speeds = [(switch, sensor) for switch, sensor in settings if is_pump[switch]]
        # Where several sensors speak for one switch, the later ones overrule the earlier.
        self.metered, self.meters = np.array(flows + speeds + statuses, dtype=np.intp).reshape(-1, 2).T
        self._still = np.array(
            [still_m3s[switch] for switch, _ in flows]
            + [_STOPPED_SHARE] * len(speeds)
            + [0.5] * len(statuses)
        )
        self._links, self._ends, self._tank_nodes = links, network.link_ends[links], network.tanks
        at_ends = self._ends[:, :, None] == network.tanks
        self._at_tank, self._into_tank = at_ends.any(axis=1), at_ends[:, 1].astype(int) - at_ends[:, 0]
        project = Project(network.inp)
        controlled = project.link_values(LinkValue.IN_CONTROL)[links] > 0
        self._at_will = controlled | is_pump | (project.link_values(LinkValue.INITIAL_STATUS)[links] == 0)
        """The others are pipes that only a full or empty tank shuts."""
        self.any_unmetered = len(set(self.metered)) < len(links)

    def settings(self, on: Mask, model_time_s: float, measured: Floats) -> Floats:
        """Take each setting from its sensor if it has one, or else from the model's schedule."""
        settings = self._when_on[int(model_time_s // FRAME_S) % len(self._when_on)].copy()
        switches, sensors = self._told
        settings[switches] = np.where(measured[sensors] > 0, measured[sensors], settings[switches])
        return np.where(on, settings, CLOSED)

    def spoken_for(self, used: Mask) -> Indices:
        """Return the switches whose meters are among the channels used."""
        return np.unique(self.metered[used[self.meters]])

    def steps_of_glitches(self, usual_step: Floats) -> Floats:
        """A meter on a switch jumps by right, as its link opens or shuts."""
        step = usual_step.copy()
        step[self.meters] = step[self._told[1]] = np.inf
        return step

    def shown(self, slots: Floats, before: Mask) -> tuple[Mask, Mask]:
        """Return which switches are on, and the slots that belong to that state."""
        flows = slots[:, self.meters]
        runs, stops = np.abs(flows) > self._still, np.abs(flows) <= self._still
        on = before.copy()
        if (runs.all(axis=0) | stops.all(axis=0)).all():  # nearly every frame
            on[self.metered] = runs[0]
            return on, np.ones(len(slots), dtype=bool)
        clashes = (runs.astype(int) @ stops.T + stops.astype(int) @ runs.T) > 0
        heard = (runs | stops).sum(axis=1)
        support = ~clashes @ heard + np.arange(len(slots)) / 100
        kept = ~clashes[np.argmax(np.where(heard == heard.max(), support, -1))]
        running, stopped = runs[kept].sum(axis=0), stops[kept].sum(axis=0)
        spoke = running + stopped > 0
        on[self.metered[spoke]] = (running >= stopped)[spoke]
        return on, kept

    def shut_by_tanks(self, level_m: Floats, used: Mask) -> Mask:
        """Return the pipes that no meter speaks for, at tanks that would by now be overfull or past empty."""
        beyond = (level_m > self._tanks.max_level_m) | (level_m < self._tanks.min_level_m)
        shut: Mask = (self._at_tank & beyond).any(axis=1) & ~self._at_will
        shut[self.spoken_for(used)] = False
        return shut

    def pushed_open(self, state: State, used: Mask) -> Mask:
        """Return the shut pipes, unmetered too, through which water would now take a tank off its limit."""
        tanks, level_m = self._tanks, state.conditions.tank_level_m
        emptyish = level_m < (tanks.min_level_m + tanks.max_level_m) / 2
        tank_head_m = self._at_tank @ state.head_m[self._tank_nodes]
        inward_m = state.head_m[self._ends].sum(axis=1) - 2 * tank_head_m
        pushed: Mask = np.where(self._at_tank @ emptyish, inward_m, -inward_m) > _PUSH_M
        pushed &= (state.conditions.settings == CLOSED) & ~self._at_will
        pushed[self.spoken_for(used)] = False
        return pushed

    def usual_instead(self, on: Mask, used: Mask) -> list[Mask]:
        """Return the model's own ways of running that are several switches away, as with pumps in series."""
        free = self._at_will.copy()
        free[self.spoken_for(used)] = False
        ways = np.unique([np.where(free, each.settings != CLOSED, on) for each in self.usual], axis=0)
        return [way for way in ways if np.count_nonzero(way != on) > 1]

    def could_change(self, on: Mask, level_m: Floats, flow_m3s: Floats | None) -> Mask:
        """A tank's pipe shuts only against filling it when it is full, or draining it when it is empty."""
        tanks = self._tanks
        full, empty = level_m > tanks.max_level_m - _NEAR_LIMIT_M, level_m < tanks.min_level_m + _NEAR_LIMIT_M
        inward = 0.0 if flow_m3s is None else self._into_tank * flow_m3s[self._links, None]
        at_limit = self._at_tank & ((full & (inward >= 0)) | (empty & (inward <= 0)))
        possible: Mask = self._at_will | ~on | at_limit.any(axis=1)
        return possible
