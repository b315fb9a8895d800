"""Putting what is known of a leak into an event."""

import numpy as np

from mainswatch.detection.change.evidence import POOR_FIT, Evidence
from mainswatch.detection.change.leak_scan import Scan
from mainswatch.detection.settings import M3H
from mainswatch.detection.tracking.leaks import Leak
from mainswatch.detection.training.baseline import THRESHOLD_FRAMES
from mainswatch.events.base import instant
from mainswatch.events.findings import Anomaly, PipeFit, SensorChange
from mainswatch.hydraulics import at_pipes
from mainswatch.identification.signatures import fault_matrix

_RULED_OUT = 1e-6
_MOST_FITS, _NEAREST = 3000, 20
_FEWEST_TO_LOCATE = 3
_AVERAGING = 0.3
"""A mean over more frames strays less, by about this power of their number."""


def describe(
    name: str, now_s: float, leak: Leak, evidence: Evidence, scan: Scan, settled: bool, doubt: str
) -> Anomaly:
    comparison, estimator, channels = evidence.comparison, evidence.estimator, evidence.estimator.channels
    sensors = np.unique(
        comparison.channel[(comparison.channel < len(channels.sensors)) & (comparison.share > 0)]
    )
    # The leak's own effect, and what is left that no change of demand or boundary explains.
    unknowns = [group.sensitivity.to_unknowns * estimator.unknowns.std for group in comparison.groups]
    left = comparison.change - scan.flow_m3s[scan.pipe] * comparison.effect(scan.pipe)
    for index, columns in enumerate(unknowns):
        rows = np.flatnonzero(comparison.group == index)
        columns, scale = (
            columns[comparison.channel[rows]],
            estimator.baseline.threshold[comparison.channel[rows]],
        )
        fitted = np.linalg.solve(
            (columns.T / scale**2) @ columns + np.eye(columns.shape[1]), (columns.T / scale**2) @ left[rows]
        )
        left[rows] -= columns @ fitted
    changes = comparison.by_channel(left + scan.flow_m3s[scan.pipe] * comparison.effect(scan.pipe))[sensors]
    averaged = min(1.0, THRESHOLD_FRAMES / len(comparison.later_s)) ** _AVERAGING
    thresholds = np.maximum(estimator.baseline.threshold * averaged, channels.finest)[sensors]
    effects = (
        at_pipes(estimator.network, comparison.by_channel(comparison.to_outflow)[sensors])
        * scan.flow_m3s[scan.pipe]
    )
    ids = np.array([channels.names[sensor] for sensor in sensors], dtype=object)
    seen_by = fault_matrix(estimator.network, ids.tolist(), effects, thresholds).bands.toarray() > 0
    differences = (seen_by != (np.abs(changes) >= thresholds)).sum(axis=1)
    ranked = np.argsort(-scan.probability, kind="stable")
    likely = ranked[scan.probability[ranked] >= _RULED_OUT]
    listed = dict.fromkeys(
        [*likely[:_MOST_FITS].tolist(), *np.argsort(differences, kind="stable")[:_NEAREST].tolist()]
    )
    note = doubt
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
                change=channels.shown(sensor, change),
                threshold=channels.shown(sensor, threshold),
                unit="m3/h" if channels.is_flow[sensor] else "m",
            )
            for sensor, change, threshold in zip(sensors, changes, thresholds, strict=True)
        ],
        fits=[
            PipeFit(
                pipe=estimator.network.pipe_ids[pipe],
                log_likelihood=round(float(scan.log_likelihood[pipe]), 3),
                flow_m3h=round(float(scan.flow_m3s[pipe] / M3H), 2),
                signature=ids[seen_by[pipe]].tolist(),
            )
            for pipe in listed
        ],
        settled=settled and not note and len(likely) <= _MOST_FITS,
        note=note,
    )


def brought_up_to_date(anomaly: Anomaly, now_s: float, leak: Leak) -> Anomaly:
    flow_m3s = leak.last_flow_m3s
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
