"""Learning how the residuals and the unknowns follow the time of day, the weekend and the switches."""

from dataclasses import dataclass, replace

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import Records
from mainswatch.detection.settings import FRAMES_A_DAY
from mainswatch.detection.training.baseline import Baseline, seasonal_terms

_RIDGE = 5.0
_FEWEST_FRAMES = 12


@dataclass(frozen=True, eq=False)
class _Fit:
    coefficients: Floats
    gain: float
    offset: float
    freedom: float
    """The share of the frames that the fit has left free to show the noise."""


def with_usual_values(estimator: Estimator, records: Records, normal: Mask) -> Baseline:
    """Fit the unknowns' usual values, and count the records' anomalies from them."""
    baseline, unknowns, terms = estimator.baseline, estimator.unknowns, _terms(records)
    modelled = unknowns.modelled(records["patterns"])
    before = baseline.usual(modelled, terms)
    fits = [
        _fit(terms[normal], values, model)
        for values, model in zip((before + records["anomaly"])[normal].T, modelled[normal].T, strict=True)
    ]
    baseline = replace(
        baseline,
        usual_seasonal=np.array([fit.coefficients for fit in fits]).T,
        usual_gain=np.array([fit.gain for fit in fits]),
        usual_offset=np.array([fit.offset for fit in fits]),
        mean=records["values"][normal].mean(axis=0),
    )
    usual = baseline.usual(modelled, terms)
    records["anomaly"] += before - usual
    records["anomaly"][:, unknowns.levels] = 0.0
    records["usual_demand_m3s"] = usual[:, unknowns.zones].sum(axis=1)
    return baseline


def with_seasonal_residuals(baseline: Baseline, records: Records, normal: Mask) -> Baseline:
    """Fit what is left in each channel, and take it out of the records."""
    terms, seasonal, offset = (
        _terms(records),
        np.zeros_like(baseline.seasonal),
        np.zeros_like(baseline.offset),
    )
    for channel, used in enumerate((records["used"] & normal[:, None]).T):
        if used.sum() >= _FEWEST_FRAMES:
            fit = _fit(terms[used], records["residual"][used, channel])
            seasonal[:, channel], offset[channel] = fit.coefficients, fit.offset
    records["residual"] -= terms @ seasonal + offset
    return replace(baseline, seasonal=baseline.seasonal + seasonal, offset=baseline.offset + offset)


def less_seasons(records: Records) -> Records:
    """Return a copy with only the noise in its residuals and anomalies."""
    records, terms = records.copy(), _terms(records)
    for field, used in (
        ("residual", records["used"]),
        ("anomaly", np.ones(records["anomaly"].shape, dtype=bool)),
    ):
        for column, rows in zip(records[field].T, used.T, strict=True):
            if rows.sum() >= _FEWEST_FRAMES:
                fit = _fit(terms[rows], column[rows])
                column[rows] = (column[rows] - terms[rows] @ fit.coefficients - fit.offset) / np.sqrt(
                    fit.freedom
                )
    return records


def _terms(records: Records) -> Floats:
    return np.array(
        [seasonal_terms(*each) for each in zip(records["local_s"].tolist(), records["settings"], strict=True)]
    )


def _fit(terms: Floats, values: Floats, modelled: Floats | None = None) -> _Fit:
    """Fit the smooth terms, and then as much of each half hour's own mean as stands out from the noise."""
    marks, smooth = terms[:, :FRAMES_A_DAY], terms[:, FRAMES_A_DAY:]
    spread = 0.0 if modelled is None else float(modelled.std())
    # In these units the ridge holds the model's own pattern back least.
    unit = spread / 10 if modelled is not None and spread > 1e-6 * abs(modelled.mean()) else np.inf
    columns = np.column_stack([smooth, np.zeros(len(values)) if modelled is None else modelled / unit])
    centred = columns - columns.mean(axis=0)
    inverse = np.linalg.inv(centred.T @ centred + _RIDGE * np.eye(columns.shape[1]))
    slopes = inverse @ (centred.T @ values)
    left = values - values.mean() - centred @ slopes
    count = np.maximum(marks.sum(axis=0), 1)
    means = left @ marks / count
    seen = marks.any(axis=0)
    # Slow noise moves all the half hours of a day alike, so it does not blur their differences.
    within = float(np.diff(left - marks @ means).var()) * len(left) / max(len(left) - seen.sum(), 1)
    between = max(float((means**2 - within / count)[seen].mean()), 0.0) * (count.max() > 2)
    kept = between / (between + within / count + 1e-30) * seen
    used = 1 + len(slopes) - _RIDGE * inverse.trace() + kept.sum()
    return _Fit(
        np.concatenate([kept * means, slopes[:-1]]),
        float(slopes[-1] / unit),
        float(values.mean() - columns.mean(axis=0) @ slopes),
        max(1 - used / len(values), 0.3),
    )
