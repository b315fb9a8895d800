"""From one frame of readings to a record: what the network was doing, and what that leaves unexplained."""

from dataclasses import replace

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.estimation.estimator import Estimator, Fit
from mainswatch.detection.estimation.initial_state import find_initial_state
from mainswatch.detection.estimation.sensitivity import Sensitivity
from mainswatch.detection.estimation.unknowns import Carried, Inputs
from mainswatch.detection.settings import FRAME_S, HOUR_S, SLOT_S, SLOTS
from mainswatch.detection.signals.frames import Frame, mean_of
from mainswatch.hydraulics.state import CLOSED, OPEN

_SLOT_ENDS_S = np.arange(1 - SLOTS, 1.0) * SLOT_S
_JUMP, _SHARED_JUMP = 5.0, 3.0
"""In a sensor's usual steps: for two sensors against the rest, and for all together."""
_DOUBTFUL_FIT, _HOPELESS_FIT = 1.6, 80.0
_LOST_AFTER_S = 6 * HOUR_S
_SWITCH_COST, _SWITCH_COST_UNCALIBRATED, _SWITCH_SHARE = 12.0, 2.0, 0.25
"""What χ² must fall by, in itself and as a share, for an unannounced switch to be believed."""


def fit_frame(
    estimator: Estimator, frame: Frame, trusted: Mask, before: np.void | None, carried: Carried
) -> tuple[np.void, Fit] | None:
    """Explain a frame, given the record of the one before. Return None if the model cannot."""
    start = estimator.switches.initial.settings if before is None else before["settings"]
    heard = ~np.isnan(frame.slots[:, trusted]).all(axis=1)
    on, kept = estimator.switches.shown(np.where(trusted, frame.slots, np.nan), start != CLOSED)
    kept &= heard
    if not kept.any():
        return None
    patterns = estimator.solver.demands.patterns_at(estimator.model_s(frame.end_s) + _SLOT_ENDS_S)
    swings: Floats = np.zeros(frame.slots.shape)
    if guide := estimator.cache.latest:
        swings, kept = _swings(estimator, guide, frame.slots, kept, trusted, patterns)
    record = np.zeros(1, estimator.record_type)[0]
    record["end_s"], record["weight"], record["measured"] = frame.end_s, kept.sum() / heard.sum(), np.nan
    record["local_s"], share = estimator.settings.local_s(frame.end_s), kept / kept.sum()
    measured = mean_of((frame.slots - swings)[kept]) + share @ swings
    record["measured"][: len(trusted)] = measured
    record["used"][: len(trusted)] = trusted & ~np.isnan(measured)
    level_m = _expected_levels(estimator, record, before)
    on &= ~estimator.switches.shut_by_tanks(level_m, record["used"])
    record["level_m"] = level_m.clip(estimator.solver.tanks.min_level_m, estimator.solver.tanks.max_level_m)
    settings = estimator.settings_in(record, on)
    guess = Inputs(share @ patterns, settings, estimator.usual(record, share @ patterns, settings, carried))
    if before is None or frame.end_s - before["end_s"] > _LOST_AFTER_S:
        if found := find_initial_state(estimator, guess, record, carried):
            guess, record["level_m"] = found, found.values[estimator.unknowns.levels]
    elif guide:
        guess = _stepped_ahead(estimator, guide, guess, record, before)
    if (fit := _best_fit(estimator, guess, record, before, carried)) is None:
        return None
    if before is not None:
        _add_fills(estimator, fit, record, before)
    estimator.write(record, fit)
    return record, fit


def _swings(
    estimator: Estimator, guide: Sensitivity, slots: Floats, kept: Mask, trusted: Mask, patterns: Floats
) -> tuple[Floats, Mask]:
    """Return how demand moves each sensor within the frame, and the slots on one side of any jump.

    Taking the swings out keeps a missing reading from biasing its sensor's mean.
    """
    sensors = slots.shape[1]
    swings = (patterns - kept @ patterns / kept.sum()) @ guide.to_patterns[:sensors].T
    step, along = estimator.baseline.usual_step[:sensors], guide.to_demand_factor[:sensors]
    rest = (slots - swings)[kept]
    whole = trusted & ~np.isnan(rest).any(axis=0) & np.isfinite(step)
    rest, unit = (rest - rest.sum(axis=0) / len(rest))[:, whole] / step[whole], along[whole] / step[whole]
    factor = rest @ unit / (unit @ unit + 100.0)
    swings[kept] += factor[:, None] * along
    if len(rest) < 2 or not whole.any():
        return swings, kept
    steps = rest[1:] - rest[:-1]
    jumps = (np.abs(steps - (factor[1:] - factor[:-1])[:, None] * unit) > _JUMP).sum(axis=1) / 2
    if estimator.switches.any_unmetered:
        jumps = np.maximum(jumps, np.sqrt((steps**2).sum(axis=1) / len(unit)) / _SHARED_JUMP)
    if jumps.max() >= 1:
        side, kept = np.arange(len(rest)) > jumps.argmax(), kept.copy()
        kept[kept] = side if 2 * side.sum() >= len(side) else ~side
    return swings, kept


def _expected_levels(estimator: Estimator, record: np.void, before: np.void | None) -> Floats:
    """Read the gauges, and fill the other tanks at the rate that they were filling."""
    channels = estimator.channels
    level_m = estimator.switches.initial.tank_level_m.copy()
    if before is not None:
        level_m = before["level_m"] + before["rising_m_s"] * min(
            record["end_s"] - before["end_s"], 2 * FRAME_S
        )
    read = record["used"][channels.gauges]
    level_m[channels.gauged_tanks[read]] = (record["measured"] - estimator.baseline.offset)[
        channels.gauges[read]
    ]
    return level_m


