"""Fitting the model's resistances and demands, and the sensors' offsets and gains, to the learning period."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, solve

from mainswatch.arrays import Floats
from mainswatch.detection.estimation.clusters import alike, typical
from mainswatch.detection.estimation.estimator import (
    DEMAND_DOUBT,
    GAIN_DOUBT,
    OFFSET_DOUBT_M,
    RESISTANCE_DOUBT,
    Estimator,
)
from mainswatch.detection.estimation.history import Records, conditions_of
from mainswatch.detection.estimation.states import features
from mainswatch.detection.signals.frames import mean_of, median_of
from mainswatch.detection.training.baseline import Baseline

_MOST_STATES, _MOST_EQUATIONS = 24, 1800
_LEVEL_OFFSET_DOUBT_M = 0.1
_FREE = 5.0
_WIDEST_LOG_FACTOR = 1.0


def calibrated(estimator: Estimator, records: Records, first: bool) -> Baseline:
    """Take one Gauss-Newton step towards the likeliest parameters.

    There are far more of them than equations, so the prior decides the rest, and the step is solved in
    the space of the equations.
    """
    baseline, channels = estimator.baseline, estimator.channels
    seen = features(estimator, records)
    groups = alike(seen, int(np.clip(_MOST_EQUATIONS // len(channels), 2, _MOST_STATES)))
    jacobians, residuals, noises = [], [], []
    for group in groups:
        members = records[group]
        sensitivity = estimator.linearise(
            estimator.solver.solve(conditions_of(members[typical(seen[group])]))
        )
        sensitivity.doubt = 0.0
        residual = mean_of(members["residual"], members["used"])
        rows = ~np.isnan(residual)
        gain = np.diag(channels.read(sensitivity.state) * channels.is_flow)
        by_demand = sensitivity.response.to_outflow * sensitivity.demand_m3s
        jacobians.append(
            np.hstack([estimator.to_resistance(sensitivity), by_demand, gain, np.eye(len(channels))])[rows]
        )
        residuals.append(residual[rows])
        # The group's states differ from the one that stands for them, and the first step is far from linear.
        noise = sensitivity.noise(max(len(group) / 2, 1)) + _FREE**2 * sensitivity.unknown_spread
        noise += np.diag((np.nan_to_num(residual) * (0.05 if first else 0.2)) ** 2)
        noises.append(noise[np.ix_(rows, rows)])
    now = np.concatenate(
        [
            np.log(baseline.resistance_factor),
            np.log(baseline.demand_factors),
            baseline.gain - 1,
            baseline.offset,
        ]
    )
    doubt = _doubts(estimator, records)
    jacobian = np.vstack(jacobians)
    innovation = np.concatenate(residuals) + jacobian @ now
    jacobian *= doubt
    covariance = jacobian @ jacobian.T + block_diag(*noises)
    scale = np.sqrt(covariance.diagonal())
    weights = solve(covariance / np.outer(scale, scale), innovation / scale, assume_a="sym") / scale
    bounds = np.cumsum([len(baseline.resistance_factor), len(baseline.demand_factors), len(channels)])
    resistance, demand, gain, offset = np.split(doubt * (weights @ jacobian), bounds)
    return replace(
        baseline,
        resistance_factor=np.exp(resistance.clip(-_WIDEST_LOG_FACTOR, _WIDEST_LOG_FACTOR)),
        demand_factors=np.exp(demand.clip(-_WIDEST_LOG_FACTOR, _WIDEST_LOG_FACTOR)),
        usual_factor=np.array([np.median(records["factor"])]),
        gain=1 + gain,
        offset=offset,
    )


def _doubts(estimator: Estimator, records: Records) -> Floats:
    baseline, channels = estimator.baseline, estimator.channels
    offset = np.where(channels.is_pressure, OFFSET_DOUBT_M, _LEVEL_OFFSET_DOUBT_M)
    # A logger that is metres out has a wrong elevation, which no pipe should be bent to explain.
    out = np.abs(np.nan_to_num(median_of(records["residual"])) + baseline.offset)
    offset = np.where(channels.is_flow, channels.resolution, np.where(out > 4 * offset, out, offset))
    return np.concatenate(
        [
            np.full(len(baseline.resistance_factor), RESISTANCE_DOUBT),
            np.full(len(baseline.demand_factors), DEMAND_DOUBT),
            np.full(len(channels), GAIN_DOUBT),
            offset,
        ]
    )
