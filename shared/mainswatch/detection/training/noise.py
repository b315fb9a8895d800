"""Learning how far the residuals stray when nothing is wrong.

Customers' demands vary one by one, which moves neighbouring sensors together in a way that the hydraulics
give. So only a few variances need learning, and not a whole covariance matrix for every state.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import Records
from mainswatch.detection.estimation.sensitivity import Sensitivity
from mainswatch.detection.signals.frames import mean_of
from mainswatch.detection.training.baseline import SPANS, THRESHOLD_FRAMES, Baseline

_ROUNDS = 15
_LEAST_SURGE = 0.015
_POOLED_BLOCKS = 20
"""A channel's own figure is blended with all channels', which counts as this many blocks."""
_THRESHOLD_SIGMAS = 3.0


def with_noise(estimator: Estimator, records: Records, sensitivities: Sequence[Sensitivity]) -> Baseline:
    """Return the baseline with the variances under which these residuals are likeliest."""
    baseline = _single_frames(estimator, records, sensitivities)
    demand, decay = [baseline.demand_variance[0]], [np.ones(len(estimator.channels))]
    for span in SPANS[1:]:
        of_demand, of_channels = _decay(baseline, records, sensitivities, int(span))
        demand.append(min(demand[-1], demand[0] * of_demand))
        decay.append(np.minimum(decay[-1], of_channels))
    residuals = np.where(records["used"], records["residual"], np.nan)
    spread = np.sqrt(np.nan_to_num(mean_of(_block_means(residuals, THRESHOLD_FRAMES) ** 2)))
    return replace(
        baseline,
        demand_variance=np.array(demand),
        own_decay=np.array(decay),
        factor_variance=np.array(
            [_block_means(records["surge"][:, None], s).var() + _LEAST_SURGE**2 for s in SPANS]
        ),
        threshold=_THRESHOLD_SIGMAS * np.maximum(spread, estimator.channels.resolution),
    )


def _single_frames(estimator: Estimator, records: Records, sensitivities: Sequence[Sensitivity]) -> Baseline:
    """Maximise the likelihood by scaling each variance by what it explains over what it should."""
    baseline, floor = estimator.baseline, estimator.channels.resolution**2
    demand, steady, scaled = baseline.demand_variance[0], baseline.steady_variance, baseline.scaled_variance
    batches: dict[tuple[Sensitivity, bytes], list[int]] = {}
    for row, sensitivity in enumerate(sensitivities):
        batches.setdefault((sensitivity, records["used"][row].tobytes()), []).append(row)
    residuals = np.where(records["used"], records["residual"], 0.0) * np.sqrt(records["weight"])[:, None]
    for _ in range(_ROUNDS):
        found, due = np.zeros((2, 3, len(floor)))
        for (sensitivity, _), rows in batches.items():
            covariance = demand * sensitivity.demand_spread + np.diag(steady + scaled * sensitivity.size)
            precision = _precision(covariance + sensitivity.unknown_spread, records["used"][rows[0]])
            scatter = (weighed := residuals[rows] @ precision).T @ weighed
            for total, matrix in ((found, scatter), (due, len(rows) * precision)):
                own = matrix.diagonal()
                total += [(matrix * sensitivity.demand_spread).sum(axis=0), own, own * sensitivity.size]
        demand = max(demand * _ratio(found[0].sum(), due[0].sum()), 1e-4)
        steady = np.maximum(steady * _ratio(found[1], due[1]), floor)
        scaled = scaled * _ratio(found[2], due[2])
    return replace(baseline, demand_variance=demand / SPANS, steady_variance=steady, scaled_variance=scaled)


def _decay(
    baseline: Baseline, records: Records, sensitivities: Sequence[Sensitivity], span: int
) -> tuple[float, Floats]:
    """Return the share of the demand's variance, and of each channel's own, that a mean over `span` keeps."""
    blocks = []
    for rows in np.array_split(np.arange(len(records)), max(len(records) // span, 1)):
        mean = mean_of(records["residual"][rows], records["used"][rows])
        spread = (
            baseline.demand_variance[0] * sum(sensitivities[row].demand_spread for row in rows) / len(rows)
        )
        own = baseline.steady_variance + baseline.scaled_variance * np.mean(
            [sensitivities[r].size for r in rows], 0
        )
        own = own * len(rows) / np.maximum(records["used"][rows].sum(axis=0), 1)
        blocks.append((mean, spread, own, sensitivities[rows[len(rows) // 2]].unknown_spread))
    of_demand, of_channels = 2 / span, np.full(len(baseline.gain), 1 / span)
    for _ in range(_ROUNDS // 2):
        found, due = np.zeros((2, 2, len(of_channels)))
        for mean, spread, own, unknown in blocks:
            precision = _precision(of_demand * spread + np.diag(of_channels * own) + unknown, ~np.isnan(mean))
            weighed = precision @ np.nan_to_num(mean)
            found += [weighed * (spread @ weighed), weighed**2 * own * of_channels]
            due += [(precision * spread).sum(axis=0), precision.diagonal() * own * of_channels]
        of_demand = max(of_demand * float(_ratio(found[0].sum(), due[0].sum())), 1 / span)
        pooled = np.median(of_channels * _ratio(found[1], due[1]))
        blended = (found[1] * of_channels + _POOLED_BLOCKS * pooled) / (due[1] + _POOLED_BLOCKS)
        of_channels = np.maximum(np.maximum(blended, pooled), 1 / span)
    return of_demand, of_channels


def _precision(covariance: Floats, used: Mask) -> Floats:
    precision = np.zeros_like(covariance)
    precision[np.ix_(used, used)] = np.linalg.inv(covariance[np.ix_(used, used)])
    return precision


def _ratio(found: Floats, due: Floats) -> Floats:
    ratio: Floats = np.where(due > 0, np.clip(found / np.where(due > 0, due, 1.0), 0.1, 10.0), 1.0) ** 0.8
    return ratio


def _block_means(values: Floats, span: int) -> Floats:
    return np.array([mean_of(block) for block in np.array_split(values, max(len(values) // span, 1))])
