"""Putting what is known of a leak into an event."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.change.comparison import Comparison
from mainswatch.detection.change.evidence import POOR_FIT, Scan
from mainswatch.detection.settings import M3H
from mainswatch.detection.signals.channels import Channels
from mainswatch.detection.tracking.leaks import Leak
from mainswatch.detection.training.baseline import THRESHOLD_FRAMES, over_span
from mainswatch.events.base import instant
from mainswatch.events.findings import Anomaly, PipeFit, SensorChange
from mainswatch.hydraulics import at_pipes

_RULED_OUT = 1e-6
_MOST_FITS, _NEAREST = 3000, 20
_FEWEST_TO_LOCATE = 3


def shown(channels: Channels, sensor: int, value: float) -> float:
    """Convert to the events' units, m or m³/h."""
    return round(float(value / M3H if channels.is_flow[sensor] else value), 3)


def describe(
    name: str, now_s: float, leak: Leak, comparison: Comparison, scan: Scan, settled: bool
) -> Anomaly:
    estimator, channels = comparison.estimator, comparison.estimator.channels
    sensors = np.unique(comparison.channel[comparison.channel < len(channels.sensors)])
    frames = np.array([len(group.records) for group in comparison.groups])
    averaging = (comparison.channel == sensors[:, None]) * frames[comparison.group]
    averaging = averaging / averaging.sum(axis=1, keepdims=True)
    changes, thresholds = averaging @ scan.effect, estimator.baseline.threshold[sensors]
    # The thresholds are for a few hours' mean, and a longer one strays less.
    variance = estimator.baseline.demand_variance
    thresholds = (
        thresholds
        * min(1.0, float(over_span(variance, frames.sum()) / over_span(variance, THRESHOLD_FRAMES))) ** 0.5
    )
    thresholds = np.maximum(thresholds, channels.resolution[sensors])
    effects: Floats = (
        at_pipes(estimator.network, averaging @ comparison.to_outflow) * scan.flow_m3s[scan.pipe]
    )
    fault_matrix = np.abs(effects.T) >= thresholds
    differences = (fault_matrix != (np.abs(changes) >= thresholds)).sum(axis=1)
    ranked = np.argsort(-scan.probability, kind="stable")
    likely = ranked[scan.probability[ranked] >= _RULED_OUT]
    listed = dict.fromkeys(
        [*likely[:_MOST_FITS].tolist(), *np.argsort(differences, kind="stable")[:_NEAREST].tolist()]
    )
    ids = np.array([channels.names[sensor] for sensor in sensors], dtype=object)
    note = ""
    if channels.is_pressure[sensors].sum() < _FEWEST_TO_LOCATE:
        note = "There are too few pressure sensors to locate this leak."
    elif scan.misfit > POOR_FIT:
        note = (
            "No single leak explains the readings well. There may be several, or a valve has been operated."
        )
    return Anomaly(
        network=name,
        at=instant(now_s),
        incident=leak.id,
        opened_at=instant(leak.opened_s),
        began_at=instant(leak.began_s),
        flow_m3h=0.0,
        water_lost_m3=0.0,
        changes=[
            SensorChange(
                sensor=channels.names[sensor],
                change=shown(channels, sensor, change),
                threshold=shown(channels, sensor, threshold),
                unit="m3/h" if channels.is_flow[sensor] else "m",
            )
            for sensor, change, threshold in zip(sensors, changes, thresholds, strict=True)
        ],
        fits=[
            PipeFit(
                pipe=estimator.network.pipe_ids[pipe],
                log_likelihood=round(float(scan.log_likelihood[pipe]), 3),
                flow_m3h=round(float(scan.flow_m3s[pipe] / M3H), 2),
                signature=ids[fault_matrix[pipe]].tolist(),
            )
            for pipe in listed
        ],
        settled=settled and not note and len(likely) <= _MOST_FITS,
        note=note,
    )


def brought_up_to_date(anomaly: Anomaly, now_s: float, leak: Leak) -> Anomaly:
    flow_m3s = next((stage.flow_m3s for stage in reversed(leak.course) if stage.flow_m3s), 0.0)
    return anomaly.model_copy(
        update={
            "at": instant(now_s),
            "ended_at": None if leak.ended_s is None else instant(leak.ended_s),
            "growing": flow_m3s > 1.2 * leak.first_flow_m3s,
            "flow_m3h": round(flow_m3s / M3H, 2),
            "water_lost_m3": round(leak.lost_m3(now_s), 1),
            "settled": anomaly.settled and leak.ended_s is None,
        }
    )
