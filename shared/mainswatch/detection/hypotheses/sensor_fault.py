"""A sensor that has moved by itself."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.change.comparison import Comparison
from mainswatch.detection.change.evidence import TEMPERATURE, Evidence
from mainswatch.detection.estimation.history import Records, sound
from mainswatch.detection.hypotheses.hypothesis import Explanation, Hypothesis, Step
from mainswatch.detection.settings import FRAME_S, M3H

_MOST_BLAMED, _ANOTHER_ODDS = 3, 0.01
_METER_ODDS = 0.006
"""Of any one meter against all the loggers. Little can contradict a meter, so more would hide leaks."""
_ERRORS_M, _METER_ERRORS = (0.1, 1.0, 10.0), (0.03, 0.3, 3.0)


class SensorFault(Hypothesis):
    odds, changes_the_network, ruled_out_by = 0.5, False, 5.0

    def explain(self, evidence: Evidence) -> list[Explanation]:
        """Blame the sensor that explains most, and up to two more with it."""
        comparison, channels = evidence.comparison, evidence.estimator.channels
        if len(np.unique(comparison.channel[comparison.channel < len(channels.sensors)])) < 2:
            return []  # nothing could show that a lone sensor is wrong, or right again
        inverse = evidence.plain(np.eye(len(comparison.change)))
        precision, weighed = inverse.T @ inverse, evidence.plain.change @ inverse
        member = (comparison.channel == np.arange(len(channels.sensors))[:, None]) * comparison.share
        total, best, first, left = 0.0, -np.inf, -1, evidence.plain.chi2
        for blamed in range(_MOST_BLAMED):
            strength = (member @ weighed) ** 2 / (((member @ precision) * member).sum(axis=1) + 1e-12)
            trials = [
                (*_error(comparison, precision, weighed, sensor, size), sensor)
                for sensor in np.argsort(-strength)[:2].tolist()
                if member[sensor].any()
                for size in range(len(_ERRORS_M))
            ]
            if not trials:
                break
            log_factor, inner, sensor = max(trials, key=lambda trial: trial[0])
            total += log_factor - np.log(len(member) * len(_ERRORS_M)) + np.log(_ANOTHER_ODDS) * bool(blamed)
            if total < max(best, 0.0):
                break
            best, first = total, sensor if first < 0 else first
            rows = member[sensor] > 0
            left -= weighed[rows] @ inner @ weighed[rows]
            gain = precision[:, rows] @ inner
            precision, weighed = precision - gain @ precision[rows], weighed - gain @ weighed[rows]
            member[sensor] = 0.0
        return [Explanation(self, best, left / evidence.freedom, first)] if first >= 0 else []

    def accept(self, explanation: Explanation, step: Step) -> None:
        sensor, history, earlier = explanation.index, step.tracker.history, step.earlier
        channels, sound_s = step.evidence.estimator.channels.of_sensor(sensor), float(earlier["end_s"][-1])
        normal = _usual_residual(earlier, sensor)
        if abs(_usual_residual(step.later, sensor)) < abs(normal) / 2:  # it is back at its baseline
            history.between(earlier["end_s"][0] - FRAME_S, sound_s)["used"][:, channels] = False
        else:
            step.health.suspect(sensor, step.onset_s, normal)
            history.between(sound_s)["used"][:, channels] = False
        step.tracker.refit(step.onset_s)


def _error(
    comparison: Comparison, precision: Floats, weighed: Floats, sensor: int, size: int
) -> tuple[float, Floats]:
    """Return the log Bayes factor of an error of one size in one sensor, and its posterior covariance."""
    rows, log_odds = np.flatnonzero((comparison.channel == sensor) & (comparison.share > 0)), 0.0
    if comparison.estimator.channels.is_flow[sensor]:
        flows = np.array(
            [comparison.groups[group].sensitivity.flow_m3s[sensor] for group in comparison.group[rows]]
        )
        flows, sensors = flows + 0.3 * flows.mean() + M3H, len(comparison.estimator.channels.sensors)
        prior, log_odds = _METER_ERRORS[size] ** 2 * np.outer(flows, flows), np.log(_METER_ODDS * sensors)
    else:
        prior = np.full((len(rows),) * 2, _ERRORS_M[size] ** 2)
    prior += 0.1 * np.diag(prior.diagonal())  # a drifting or stuck sensor is not equally wrong throughout
    growth = np.eye(len(rows)) + prior @ precision[np.ix_(rows, rows)]
    posterior = np.linalg.solve(growth, prior)
    log_factor = float(weighed[rows] @ posterior @ weighed[rows] - np.linalg.slogdet(growth)[1]) / 2
    return log_factor / TEMPERATURE + log_odds, posterior


def _usual_residual(records: Records, channel: int) -> float:
    records = sound(records)
    residuals = records["residual"][records["used"][:, channel], channel]
    return float(np.median(residuals)) if len(residuals) else 0.0
