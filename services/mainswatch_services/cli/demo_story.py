"""What happens in the demo, and what it says of it.

This is the only place where the simulator's truth meets the report. The services get readings and no more.
"""

import math
import time
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

import numpy as np

from mainswatch.bus import BusError
from mainswatch.events.base import instant
from mainswatch.events.report import Incident, Report
from mainswatch.network.paths import PipeDistances
from mainswatch_services.cli.demo_controls import Controls
from mainswatch_services.cli.wiring import System
from mainswatch_simulators import Leak, Simulator
from mainswatch_simulators.fleet import leakable_pipes
from mainswatch_simulators.gateways import Gateways
from mainswatch_simulators.playback import play, recorded, simulated
from mainswatch_simulators.truth import true_leaks

HOUR_S, DAY_S = 3600, 86400
GIVE_UP_S = 3 * DAY_S
STEP_S = 1800
LEAD_IN_S = 6 * HOUR_S
"""Before the first burst, so that the console's charts show what came before it."""
BURST_SIZES = (1.5, 2.5)
"""In multiples of the leak that the loggers were placed to see."""
LEAD_S = 12 * HOUR_S
"""How far the gateways may get ahead of detection: more than a logger's outage, which detection waits for."""
STALLED_WALL_S = 180
LISTED_PIPES = 5


