"""Finding the state of a network whose pumps and tanks are not all metered, with no recent frame to go by.

Estimation moves a little at a time. From a bad start it can settle on a wrong state that fits the pressures
nearly as well, such as stopped pumps and next to no demand, and calibration would then make that permanent.
"""

from dataclasses import replace

import numpy as np

from mainswatch.detection.estimation.estimator import Estimator, Fit
from mainswatch.detection.estimation.unknowns import Carried, Inputs
from mainswatch.hydraulics.state import CLOSED

_LEVEL_STEPS = 12


def find_initial_state(
    estimator: Estimator, guess: Inputs, record: np.void, carried: Carried
) -> Inputs | None:
    """Start from each state that the model passes through by itself, and keep the one that fits best.

    Return None if the meters leave nothing to find, or no state can be solved.
    """
    switches, channels, used = estimator.switches, estimator.channels, record["used"]
    metered, gauged = switches.spoken_for(used), channels.gauged_tanks[used[channels.gauges]]
    levels = estimator.unknowns.levels
    if len(metered) == len(guess.settings) and len(gauged) == len(guess.values[levels]):
        return None
    fits = []
    for usual in switches.usual:
        on, values = usual.settings != CLOSED, guess.values.copy()
        on[metered], values[levels] = guess.settings[metered] != CLOSED, usual.tank_level_m
        values[levels][gauged] = guess.values[levels][gauged]
        start = replace(guess, settings=estimator.settings_in(record, on), values=values)
        if fit := _with_free_levels(estimator, start, record, carried):
            fits.append(fit)
    return min(fits, key=estimator.cost).inputs if fits else None


def _with_free_levels(estimator: Estimator, inputs: Inputs, record: np.void, carried: Carried) -> Fit | None:
    """A fit keeps levels near those that it expects, so expect each time what the last one found."""
    fit, trial = None, record.copy()
    for _ in range(_LEVEL_STEPS):
        trial["level_m"] = inputs.values[estimator.unknowns.levels]
        if (fit := estimator.fit(inputs, trial, record["used"], carried, solves=1)) is None:
            break
        inputs = fit.inputs
    return fit
