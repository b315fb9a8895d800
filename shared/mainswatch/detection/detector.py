"""From readings to findings, at two speeds: the meters at once, and everything once the loggers upload."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from typing import TYPE_CHECKING, TypeVar

from mainswatch.detection.handover import Handover, sound_period_s
from mainswatch.detection.settings import FRAME_S, HOUR_S, DetectionSettings
from mainswatch.detection.snapshot import container
from mainswatch.detection.verdicts import Verdicts, Waiting
from mainswatch.districts import snapshot as monitors
from mainswatch.districts.clock import Clock, day_of
from mainswatch.districts.coverage import blindness, coverage_of
from mainswatch.districts.incidents import Incidents, Link
from mainswatch.districts.metering.totalisers import Totalisers, as_rate
from mainswatch.districts.metering.zones import zoning_without_model
from mainswatch.districts.monitor import DistrictMonitor, Finding
from mainswatch.districts.reporting.night_flow import HourDayFactor
from mainswatch.districts.status import status_of, with_meters
from mainswatch.errors import InputError
from mainswatch.events.base import instant
from mainswatch.events.changes import NetworkChanged
from mainswatch.events.diagnostics import Calibrated, Coverage
from mainswatch.events.findings import Anomaly, DetectionStatus, NightFlow, SensorHealth, WaterBalance
from mainswatch.network import Network, Readings, Sensor

if TYPE_CHECKING:
    from mainswatch.detection.model_detector import ModelDetector

T = TypeVar("T")


class Detector:
    """Watches one district, with a model or without. It knows no time but the readings'."""

    def __init__(
        self,
        name: str,
        network: Network | None,
        sensors: Sequence[Sensor],
        settings: DetectionSettings | None = None,
    ) -> None:
        self._name, self._network = name, network or Network.empty(name)
        self._settings = settings or DetectionSettings()
        self._clock = Clock(self._settings.timezone)
        self.done_s = self._settings.learn_from_s and self._settings.learn_from_s // FRAME_S * FRAME_S
        """The end of the last frame in which every sensor has been judged."""
        self._incidents = Incidents([], locatable=not self._network.is_empty)
        self._handover = Handover()
        self._verdicts = Verdicts()
        self._days: list[WaterBalance] = []
        """Those that wait for the gauges' readings."""
        self._changes: list[NetworkChanged] = []
        self._coverage: Coverage | None = None
        self._model: ModelDetector | None = None
        self._equip(sensors)
        if not self._network.is_empty:
            # Imported late, as a district without a model would pay a second for it.
            from mainswatch.detection import model_detector

            self._model = model_detector.ModelDetector(name, self._network, self._rates, self._settings)

    def _equip(self, sensors: Sequence[Sensor]) -> None:
        if not sensors:
            raise InputError(f"{self._name} has no sensors to watch.")
        self._sensors, self._rates = tuple(sensors), [as_rate(sensor) for sensor in sensors]
        if self._network.is_empty:
            zoning = zoning_without_model(self._rates)
            if not any(sensor.element == "inlet" for sensor in sensors):
                raise InputError(
                    f"{self._name} has no model, so it needs a flow meter whose element is inlet."
                )
        else:
            from mainswatch.districts.metering.model_zones import zoning_of

            zoning = zoning_of(self._network, self._rates)
        given = self._name, self._rates, zoning, self._settings.learn_s, self._settings.timezone
        has_gauges = self._network.is_empty and any(sensor.kind == "pressure" for sensor in sensors)
        self._meters = DistrictMonitor(*given) if zoning.zones else None
        self._gauges = DistrictMonitor(*given, with_gauges=True) if has_gauges else None
        """Without a model, it takes the model's place: it judges the meters again, beside the gauges."""
        self._totalisers = Totalisers(sensors), Totalisers(sensors)
        self._factor = HourDayFactor(sensors, self._clock, {})

    @property
    def meter_ids(self) -> list[str]:
        """The sensors that `advance_meters` needs. Empty if there is nothing to be gained by it."""
        return list(self._meters.ids) if self._meters and (self._model or self._gauges) else []

    @property
    def meters_done_s(self) -> float | None:
        """How far the meters have been judged. After an upgrade or a change of meters it starts at None."""
        return self._meters.progress.done_s if self._meters else self.done_s

    def advance(self, readings: Readings, until_s: float) -> list[Finding]:
        """Judge every whole frame after `done_s` that ends by `until_s`, and return what was found.

        `readings` must hold all the readings of those frames. How the calls are cut changes nothing.
        """
        if until_s == math.inf:
            until_s = float(readings.time_s[-1]) if len(readings) else self.done_s or 0.0
        until_s, findings = until_s // FRAME_S * FRAME_S, list[Finding]()
        self._changes = []
        while until_s > (after_s := -math.inf if self.done_s is None else self.done_s):
            new = readings.between(after_s, until_s)
            # A day at a time, cut at the same places in every replay, and wherever a verdict has waited.
            next_s = self._clock.day_end_s(new.time_s[0]) if len(new) else until_s
            self.done_s = min(until_s, next_s, *(verdict.at_s for verdict in self._verdicts.waiting))
            findings += self._judge(new.between(after_s, self.done_s), after_s, self.done_s)
            self._verdicts.pass_on(self.done_s, self._incidents, self._model or self._gauges)
        return findings

    def advance_meters(self, readings: Readings, until_s: float) -> list[Finding]:
        """Judge the meters alone, ahead of `advance`, while the loggers' readings are awaited.

        Readings from before `done_s` teach a monitor that is new, and nothing is reported of that time.
        """
        done_s = -math.inf if self.done_s is None else self.done_s
        found = [
            one
            for one in self._by_meters(readings, until_s // FRAME_S * FRAME_S)
            if one.at.timestamp() > done_s
        ]
        return self._under_known_ids(news for one in found for news in self._from_meters(one, done_s))

    def _by_meters(self, readings: Readings, until_s: float) -> list[Finding]:
        if not self._meters:
            return []
        after_s = max(self._meters.progress.done_s or -math.inf, self._settings.learn_from_s or -math.inf)
        new = readings.between(after_s, max(after_s, until_s))
        return self._meters.advance(self._totalisers[0].to_rates(new), until_s)

    def _judge(self, readings: Readings, after_s: float, until_s: float) -> list[Finding]:
        meters, incidents = self._meters, self._incidents
        is_taught = meters and meters.progress.done_s == after_s  # from history, by `advance_meters`
        if meters and is_taught and self._gauges and self._gauges.progress.done_s is None:
            monitors.revive(self._gauges, *deepcopy(monitors.saved(meters)))
        ahead_s = (meters and meters.progress.newest_s) or 0.0
        rates = self._totalisers[1].to_rates(readings) if self._model or self._gauges else readings
        self._factor.add(rates)
        by_loggers = [
            (_end_s(one, FRAME_S if self._model else HOUR_S), 0, one)
            for one in self._by_loggers(rates, until_s)
        ]
        by_meters = [(_end_s(one, HOUR_S), 1, one) for one in self._by_meters(readings, until_s)]
        findings: list[Finding] = []
        for end_s, is_meters, found in sorted(by_loggers + by_meters, key=lambda each: each[:2]):
            findings += incidents.catch_up(end_s - FRAME_S)
            if is_meters:
                findings += self._from_meters(found, end_s)
            else:
                findings += incidents.from_loggers(found, ahead_s) if isinstance(found, Anomaly) else [found]
        findings += incidents.catch_up(until_s)
        zones = [zone for monitor in (meters, self._gauges) if monitor for zone in monitor.zones]
        leaks = {leak.id for zone in zones for leak in zone.leaks}
        findings += [*self._verdicts.end_stopped(incidents, until_s), *incidents.end_others(leaks, until_s)]
        for day in [day for day in self._days if _end_s(day, HOUR_S) <= until_s]:
            self._days.remove(day)
            findings.append(day.model_copy(update={"hour_day_factor": self._factor.of_day(day_of(day.day))}))
        if self._model and (self._ends_day(until_s) or not self._coverage):
            self._coverage = incidents.coverage = self._model.coverage()
        elif meters and not self._model and (self._ends_day(until_s) or blindness(self._gauges or meters)):
            self._coverage = coverage_of(self._gauges or meters, self._coverage)
        findings = [*self._under_known_ids(findings), *self._handover.catch_up(instant(until_s))]
        return sorted(findings, key=lambda finding: finding.at)

    def _under_known_ids(self, findings: Iterable[Finding]) -> list[Finding]:
        return [
            news
            for one in findings
            for news in (self._handover.take(one) if isinstance(one, Anomaly) else [one])
        ]

    def _ends_day(self, time_s: float) -> bool:
        return time_s == self._clock.day_end_s(time_s)

    def _by_loggers(self, readings: Readings, until_s: float) -> Iterable[Finding]:
        if self._model:
            found = self._model.advance(readings, until_s)
            self._changes += self._model.network_changes()
            return [self._with_zone(one) if isinstance(one, Anomaly) else one for one in found]
        found_again = self._gauges.advance(readings, until_s) if self._gauges else []
        meter_ids = self.meter_ids
        return [
            one
            for one in found_again
            if isinstance(one, Anomaly)
            or (isinstance(one, SensorHealth) and (one.sensor not in meter_ids or one.kind == "silent"))
        ]

    def _with_zone(self, anomaly: Anomaly) -> Anomaly:
        zones = self._meters.zoning.zones if self._meters and anomaly.fits else ()
        name = next((zone.name for zone in zones if anomaly.fits[0].pipe in zone.pipes), "")
        return anomaly.model_copy(update={"zone": name})

    def _from_meters(self, found: Finding, loggers_s: float) -> Iterator[Finding]:
        if isinstance(found, Anomaly):
            yield from self._incidents.from_meters(found, loggers_s)
        elif isinstance(found, WaterBalance):
            self._days.append(found)
        elif isinstance(found, NightFlow) or not self._is_for_loggers(found):
            yield found

    def _is_for_loggers(self, fault: SensorHealth) -> bool:
        """The model is the better judge of a sensor, and silence shows best beside the gauges' readings."""
        return bool(self._model or (self._gauges and fault.kind == "silent"))

    def status(self) -> DetectionStatus | None:
        """Return each sensor's latest measured and expected value, and how far the meters are judged."""
        meters, status = self._meters, self._model.status() if self._model else None
        if meters and not self._model:
            status = status_of(meters, self._gauges or meters, self._rates)
        return with_meters(status, meters) if status and meters else status

    def network_changes(self) -> list[NetworkChanged]:
        """Return, in time order, what the last call of `advance` found of changes other than leaks."""
        return list(self._changes)

    def coverage(self) -> Coverage | None:
        """Return how small a burst would be seen in each pipe, as of the last week and change of sensors."""
        return self._model.coverage() if self._model else self._coverage

    def calibration(self) -> Calibrated | None:
        """Return where the learning period disagreed with the model, once that period is over."""
        return self._model.calibration() if self._model else None

    def change_sensors(self, sensors: Sequence[Sensor]) -> None:
        """Go on with another fleet. Sensors that stay keep their baselines; the others learn for two days."""
        saved = self._saved()
        self._equip(sensors)
        self._revive(saved)
        if self._model:
            self._model.change_sensors(self._rates)

    def close_incident(self, incident_id: str, false_alarm: bool, pipe: str | None = None) -> None:
        """Learn of an operator's verdict. `pipe` is where a repaired leak was found."""
        self._handover.close(incident_id)
        incident_id, now_s = self._handover.new_id(incident_id), self.meters_done_s or 0.0
        verdict = Waiting(at_s=now_s, incident=incident_id, false_alarm=false_alarm, pipe=pipe)
        self._verdicts.close(self._incidents.find(incident_id), verdict, self._meters)
        self._verdicts.pass_on(self.done_s or 0.0, self._incidents, self._model or self._gauges)

    def reopen_incident(self, incident_id: str, reopenings: int) -> None:
        """Learn that an operator has taken back a false alarm. The incident now has so many `reopenings`."""
        reopenings -= self._handover.reopen(incident_id)
        link, loggers = self._incidents.find(self._handover.new_id(incident_id)), self._model or self._gauges
        if link and reopenings > link.reopenings:
            self._verdicts.reopen(link, reopenings, self.meters_done_s or 0.0, self._meters, loggers)

    def snapshot(self) -> bytes:
        """Return all that is needed to go on exactly as if there had been no stop."""
        return container.pack(self._saved(), self._model.snapshot() if self._model else None)

    def restore(self, data: bytes) -> None:
        """Go on from a snapshot. If its sensors are not this detector's, that is a change of fleet."""
        saved, of_model = container.unpack(data)
        if bool(of_model) != bool(self._model):
            raise InputError(
                f"The saved state of detection was learned with{'out' * bool(self._model)} a model."
            )
        if self._settings.learn_from_s not in (None, saved and saved.learn_from_s):
            raise InputError("The saved state of detection was learned from another date.")
        if self._model and of_model:
            self._model.restore(of_model)
        self._equip(self._sensors)
        if saved:
            self._revive(saved)
        elif self._model:
            self.done_s = self._model.done_s
            leaks = self._model.open_leaks()
            self._incidents.links = [
                Link(id=one.incident, opened_at=one.opened_at, by_loggers=one) for one in leaks
            ]

    def learn_anew(self, data: bytes, done_s: float) -> None:
        """Start a new detector in place of one whose snapshot it cannot restore, and which had come so far.

        It goes back to the latest weeks without a leak, unless it has been given a date. A leak that it finds
        again keeps its incident.
        """
        saved = None
        with suppress(InputError):
            saved = container.unpack(data)[0]
        links, before = (
            ([one for one in saved.incidents if one.told_at], saved.handover) if saved else ([], Handover())
        )
        self._handover = before.passed_on(links, instant(done_s), set(self._network.pipe_ids))
        if self.done_s is None:
            self.done_s = sound_period_s(self._handover, links, self._settings.learn_s)

    def _saved(self) -> container.Saved:
        parts = {"meters": self._meters, "gauges": self._gauges}
        return container.Saved(
            done_s=self.done_s,
            incidents=self._incidents.links,
            handover=self._handover,
            learn_from_s=self._settings.learn_from_s,
            units={sensor.id: (sensor.scale, sensor.offset) for sensor in self._sensors},
            verdicts=self._verdicts,
            days=self._days,
            coverage=self._coverage,
            totalisers=[each.state for each in self._totalisers],
            pressures=self._factor.state,
            monitors={name: monitors.saved(monitor) for name, monitor in parts.items() if monitor},
        )

    def _revive(self, saved: container.Saved) -> None:
        self.done_s, self._incidents.links, self._verdicts = saved.done_s, saved.incidents, saved.verdicts
        self._days, self._coverage = saved.days, saved.coverage
        self._incidents.coverage = None if self._network.is_empty else saved.coverage
        self._handover = saved.handover
        changed = {
            one.id for one in self._sensors if saved.units.get(one.id) not in (None, (one.scale, one.offset))
        }

        def unchanged(states: dict[str, T]) -> dict[str, T]:
            return {name: state for name, state in states.items() if name not in changed}

        self._factor = HourDayFactor(self._sensors, self._clock, unchanged(saved.pressures))
        states = saved.monitors
        kept = (
            self._meters and "meters" in states and monitors.revive(self._meters, *states["meters"], changed)
        )
        self._totalisers = (
            Totalisers(self._sensors, saved.totalisers[0] if kept else None),
            Totalisers(self._sensors, unchanged(saved.totalisers[1])),
        )
        if self._gauges and states:
            monitors.revive(self._gauges, *states.get("gauges") or deepcopy(states["meters"]), changed)


def _end_s(finding: Finding, span_s: float) -> float:
    """Return the end of the frame or hour that showed it."""
    return math.ceil(finding.at.timestamp() / span_s) * span_s