class Story:
    def __init__(
        self,
        system: System,
        simulator: Simulator,
        gateways: Gateways,
        controls: Controls,
        visible_m3h: float,
        seed: int,
        say: Callable[[str], object],
    ) -> None:
        self.runtime = system.runtime
        self._alerting = system.services["alerting"]
        self._settings = system.runtime.settings.networks[0]
        self._simulator, self._gateways, self._say = simulator, gateways, say
        self._controls, self._visible_m3h = controls, visible_m3h
        self._random = np.random.default_rng([seed, 1])
        self._pipes = leakable_pipes(simulator.network)
        self._distances = PipeDistances(simulator.network)
        self._told: set[tuple[datetime, str]] = set()

    def until_located(self) -> None:
        self._learn()
        self._burst_and_search(math.inf)

    def for_ever(self, speed: float, *, scripted: bool = True) -> None:
        """Burst and repair one pipe after another, until a visitor starts to do the breaking."""
        self._learn()
        self._controls.ready = True
        self._say(f"From here on, each second is {speed / 60:g} minutes.")
        self._run(LEAD_IN_S, 2 * speed)
        while scripted and not self._controls.taken_over and (leak := self._burst_and_search(speed)):
            self._run(DAY_S, speed)
            if self._simulator.repair(leak.pipe):
                self._tell(self._simulator.next_s, f"(truth) {leak.pipe} is repaired.")
            self._run(DAY_S, speed)
        while not self._stopped:
            self._run(DAY_S, speed)

    def report_with_truth(self) -> dict[str, Any]:
        leaks = true_leaks(self._simulator)
        for listed, leak in zip(leaks, self._simulator.leaks, strict=False):
            incident = self._incident_of(leak)
            listed["incident"] = incident and incident.id
            listed["distance_m"] = self._metres(leak, incident.pipe) if incident and incident.pipe else None
        return self._report().model_dump(mode="json") | {"true_leaks": leaks}

    def _learn(self) -> None:
        self._say(f"Learning what is normal from {self._settings.learn / DAY_S:g} days of readings...")
        until_s = self._simulator.start_s + self._settings.learn + self._random.uniform(0.5, 1.5) * DAY_S
        while self._simulator.next_s <= until_s and not self._stopped:
            day = self._simulator.sample(min(until_s, self._simulator.next_s + DAY_S))
            play(recorded(day.readings(si=False), day.sensors), self._gateways)
        self._await_detection(until_s - LEAD_S)
        self._tell_news()

    def _burst_and_search(self, speed: float) -> Leak | None:
        """Burst any pipe, and run until a crew is sent or it is time to give up. Return None if stopped."""
        if self._stopped:
            return None
        flow_m3h = round(self._visible_m3h * self._random.uniform(*BURST_SIZES), 1)
        pipe = self._pipes[self._random.integers(len(self._pipes))]
        leak = self._simulator.burst(pipe, flow_m3h, position=self._random.uniform(0.1, 0.9))
        self._tell(leak.start_s, f"(truth) {pipe} bursts, losing {flow_m3h:g} m³/h. The system is not told.")

        def located() -> bool:
            return bool((incident := self._incident_of(leak)) and incident.located_at)

        self._run(GIVE_UP_S, speed, until=located)
        if not located():
            self._await_findings()
        if self._stopped:
            return None
        self._conclude(leak)
        return leak

    def _run(self, duration_s: float, speed: float, until: Callable[[], bool] = lambda: False) -> None:
        for batch in simulated(self._simulator, self._simulator.next_s + duration_s):
            self._gateways.send(batch.readings, batch.sensors)
            self._gateways.idle(STEP_S / speed)
            self._await_detection(batch.time_s - LEAD_S)
            self._tell_news()
            if self._stopped or until():
                return

    def _await_detection(self, time_s: float) -> None:
        self._await(lambda: self._metric("mainswatch_detection_done_timestamp_seconds") >= time_s)

    def _await_findings(self) -> None:
        """Wait until all that detection can find in the readings so far is in the report."""
        self._await_detection(self._simulator.next_s - self._settings.lateness - HOUR_S)
        self._gateways.idle(0.5)  # the gauge below is set by another thread
        self._await(lambda: self._metric("mainswatch_detection_unrecorded_findings") == 0)
        self._tell_news()

    def _await(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + STALLED_WALL_S
        while not (self._stopped or condition()):
            if self.runtime.fatal_problems() or time.monotonic() > deadline:
                problems = "; ".join((self.runtime.fatal_problems() | self.runtime.problems()).values())
                raise BusError(f"the services have stopped making progress. {problems}")
            self._gateways.idle(0.05)

    @property
    def _stopped(self) -> bool:
        return self._gateways.stop.is_set()

    def _metric(self, name: str) -> float:
        return self.runtime.metrics.get_sample_value(name, {"network": self._settings.name}) or 0.0

    def _report(self) -> Report:
        report: Report = self._alerting.report(self._settings.name)
        return report

    def _incident_of(self, leak: Leak) -> Incident | None:
        """Return the first incident since the burst to which a crew was sent, or else the first of all."""
        since = [i for i in self._report().incidents if _during(leak, i)]
        return min(since, key=lambda i: (not i.located_at, i.located_at or i.opened_at), default=None)

    def _tell_news(self) -> None:
        for at, subject, text in sorted(self._happenings()):
            if (at, subject) not in self._told:
                self._told.add((at, subject))
                self._tell(at.timestamp(), text)

    def _happenings(self) -> Iterator[tuple[datetime, str, str]]:
        report = self._report()
        for incident in report.incidents:
            alarm = f"ALARM: a leak of about {incident.flow_m3h:.0f} m³/h."
            alarm += f" Sensors beyond their thresholds: {len(incident.signature)}."
            if not any(_during(leak, incident) for leak in self._simulator.leaks):
                alarm += " (truth) Nothing is leaking."
            yield incident.opened_at, f"{incident.id} alarm", alarm
            if incident.located_at:
                yield incident.located_at, f"{incident.id} crew", f"LOCATED: send a crew to {incident.pipe}."
            if incident.ended_at:
                yield incident.ended_at, f"{incident.id} end", "ENDED: the leak has stopped."
        for fault in report.sensor_faults:
            if not fault.ended_at:
                yield fault.opened_at, fault.sensor, f"{fault.sensor} is left out for now: {fault.kind}."

    def _conclude(self, leak: Leak) -> None:
        self._tell_news()
        incident, days = self._incident_of(leak), GIVE_UP_S // DAY_S
        if not incident:
            self._say(f"Could not locate the burst in {leak.pipe}: no alarm was raised in {days} days.")
            return
        ranked = [candidate.pipe for candidate in incident.candidates]
        if ranked:
            self._say(f"\n  {'Pipe':<16}{'Probability':>12}{'From the burst':>16}")
        for candidate in incident.candidates[:LISTED_PIPES]:
            self._say(
                f"  {candidate.pipe:<16}{candidate.probability:>12.1%}{self._far(leak, candidate.pipe):>16}"
            )
        rank = f"number {ranked.index(leak.pipe) + 1} among" if leak.pipe in ranked else "not among"
        self._say(f"\nCandidates: {len(ranked)}. The burst pipe is {rank} them.")
        if incident.pipe and incident.located_at:
            hours = (incident.located_at.timestamp() - leak.start_s) / HOUR_S
            self._say(
                f"After {hours:.1f} h the crew was sent to {incident.pipe}, "
                f"{self._far(leak, incident.pipe)} from the burst in {leak.pipe}."
            )
        else:
            self._say(
                f"Could not locate the burst in {leak.pipe}: after {days} days, "
                f"no place is probable enough to send a crew to. {incident.note}".rstrip()
            )

    def _metres(self, leak: Leak, pipe: str) -> int | None:
        """Return the distance along the pipes from midpoint to midpoint, if they are connected."""
        place = self._simulator.network.pipe_ids.index
        distance_m = self._distances.from_pipe(place(leak.pipe))[place(pipe)]
        return round(distance_m) if math.isfinite(distance_m) else None

    def _far(self, leak: Leak, pipe: str) -> str:
        metres = self._metres(leak, pipe)
        return "cut off" if metres is None else f"{metres:,} m"

    def _tell(self, time_s: float, text: str) -> None:
        self._say(f"{instant(time_s):%a %d %b %H:%M}  {text}")


def _during(leak: Leak, incident: Incident) -> bool:
    return leak.start_s <= incident.opened_at.timestamp() <= leak.end_s
