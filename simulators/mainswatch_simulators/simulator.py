"""A running water network with sensors on it, which can be harmed and mended while it runs."""

import math
import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from mainswatch import InputError
from mainswatch.arrays import Floats
from mainswatch.districts.metering.totalisers import as_rate
from mainswatch.events.findings import FaultKind
from mainswatch.events.planning import FleetChange
from mainswatch.events.timeline import Timeline
from mainswatch.network import LinkKind, Network, Readings, Sensor
from mainswatch.network.toolkit import EpanetError
from mainswatch_simulators.hydraulics.demand import HOUR_S
from mainswatch_simulators.hydraulics.failures import HydraulicFailures
from mainswatch_simulators.hydraulics.operation import Operation
from mainswatch_simulators.hydraulics.true_network import LEAST_PRESSURE_M, TrueNetwork
from mainswatch_simulators.messages import iso
from mainswatch_simulators.realism import Realism
from mainswatch_simulators.samples import Samples
from mainswatch_simulators.scenario_events import Fault, Leak, NetworkEvent, ScenarioEvent
from mainswatch_simulators.sensing.instruments import Instrument, read_all
from mainswatch_simulators.sensing.kinds import TrueValues
from mainswatch_simulators.sensing.loggers import Logger

MONDAY_S = int(datetime(2024, 1, 1, tzinfo=UTC).timestamp())
"""The default start. On this day, at its start clock in local time, a model is at its time 0."""


@dataclass
class _LeakState:
    leak: Leak
    link: int
    coefficient: float | None = None
    """Of the full-grown hole; known once it has begun."""
    lost_m3: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    """By hour since 1970."""


def _no_sensor(name: str) -> InputError:
    return InputError(f"there is no sensor {name!r}. Give an id from the sensors.")


