"""What is done to the network that the model does not know of, step by step."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from mainswatch import InputError
from mainswatch.arrays import Floats
from mainswatch.network import LinkKind, Network
from mainswatch_simulators.hydraulics.demand import DAY_S, HOUR_S
from mainswatch_simulators.randomness import SlowNoise, stream
from mainswatch_simulators.realism import Realism
from mainswatch_simulators.scenario_events import (
    Closure,
    Customer,
    Draw,
    HeadChange,
    NetworkEvent,
    Opening,
    SettingChange,
)

_VALVE_MEMORY_S, _SOURCE_MEMORY_S = 2 * HOUR_S, 12 * HOUR_S
_NIGHT_FROM_H, _NIGHT_UNTIL_H = 23, 5
_MOST_SAG = 3.0  # times that at the usual peak flow
_LINKS = [kind for kind in LinkKind if kind != LinkKind.CHECK_VALVE_PIPE]
_ADJUSTABLE = [kind for kind in LinkKind if kind > LinkKind.PIPE and kind != LinkKind.GPV]


def _sums() -> defaultdict[int, float]:
    return defaultdict(float)


@dataclass
class Departures:
    """How one step differs from the model, in SI, by link or node."""

    is_open: dict[int, bool] = field(default_factory=dict)
    setting_change: defaultdict[int, float] = field(default_factory=_sums)
    regulation_error_m: defaultdict[int, float] = field(default_factory=_sums)
    """How far a valve's outlet is above its setpoint."""
    head_change_m: defaultdict[int, float] = field(default_factory=_sums)
    draw_m3s: defaultdict[int, float] = field(default_factory=_sums)


class Operation:
    """The scheduled events, and the ways in which valves and sources stray."""

    def __init__(self, network: Network, realism: Realism, seed: int, step_s: int) -> None:
        self._network, self._realism, self._seed, self._step_s = network, realism, seed, step_s
        self._scheduled: list[tuple[NetworkEvent, int]] = []
        self._valves = np.flatnonzero(network.link_kind == LinkKind.PRV)
        self._outlets = SlowNoise(_VALVE_MEMORY_S, len(self._valves), stream(seed, "valve outlets"))
        self._sources = SlowNoise(_SOURCE_MEMORY_S, len(network.reservoirs), stream(seed, "source heads"))
        self._flow_m3s, self._peak_m3s = np.zeros(len(self._valves)), np.full(len(self._valves), 1e-4)
        self._observed_s = 0

    @property
    def events(self) -> tuple[NetworkEvent, ...]:
        return tuple(event for event, _ in self._scheduled)

    def schedule(self, event: NetworkEvent) -> None:
        self._scheduled.append((event, self._element(event)))

    def observe(self, flows_m3s: Floats) -> None:
        """Note a step's flows, with which the valves' outlets sag. The first day gives the usual peak."""
        # Half of the way, or two valves that feed one zone would take it from each other in turns.
        self._flow_m3s += (flows_m3s[self._valves] - self._flow_m3s) / 2
        self._observed_s += self._step_s
        if self._observed_s <= DAY_S:
            self._peak_m3s = np.maximum(self._peak_m3s, self._flow_m3s)

    def departures(self, time_s: float, clock_s: float) -> Departures:
        """Return what holds at a time. `clock_s` is the same time on the local clock."""
        now = self._straying(time_s, clock_s)
        for event, element in self._scheduled:
            if event.start_s <= time_s < event.end_s:
                match event:
                    case Closure() | Opening():
                        now.is_open[element] = isinstance(event, Opening)
                    case SettingChange():
                        now.setting_change[element] += event.change
                    case HeadChange():
                        now.head_change_m[element] += event.change_m
                    case Draw():
                        now.draw_m3s[element] += event.flow_m3h / HOUR_S
                    case Customer() if event.is_drawing(clock_s, self._seed):
                        now.draw_m3s[element] += event.flow_m3h / HOUR_S
        return now

    def _straying(self, time_s: float, clock_s: float) -> Departures:
        realism, now, valves = self._realism, Departures(), self._valves.tolist()
        if realism.valve_wander_m or realism.valve_sag_m:
            load = np.clip(self._flow_m3s / self._peak_m3s, 0, _MOST_SAG)
            error_m = realism.valve_wander_m * self._outlets.at(time_s) - realism.valve_sag_m * load
            now.regulation_error_m.update(zip(valves, error_m.tolist(), strict=True))
        if realism.night_setback_m and not _NIGHT_UNTIL_H <= clock_s / HOUR_S % 24 < _NIGHT_FROM_H:
            now.setting_change.update(dict.fromkeys(valves, -realism.night_setback_m))
        if realism.source_wander_m:
            change_m = realism.source_wander_m * self._sources.at(time_s)
            now.head_change_m.update(zip(self._network.reservoirs.tolist(), change_m.tolist(), strict=True))
        return now

    def _element(self, event: NetworkEvent) -> int:
        network = self._network
        match event:
            case Closure() | Opening():
                what, index = "pump, valve or pipe without a check valve", network.link_index
                allowed = np.flatnonzero(np.isin(network.link_kind, _LINKS))
            case SettingChange():
                what, index = "pump or valve with a setting", network.link_index
                allowed = np.flatnonzero(np.isin(network.link_kind, _ADJUSTABLE))
            case HeadChange():
                what, index, allowed = "reservoir", network.node_index, network.reservoirs
            case Draw() | Customer():
                what, index, allowed = "junction", network.node_index, network.junctions
        if index.get(event.element, -1) not in allowed:
            raise InputError(f"{network.name} has no {what} named {event.element!r}. Give the id of one.")
        return index[event.element]
