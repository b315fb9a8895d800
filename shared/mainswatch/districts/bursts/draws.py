"""Rises that come and go by themselves, such as a customer filling a tank. A burst must outlast them."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.districts.bursts.profile import HOURS

LONGEST_HOURS = 16
"""What lasts longer is no draw."""
_ONE_DAY_IN = 60
"""The highest day of so many is passed over: it may have been a holiday, or a burst."""
_HIGHER, _LONGER = 0.3, 1.0
"""Where draws are common, the next may be higher and longer than those that were seen, by these shares."""
_COMMON = 0.85
"""Draws are common if this quantile of the days' highest rises is well above that of their deepest falls."""


def draw_limits(residuals: Floats) -> Floats:
    """Return, for 1 hour and each hour more, the rise that a draw may keep up for so long."""
    days = ~np.isnan(residuals).all(axis=1)
    if not days.any():
        return np.zeros(LONGEST_HOURS)
    series = np.nan_to_num(residuals[days]).ravel()
    highest, deepest = _held(series, LONGEST_HOURS), _held(-series, 2)
    usual = int(_COMMON * days.sum())
    one_sided = float(np.clip(highest[1, usual] / max(deepest[1, usual], 1e-12) - 1.5, 0, 1))
    lengths = (np.arange(LONGEST_HOURS) / (1 + one_sided * _LONGER)).astype(int)
    limits: Floats = (1 + one_sided * _HIGHER) * highest[lengths, -1 - days.sum() // _ONE_DAY_IN]
    return limits


def _held(series: Floats, longest: int) -> Floats:
    """Return, for 1 hour and each hour more, the most that each day kept up for so long, in rising order."""
    held = np.zeros((longest, len(series)))
    held[0] = series
    for hours in range(1, longest):
        np.minimum(held[hours - 1, :-hours], series[hours:], out=held[hours, :-hours])
    return np.sort(np.ascontiguousarray(held.reshape(longest, -1, HOURS).T).max(axis=0).T, axis=1)


def outlasts(residuals: Floats, limits: Floats, fewest_hours: int) -> bool:
    """Say whether the last of these hours have stayed higher than a draw would."""
    held = np.minimum.accumulate(residuals[~np.isnan(residuals)][::-1])
    return len(held) > len(limits) or bool((held > limits[: len(held)])[fewest_hours - 1 :].any())