class Simulator:
    """The same seed gives the same readings, however the calls are cut. Any thread may call any method."""

    def __init__(
        self,
        network: Network,
        sensors: Sequence[Sensor],
        *,
        seed: int = 0,
        start_s: float = MONDAY_S,
        step_s: int = 300,
        timezone: str = "UTC",
        realism: Realism | None = None,
        loggers: Mapping[str, Logger] | None = None,
    ) -> None:
        """`loggers` gives, by id, the sensors that do not send every reading as it is."""
        if step_s < 1 or HOUR_S % step_s:
            raise InputError(f"a step of {step_s} s does not divide an hour. Use one such as 1min or 5min.")
        self._loggers = dict(loggers or {})
        if strange := self._loggers.keys() - {sensor.id for sensor in sensors}:
            raise _no_sensor(min(strange))
        try:
            self._zone = ZoneInfo(timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"{timezone!r} is no time zone. Give one such as Europe/Rome.") from None
        self.network, self.step_s = network, step_s
        self.start_s = math.ceil(start_s / step_s) * step_s
        self._next_s = self.start_s
        self._seed, self._realism = seed, realism or Realism()
        self._operation = Operation(network, self._realism, seed, step_s)
        self._lock = threading.RLock()
        self._leaks: list[_LeakState] = []
        self._faults: list[Fault] = []
        self._open: dict[int, float] = {}
        self._instruments: list[Instrument] = []
        self._first_sensors, self._timeline = tuple(sensors), Timeline(network, sensors)
        self.change_sensors(sensors)
        try:
            self._truth = TrueNetwork(network, step_s, self._realism, seed)
            self._solve()  # a leak at the very start is sized by these pressures
            if self._realism.leakage_share:
                self._truth.add_background_leakage()
        except EpanetError as error:
            raise self._unsolvable(error) from None
        self._failures = HydraulicFailures(network, self._truth.consumers)

    @property
    def next_s(self) -> int:
        """The time of the next readings, and so the earliest at which anything can still happen."""
        return self._next_s

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        return tuple(instrument.sensor for instrument in self._instruments)

    @property
    def fleet_number(self) -> int:
        """The latest version of the fleet that it has been told to `follow`."""
        return self._timeline.number

    @property
    def leaks(self) -> tuple[Leak, ...]:
        """Past, running and scheduled."""
        return tuple(state.leak for state in self._leaks)

    @property
    def faults(self) -> tuple[Fault, ...]:
        return tuple(self._faults)

    @property
    def events(self) -> tuple[NetworkEvent, ...]:
        """Everything scheduled other than leaks and faults."""
        return self._operation.events

    @property
    def warnings(self) -> tuple[str, ...]:
        """The ways in which the hydraulics have failed so far, so that the readings mean nothing."""
        with self._lock:
            return self._failures.warnings()

    def advance(self, until_s: float) -> Readings:
        """Run up to and including a time, and return the new readings."""
        return self.sample(until_s).readings()

    def sample(self, until_s: float) -> Samples:
        """Like `advance`, but as a table that names its sensors, in case another thread changes them."""
        with self._lock:
            if self._timeline.changes:
                self.change_sensors(self._timeline.after(self._next_s - 1))
            first_s, true = self._next_s, self.true_values(until_s)
            time_s = np.arange(first_s, self._next_s, self.step_s, dtype=float)
            if not len(time_s):
                return Samples(time_s, self.sensors, true)
            return Samples(time_s, self.sensors, read_all(self._instruments, time_s, true, self._faults))

    def true_values(self, until_s: float) -> Floats:
        """Run up to and including a time, and return what perfect sensors would read, a row for each step."""
        with self._lock:
            steps = len(range(self._next_s, math.floor(until_s) + 1, self.step_s))
            true = np.empty((steps, len(self._instruments)))
            try:
                for row in true:
                    row[:] = self._step()
            except EpanetError as error:
                raise self._unsolvable(error) from None
            return true

    def schedule(self, *events: ScenarioEvent) -> None:
        with self._lock:
            for event in events:
                if event.start_s <= self._next_s - self.step_s:
                    raise InputError(
                        f"{iso(event.start_s)} is too early for a leak, a fault or an event: "
                        f"the simulation stands at {iso(self._next_s)}. Give that time or a later one."
                    )
                if isinstance(event, Leak):
                    self._leaks.append(_LeakState(event, self._pipe(event.pipe)))
                elif not isinstance(event, Fault):
                    self._operation.schedule(event)
                elif event.sensor in {sensor.id for sensor in self.sensors}:
                    self._faults.append(event)
                else:
                    raise _no_sensor(event.sensor)

    def burst(self, pipe: str, flow_m3h: float, position: float = 0.5) -> Leak:
        """Open a leak now."""
        with self._lock:
            self.schedule(leak := Leak(pipe, self._next_s, flow_m3h, position=position))
            return leak

    def repair(self, pipe: str) -> bool:
        """End the leaks that are running in a pipe, and say whether there were any."""
        with self._lock:
            link = self._pipe(pipe)
            running = [state for state in self._leaks if state.link == link and self._under_way(state.leak)]
            for state in running:
                state.leak = replace(state.leak, end_s=self._next_s)
            return bool(running)

    def break_sensor(self, sensor: str, kind: FaultKind, size: float | None = None) -> Fault:
        """Start a fault now."""
        with self._lock:
            self.schedule(fault := Fault(sensor, kind, self._next_s, size=size))
            return fault

    def mend_sensor(self, sensor: str) -> bool:
        """End the faults that a sensor has, and say whether there were any."""
        with self._lock:
            own = [fault for fault in self._faults if fault.sensor == sensor and self._under_way(fault)]
            self._faults = [replace(f, end_s=self._next_s) if f in own else f for f in self._faults]
            return bool(own)

    def change_sensors(self, sensors: Sequence[Sensor]) -> None:
        """Replace the fleet. Kept sensors keep their errors; a moved or removed one leaves its faults."""
        if totaliser := next((sensor for sensor in sensors if as_rate(sensor) != sensor), None):
            raise InputError(
                f"{totaliser.id} is a totaliser, which is not simulated. Give it a unit of flow."
            )
        true_values = TrueValues(self.network, sensors)
        with self._lock:
            kept = {instrument.sensor: instrument for instrument in self._instruments}
            for gone in kept.keys() - set(sensors):
                self.mend_sensor(gone.id)
            self._true_values = true_values
            self._instruments = [
                kept.get(sensor)
                or Instrument(sensor, self.step_s, self._realism, self._seed, self._loggers.get(sensor.id))
                for sensor in sensors
            ]

    def follow(self, changes: Sequence[FleetChange]) -> None:
        """Make these changes to the first fleet, each at the first `sample` that starts after its time."""
        with self._lock:
            self._timeline = Timeline(self.network, self._first_sensors, changes)

    def hourly_losses(self) -> tuple[Floats, Floats]:
        """Return the start of each hour so far, and the m³ that each of `leaks` lost in it."""
        with self._lock:
            hours = np.arange(self.start_s // HOUR_S, math.ceil(self._next_s / HOUR_S))
            lost_m3 = np.zeros((len(hours), len(self._leaks)))
            for column, state in enumerate(self._leaks):
                for hour, volume_m3 in state.lost_m3.items():
                    lost_m3[hour - hours[0], column] = volume_m3
            return hours * float(HOUR_S), lost_m3

    def _step(self) -> Floats:
        truth = self._truth
        running = self._size_holes()
        self._solve()
        for state, coefficient in running:
            flow_m3s = truth.hole_flow_m3s(state.link) * coefficient / self._open[state.link]
            state.lost_m3[self._next_s // HOUR_S] += flow_m3s * self.step_s
        values, gauged = self._true_values.read(truth), self._true_values.gauged_nodes
        self._failures.observe(self._next_s, truth.balanced, truth.pressures_m(), gauged, truth.is_open)
        if self._realism.valve_sag_m:
            self._operation.observe(truth.flows_m3s())
        truth.move_on()
        self._next_s += self.step_s
        return values

    def _solve(self) -> None:
        clock_s = self._clock_s()
        self._truth.solve(clock_s, self._operation.departures(self._next_s, clock_s))

    def _size_holes(self) -> list[tuple[_LeakState, float]]:
        """Bring every hole to its present size, and return the running leaks with their parts of it."""
        running = []
        sizes = dict.fromkeys(self._open, 0.0)
        for state in self._leaks:
            if grown := state.leak.grown(self._next_s):
                if state.coefficient is None:
                    pressure_m = max(self._truth.drill(state.link, state.leak.position), LEAST_PRESSURE_M)
                    state.coefficient = self._truth.coefficient(state.leak.flow_m3h / HOUR_S, pressure_m)
                    self._solve()  # another leak may start in the same step
                running.append((state, grown * state.coefficient))
                sizes[state.link] = sizes.get(state.link, 0.0) + grown * state.coefficient
        for link, size in sizes.items():
            if size != self._open.get(link):
                self._truth.open_hole(link, size)
        self._open = sizes
        return running

    def _under_way(self, event: Leak | Fault) -> bool:
        return event.start_s <= self._next_s < event.end_s

    def _clock_s(self) -> int:
        local = datetime.fromtimestamp(self._next_s, self._zone)
        return int(local.replace(tzinfo=UTC).timestamp()) - MONDAY_S

    def _pipe(self, pipe: str) -> int:
        link = self.network.link_index.get(pipe)
        if link is None or self.network.link_kind[link] > LinkKind.PIPE:
            raise InputError(f"{self.network.name} has no pipe {pipe!r}. Give an id from its [PIPES].")
        return link

    def _unsolvable(self, error: EpanetError) -> InputError:
        return InputError(
            f"{self.network.name}: EPANET cannot solve the network at {iso(self._next_s)} ({error}). "
            "Look at it with `mainswatch check`, or make the leaks smaller."
        )