def _stepped_ahead(
    estimator: Estimator, guide: Sensitivity, guess: Inputs, record: np.void, before: np.void
) -> Inputs:
    """Move the last frame's unknowns on linearly, which mostly saves a solve."""
    anomaly = before["anomaly"].copy()
    anomaly[estimator.unknowns.levels] = 0.0
    values = guess.values + anomaly
    if (before["settings"] == guess.settings).all():
        moved = guide.to_unknowns @ (values - before["values"])
        surprise = record["measured"] - (before["measured"] - before["residual"]) - moved
        values += guide.unknowns(guide.weigh(surprise, record["used"] & before["used"] & ~np.isnan(surprise)))
    return replace(guess, values=values.clip(estimator.unknowns.lowest, estimator.unknowns.highest))


def _best_fit(
    estimator: Estimator, guess: Inputs, record: np.void, before: np.void | None, carried: Carried
) -> Fit | None:
    """Fit, and where that goes badly see whether a pump or valve has switched unannounced."""

    def cost(fit: Fit) -> float:
        if not estimator.switches.any_unmetered:
            return fit.capped_misfit
        misfit = estimator.cost(fit)
        if estimator.calibrated or before is None:
            return misfit
        # Until the offsets are known they hide a pump's state, but not the step as it switches.
        step = record["measured"] - fit.expected - before["residual"]
        moved = fit.anomaly - before["anomaly"]
        moved[estimator.unknowns.levels] = 0.0
        step += fit.sensitivity.to_unknowns @ moved
        return misfit + fit.sensitivity.step_misfit(step, record["used"] & before["used"])

    best = estimator.fit(guess, record, record["used"], carried)
    if (
        best
        and estimator.switches.any_unmetered
        and (pushed := estimator.switches.pushed_open(best.state, record["used"])).any()
    ):
        best = estimator.fit(
            replace(guess, settings=np.where(pushed, OPEN, guess.settings)), record, record["used"], carried
        )
    switch_cost = (_SWITCH_COST if estimator.calibrated else _SWITCH_COST_UNCALIBRATED) / record["used"].sum()
    for _ in range(len(guess.settings)):
        misfit = cost(best) if best else np.inf
        if misfit < (_DOUBTFUL_FIT if estimator.calibrated else switch_cost):
            break
        rival = min(
            _switched_otherwise(estimator, guess, best, record, misfit, carried), key=cost, default=None
        )
        if rival is None or cost(rival) > min(misfit - switch_cost, (1 - _SWITCH_SHARE) * misfit):
            break
        best = rival
    return best


def _switched_otherwise(
    estimator: Estimator, guess: Inputs, best: Fit | None, record: np.void, misfit: float, carried: Carried
) -> list[Fit]:
    start = replace(guess, settings=best.inputs.settings) if best else guess
    switches, on, trials = estimator.switches, start.settings != CLOSED, []
    level_m, flow_m3s = start.values[estimator.unknowns.levels], best.state.flow_m3s if best else None
    for switch in np.flatnonzero(switches.could_change(on, level_m, flow_m3s)):
        meters, others = switches.meters[switches.metered == switch], record["used"].copy()
        metered = others[meters].any()
        if metered and (misfit < _HOPELESS_FIT or not estimator.calibrated):
            continue
        others[meters] = False  # if it has switched, its meter is wrong
        settings = estimator.settings_in(record, on ^ (np.arange(len(on)) == switch))
        trial = estimator.fit(replace(start, settings=settings), record, others, carried, solves=3)
        # A meter is overruled only by a fit that leaves nothing else to explain.
        if trial and (trial.capped_misfit < _DOUBTFUL_FIT or not metered):
            trials.append(trial)
    for way in switches.usual_instead(on, record["used"]) if switches.any_unmetered else []:
        settings = estimator.settings_in(record, way)
        usual = Inputs(start.patterns, settings, estimator.usual(record, start.patterns, settings, carried))
        if trial := estimator.fit(usual, record, record["used"], carried, solves=3):
            trials.append(trial)
    return trials


def _add_fills(estimator: Estimator, fit: Fit, record: np.void, before: np.void) -> None:
    """Add the rates at which the gauged tanks filled between two frames of unbroken running."""
    channels = estimator.channels
    unbroken = record["end_s"] - before["end_s"] == FRAME_S and record["weight"] == before["weight"] == 1
    if not (len(channels.fills) and unbroken and (before["settings"] == fit.inputs.settings).all()):
        return
    volumes = []
    for each in (before, record):
        levels = fit.inputs.values[estimator.unknowns.levels].copy()
        levels[channels.gauged_tanks] = each["measured"][channels.gauges]
        volumes.append(estimator.solver.tanks.volume_m3(levels)[channels.gauged_tanks])
    expected, earlier = (
        fit.expected[channels.fills],
        (before["measured"] - before["residual"])[channels.fills],
    )
    # The rate belongs to the moment between the frames, so move it on by half of the modelled change.
    rate = (volumes[1] - volumes[0]) / FRAME_S + np.where(np.isnan(earlier), 0.0, expected - earlier) / 2
    record["measured"][channels.fills] = rate
    record["used"][channels.fills] = record["used"][channels.gauges] & before["used"][channels.gauges]
