"""Detection and identification over readings that are all at hand."""

from collections.abc import Callable, Sequence

import numpy as np

from mainswatch.detection.detector import Detector
from mainswatch.detection.settings import DetectionSettings
from mainswatch.districts.clock import Clock
from mainswatch.districts.reporting.leakage import LeakageSettings, leakage
from mainswatch.events.changes import NetworkChange
from mainswatch.events.diagnostics import Calibration
from mainswatch.events.findings import Anomaly, Night, NightFlow, SensorHealth, WaterDay
from mainswatch.events.report import Incident, Report, SensorFault, updated
from mainswatch.identification import Identifier
from mainswatch.network import Network, Readings, Sensor


def analyze(
    network: Network | None,
    sensors: Sequence[Sensor],
    readings: Readings,
    settings: DetectionSettings | None = None,
    progress: Callable[[float], None] = lambda share: None,
    *,
    leakage_settings: LeakageSettings | None = None,
) -> tuple[Report, float]:
    """Return the report that the live services would give, and the share of the learning period covered.

    Without a network, the district is watched by its sensors alone.
    """
    network = network or Network.empty("district")
    detector, identifier = Detector(network.name, network, sensors, settings), Identifier(network)
    incidents: dict[str, Incident] = {}
    faults: dict[object, SensorFault] = {}
    days: list[WaterDay] = []
    nights: list[Night] = []
    changes: dict[str, NetworkChange] = {}
    done, clock = 0, Clock((settings or DetectionSettings()).timezone)
    while done < len(readings):
        until_s = min(clock.day_end_s(readings.time_s[done]), readings.time_s[-1])
        for finding in detector.advance(readings, float(until_s)):
            if isinstance(finding, Anomaly):
                incidents[finding.incident] = updated(
                    incidents.get(finding.incident), identifier.locate(finding)
                )
            elif isinstance(finding, SensorHealth):
                faults[finding.sensor, finding.opened_at] = SensorFault.of(finding)
            elif isinstance(finding, NightFlow):
                nights.append(finding.night())
            else:
                days.append(finding)
        changes |= {event.change: event.state() for event in detector.network_changes()}
        done = int(np.searchsorted(readings.time_s, until_s, side="right"))
        progress(done / len(readings))
    status, coverage, calibrated = detector.status(), detector.coverage(), detector.calibration()
    report = Report(
        incidents=list(incidents.values()),
        sensor_faults=list(faults.values()),
        water_balance=days,
        night_flow=nights,
        leakage=leakage(nights, days, list(incidents.values()), leakage_settings or LeakageSettings()),
        network_changes=sorted(changes.values(), key=lambda change: change.opened_at),
        detectable_m3h=coverage.detectable_m3h if coverage else None,
        detectable_by_pipe_m3h=coverage.by_pipe(network.pipe_ids) if coverage else {},
        sensor_noise_m=coverage.noise_m if coverage else {},
        coverage_warning=coverage.warning if coverage else "",
        calibration=calibrated
        and Calibration(**calibrated.model_dump(include=set(Calibration.model_fields))),
    )
    return report, status.learned if status else 0.0
