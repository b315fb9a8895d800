"""The size of a lasting step in a series of residuals, for each hour at which it may have begun.

This is generalised least squares. Ordinary demand errs in ways that are learned, such as a whole day being
high or a morning peak coming late, and a step is believed as far as it is unlike those.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainswatch.arrays import Floats
from mainswatch.districts.bursts.profile import HOURS, RECENT_DAYS

WINDOW = 3 * HOURS
"""Today and the two days before."""
CONTEXT = 6
"""A step needs so many hours of the window before it."""
_HALF_LIFE_DAYS = 21.0
_CLIP = 3.0
"""In standard deviations. A larger residual counts as this when the noise is learned."""
_SHARES = 0.35, 0.6
"""Of the correlation: what was seen around the same time of day, and what was seen at any time."""
_HOLIDAY, _SHIFT = 0.1, 0.02
"""The variance of how far a day is a Sunday, and of how many hours late it runs."""
_NEXT, _BEFORE = (np.arange(HOURS) + 1) % HOURS, np.arange(HOURS) - 1
_LAG = np.abs(np.subtract.outer(np.arange(WINDOW), np.arange(WINDOW)))
_FEW_DAYS, _DAY_SWING = 6, 2 * np.exp(-_LAG / HOURS)
"""With so few days the variance is doubled, and whole days are taken to swing together."""
_AFTER = np.tril(np.ones((WINDOW, WINDOW)))
"""Column k is a step of 1 that begins in hour k."""


@dataclass(frozen=True)
class Steps:
    """Rows are the hours up to which the readings are used, and columns the hours of onset."""

    size: Floats
    error: Floats
    """The size's standard error."""
    hours: Floats
    """How many readings there are since the onset."""


def noise_covariance(residuals: Floats, floor: float) -> Floats:
    """Return the covariance over the window, from whole days' residuals. `floor` is the least deviation."""
    residuals = residuals[-RECENT_DAYS:]
    known = ~np.isnan(residuals)
    age = np.cumsum(known.sum(axis=1)[::-1] > 0)[::-1]
    recency = 0.5 ** (age / _HALF_LIFE_DAYS)
    weight, values = known * recency[:, None], np.nan_to_num(residuals)

    def by_hour(table: Floats) -> Floats:
        total, count = (weight * table).sum(axis=0), weight.sum(axis=0)
        pooled = total.sum() / max(count.sum(), 1e-9)
        total, count = (each + (np.roll(each, 1) + np.roll(each, -1)) / 3 for each in (total, count))
        mean: Floats = (total + pooled) / (count + 1)
        return mean

    deviation = np.maximum(1.25 * by_hour(np.abs(values)), floor)
    for _ in range(2):
        deviation = np.maximum(np.sqrt(by_hour(np.minimum(values**2, (_CLIP * deviation) ** 2))), floor)
    series = (np.clip(values / deviation, -_CLIP, _CLIP) * np.sqrt(recency)[:, None]).ravel()
    windows = sliding_window_view(np.pad(series, WINDOW), WINDOW)
    near = windows[np.isin(np.arange(len(windows)) % HOURS, (0, 1, 2, HOURS - 1, HOURS - 2))]
    local = near.T @ near + 1e-9 * np.eye(WINDOW)
    local /= np.sqrt(np.outer(local.diagonal(), local.diagonal()))
    by_lag = windows[WINDOW : WINDOW + len(series)].T @ series
    anytime = (by_lag / max(by_lag[0], 1e-9))[_LAG]
    correlation = _SHARES[0] * local + _SHARES[1] * anytime
    np.fill_diagonal(correlation, 1.0)
    deviation, days = np.tile(deviation, WINDOW // HOURS), max(int(age[0]), 1)
    # A few days show little of how demand can vary.
    doubt = (_FEW_DAYS / days) ** 2
    covariance: Floats = (correlation * (1 + doubt / 2) + doubt / 2 * _DAY_SWING) * np.outer(
        deviation, deviation
    )
    return covariance


def with_calendar(covariance: Floats, expected: Floats, on_sunday: Floats) -> Floats:
    """Allow for each day being a holiday, or running to another clock. Both have a row for each day."""
    covariance = covariance.copy()
    slopes = expected[:, _NEXT] - expected[:, _BEFORE]
    slopes[np.isnan(slopes)] = 0.0
    ways = np.stack([_HOLIDAY**0.5 * on_sunday, _SHIFT**0.5 / 2 * slopes], axis=2)
    for day, own in enumerate(ways @ ways.swapaxes(1, 2)):
        covariance[day * HOURS : (day + 1) * HOURS, day * HOURS : (day + 1) * HOURS] += own
    return covariance


def scan(residuals: Floats, covariance: Floats) -> Steps:
    """Fit every step. A row rests on no later residual, so later ones may be given or not."""
    known = ~np.isnan(residuals)
    if not known.all():
        covariance = np.where(np.outer(known, known), covariance, np.diag(covariance.diagonal()))
        residuals = np.where(known, residuals, 0.0)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance)) * _AFTER * known
    steps = whiten @ _AFTER
    information = np.maximum((steps**2).cumsum(axis=0), 1e-30)
    size = (steps * (whiten @ residuals)[:, None]).cumsum(axis=0) / information
    return Steps(size, 1 / np.sqrt(information), (_AFTER * known[:, None]).cumsum(axis=0) * known)
