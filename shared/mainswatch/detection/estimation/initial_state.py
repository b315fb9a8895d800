"""Finding the state of a network whose pumps and tanks are not all metered, with no recent frame to go by.

Following moves a little at a time. From a bad start it can settle on a wrong state that fits the pressures
nearly as well, such as stopped pumps and next to no demand, and calibration would then make that permanent.
"""

from dataclasses import replace

import numpy as np

from mainswatch.detection.estimation.estimator import Estimator, Fit
from mainswatch.hydraulics.state import CLOSED, Conditions

_LEVEL_STEPS = 12


def find_initial_state(estimator: Estimator, guess: Conditions, record: np.void) -> Conditions | None:
    """Start from each state that the model passes through by itself, and keep the one that fits best.

    Return None if the meters leave nothing to find, or no state can be solved.
    """
    switches, channels, used = estimator.switches, estimator.channels, record["used"]
    metered, gauged = switches.spoken_for(used), channels.gauged_tanks[used[channels.gauges]]
    if len(metered) == len(guess.settings) and len(gauged) == len(guess.tank_level_m):
        return None
    fits = []
    for usual in switches.usual:
        on, level_m = usual.settings != CLOSED, usual.tank_level_m.copy()
        on[metered], level_m[gauged] = guess.settings[metered] != CLOSED, guess.tank_level_m[gauged]
        settings = switches.settings(on, estimator.model_s(record["end_s"]))
        if fit := _with_free_levels(
            estimator, replace(guess, settings=settings, tank_level_m=level_m), record
        ):
            fits.append(fit)
    return min(fits, key=estimator.cost).conditions if fits else None


def _with_free_levels(estimator: Estimator, conditions: Conditions, record: np.void) -> Fit | None:
    """A fit keeps levels near those that it expects, so expect each time what the last one found."""
    fit, trial = None, record.copy()
    for _ in range(_LEVEL_STEPS):
        trial["level_m"] = conditions.tank_level_m
        if (fit := estimator.fit(conditions, trial, record["used"], solves=1)) is None:
            break
        conditions = fit.conditions
    return fit
