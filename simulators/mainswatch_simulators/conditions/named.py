"""Each condition changes the `Realism`, equips the loggers, or draws events from the seed."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mainswatch import InputError
from mainswatch.network import LinkKind, Network, Sensor
from mainswatch_simulators.conditions.closures import ClosurePlanner
from mainswatch_simulators.fleet import junctions_on_mains
from mainswatch_simulators.hydraulics.demand import DAY_S, HOUR_S
from mainswatch_simulators.randomness import stream
from mainswatch_simulators.realism import Realism
from mainswatch_simulators.scenario_events import Closure, Customer, Draw, NetworkEvent, SettingChange
from mainswatch_simulators.sensing.loggers import Logger
from mainswatch_simulators.simulator import MONDAY_S, Simulator

_SEASON_S, _QUIET_S = 91 * DAY_S, 21 * DAY_S


@dataclass
class _Scenario:
    """What the conditions build up. Counts are for thirteen weeks, and follow the duration."""

    network: Network
    sensors: Sequence[Sensor]
    duration_s: float
    realism: Realism
    loggers: dict[str, Logger] = field(default_factory=dict)
    events: list[NetworkEvent] = field(default_factory=list)
    """Their times count from the start."""

    @cached_property
    def closures(self) -> ClosurePlanner:
        return ClosurePlanner(self.network)

    @cached_property
    def junctions(self) -> list[str]:
        return [self.network.node_ids[node] for node in junctions_on_mains(self.network)]

    def count(self, in_a_season: int) -> int:
        return math.ceil(in_a_season * self.duration_s / _SEASON_S)

    def after_learning_s(self, share: float) -> float:
        """Return the time this far through what follows the first three weeks, or the first half."""
        quiet_s = min(_QUIET_S, self.duration_s / 2)
        return quiet_s + share * (self.duration_s - quiet_s)


def _wander(scenario: _Scenario, random: np.random.Generator) -> None:
    scenario.realism = replace(scenario.realism, valve_wander_m=0.2, valve_sag_m=0.4, source_wander_m=0.5)


def _setpoints(scenario: _Scenario, random: np.random.Generator) -> None:
    scenario.realism = replace(scenario.realism, night_setback_m=4.0)
    valves = np.flatnonzero(scenario.network.link_kind == LinkKind.PRV)
    for _ in range(scenario.count(3) if len(valves) else 0):
        valve = scenario.network.link_ids[random.choice(valves)]
        change_m = round(float(random.choice([-1, 1]) * random.uniform(1, 3)), 1)
        scenario.events.append(SettingChange(valve, scenario.after_learning_s(random.random()), change_m))


def _shut(scenario: _Scenario, random: np.random.Generator) -> None:
    candidates, count = random.permutation(scenario.closures.pipes), len(scenario.network.pipes) / 100
    pipes = scenario.closures.choose(candidates.tolist(), max(1, round(count)))
    scenario.events += [Closure(pipe, 0.0) for pipe in pipes]


def _works(scenario: _Scenario, random: np.random.Generator) -> None:
    network, pipes = scenario.network, scenario.closures.pipes
    small = pipes[network.diameter_m[pipes] <= np.median(network.diameter_m[network.pipes])]
    for pipe in scenario.closures.choose(random.permutation(small).tolist(), scenario.count(8)):
        start_s = scenario.after_learning_s(random.random())
        scenario.events.append(Closure(pipe, start_s, start_s + random.uniform(1, 5) * DAY_S))
    for junction in random.choice(scenario.junctions, scenario.count(30)).tolist():
        day = int(random.random() * scenario.duration_s / DAY_S)
        start_s, flow_m3h = day * DAY_S + random.uniform(8, 16) * HOUR_S, round(random.uniform(20, 60), 1)
        scenario.events.append(Draw(junction, start_s, flow_m3h, start_s + random.uniform(600, HOUR_S)))


def _customers(scenario: _Scenario, random: np.random.Generator) -> None:
    scenario.realism = replace(scenario.realism, garden_watering=0.8)
    for junction in random.permutation(scenario.junctions)[:3].tolist():
        flow_m3h, draw_s = round(random.uniform(5, 15), 1), random.uniform(1, 4) * HOUR_S
        scenario.events.append(Customer(junction, 0.0, flow_m3h, draw_s=draw_s))


def _uncalibrated(scenario: _Scenario, random: np.random.Generator) -> None:
    scenario.realism = replace(
        scenario.realism, pipe_ageing=0.4, misplaced_demand=0.25, elevation_error_m=1.5, leakage_share=0.15
    )


def _loggers(scenario: _Scenario, random: np.random.Generator) -> None:
    for sensor in scenario.sensors:
        if sensor.kind == "pressure":
            scenario.loggers[sensor.id] = Logger(
                interval_s=900,
                resolution=0.1,
                drift_per_day=random.normal(0, 0.002),
                barometer_m=0.08 * int(random.integers(2)),
                clock_ahead_s=random.uniform(0, 300),
            )


def _mains(scenario: _Scenario, random: np.random.Generator) -> None:
    planner, count = scenario.closures, scenario.count(2)
    busiest = planner.pipes[np.argsort(-planner.mean_flow_m3s[planner.pipes], kind="stable")]
    candidates = [
        pipe for tenth in np.array_split(busiest, 10) for pipe in random.permutation(tenth).tolist()
    ]
    for number, pipe in enumerate(planner.choose(candidates, count)):
        start_s = scenario.after_learning_s((number + random.uniform(0.1, 0.7)) / count)
        scenario.events.append(Closure(pipe, start_s, start_s + 7 * DAY_S))


_CONDITIONS: dict[str, Callable[[_Scenario, np.random.Generator], None]] = {
    "wander": _wander,
    "setpoints": _setpoints,
    "shut": _shut,
    "works": _works,
    "customers": _customers,
    "uncalibrated": _uncalibrated,
    "loggers": _loggers,
    "mains": _mains,
}
_MEMBERS = {name: [name] for name in _CONDITIONS} | {"all": [name for name in _CONDITIONS if name != "mains"]}
CONDITIONS = tuple(_MEMBERS)


def field_simulator(
    network: Network,
    sensors: Sequence[Sensor],
    conditions: str | Iterable[str],
    duration_s: float,
    *,
    seed: int = 0,
    start_s: float = MONDAY_S,
    step_s: int = 300,
    timezone: str = "UTC",
    realism: Realism | None = None,
    loggers: Mapping[str, Logger] | None = None,
) -> Simulator:
    """Return a `Simulator` under the named conditions, with their events spread over `duration_s`.

    The conditions add to `realism`. A sensor that is in `loggers` keeps the logger given there.
    """
    names = [conditions] if isinstance(conditions, str) else list(conditions)
    if strange := [name for name in names if name not in _MEMBERS]:
        raise InputError(f"{strange[0]!r} is no condition. Use {', '.join(CONDITIONS)}.")
    scenario = _Scenario(network, sensors, duration_s, realism or Realism())
    for name, add in _CONDITIONS.items():
        if any(name in _MEMBERS[given] for given in names):
            add(scenario, stream(seed, f"condition {name}"))
    simulator = Simulator(
        network,
        sensors,
        seed=seed,
        start_s=start_s,
        step_s=step_s,
        timezone=timezone,
        realism=scenario.realism,
        loggers={**scenario.loggers, **(loggers or {})},
    )
    for event in scenario.events:
        times_s = simulator.start_s + np.ceil(np.array([event.start_s, event.end_s]) / step_s) * step_s
        simulator.schedule(replace(event, start_s=float(times_s[0]), end_s=float(times_s[1])))
    return simulator
