"""Turning the learning period's frames into a baseline."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.estimation.estimator import Estimator, Fit
from mainswatch.detection.estimation.frame_fit import fit_frame
from mainswatch.detection.estimation.history import Records
from mainswatch.detection.estimation.sensitivity import Sensitivity
from mainswatch.detection.settings import DAY_S, FRAME_S, FRAMES_A_DAY, HOUR_S
from mainswatch.detection.signals.frames import Frame, mean_of, usual_steps, without_spikes
from mainswatch.detection.training.baseline import Baseline
from mainswatch.detection.training.calibration import calibrated
from mainswatch.detection.training.noise import with_noise
from mainswatch.detection.training.outlier_days import OutlierDays, find_outlier_days

_ROUNDS, _FIRST_FRAMES = 3, 3 * FRAMES_A_DAY
_MOST_FRAMES = 42 * FRAMES_A_DAY
_LONGEST_INTERVAL_S = 6 * HOUR_S
_OUTLIER = 5.0
_HABIT_RIDGE = 5.0
_FEWEST_FRAMES = 12


class TrainingWindow:
    """The learning period's frames. Gaps do not count towards it."""

    def __init__(self, frames: list[Frame], learn_s: float) -> None:
        self.frames, self._learn_s = frames, learn_s

    def add(self, frame: Frame, sound: Mask) -> None:
        self.frames.append(Frame(frame.end_s, frame.newest_s, np.where(sound, frame.slots, np.nan)))

    def progress(self) -> float:
        gaps_s = np.diff([frame.end_s for frame in self.frames])
        covered_s = FRAME_S + np.where(gaps_s > _LONGEST_INTERVAL_S, FRAME_S, gaps_s).sum()
        return float(covered_s) / self._learn_s

    def are_enough(self) -> bool:
        return (
            self.frames[-1].end_s - self.frames[0].end_s + FRAME_S >= self._learn_s and self.progress() >= 1
        )

    def fit(self, estimator: Estimator) -> tuple[Records, Mask] | None:
        """Give the estimator its baseline. Return the frames as it then explains them, and the sensors learned.

        If the model can explain too few of the frames, drop a day of them, to try again tomorrow.
        """
        heard = np.array([~np.isnan(frame.slots).all(axis=0) for frame in self.frames]).sum(axis=0)
        learned = heard >= max(_FEWEST_FRAMES, heard.max() // 20)
        records = _learn(estimator, self.frames[-_MOST_FRAMES:], learned)
        if records is None:
            self.frames = [frame for frame in self.frames if frame.end_s > self.frames[0].end_s + DAY_S]
            return None
        return records, learned


def _learn(estimator: Estimator, frames: Sequence[Frame], trusted: Mask) -> Records | None:
    baseline = Baseline.assumed(estimator.network, estimator.channels, len(estimator.solver.switches))
    baseline.usual_step[: len(trusted)] = usual_steps(np.array([frame.slots for frame in frames]))
    baseline.learned_s[:] = frames[0].end_s, frames[-1].end_s
    step = estimator.switches.steps_of_glitches(baseline.usual_step[: len(trusted)])
    frames = [replace(frame, slots=without_spikes(frame.slots, step)) for frame in frames]
    estimator.adopt(baseline, calibrated=False)
    outliers = OutlierDays([], [])
    for done in range(_ROUNDS + 1):
        # The first step only has to come near, which a part of the frames is enough for.
        records, fits = _explain(
            estimator, frames if done else frames[len(frames) // 7 :][:_FIRST_FRAMES], trusted, outliers
        )
        if len(records) < (_FEWEST_FRAMES if done else 1):
            return None
        normal = _normal(fits) & outliers.clean(records)
        if done == _ROUNDS:
            break
        if done:
            estimator.baseline = with_noise(
                estimator, _less_daily_means(records[normal]), _sensitivities(fits, normal)
            )
        if done == _ROUNDS - 1:
            outliers = find_outlier_days(estimator, records[normal], _sensitivities(fits, normal))
            normal &= outliers.clean(records)
        estimator.adopt(calibrated(estimator, records[normal], first=not done), calibrated=done > 0)
    estimator.baseline = _with_habits(estimator, records, normal)
    estimator.adopt(with_noise(estimator, records[normal], _sensitivities(fits, normal)))
    records["weight"][~normal] = 0.0
    return records


def _sensitivities(fits: Sequence[Fit], chosen: Mask) -> list[Sensitivity]:
    return [fits[row].sensitivity for row in np.flatnonzero(chosen).tolist()]


def _less_daily_means(records: Records) -> Records:
    """A leak in the learning period must not pass for noise."""
    for day in np.array_split(records, max(len(records) // FRAMES_A_DAY, 1)):
        day["residual"] -= np.nan_to_num(mean_of(day["residual"], day["used"]))
    return records


def _explain(
    estimator: Estimator, frames: Sequence[Frame], trusted: Mask, outliers: OutlierDays
) -> tuple[Records, list[Fit]]:
    records, fits = np.zeros(len(frames), estimator.record_type), list[Fit]()
    for frame in frames:
        if followed := fit_frame(
            estimator,
            frame,
            outliers.trusted(trusted, frame.end_s),
            records[len(fits) - 1] if fits else None,
            None,
        ):
            records[len(fits)] = followed[0]
            fits.append(followed[1])
    return records[: len(fits)], fits


def _normal(fits: Sequence[Fit]) -> Mask:
    misfit = np.array([fit.misfit for fit in fits])
    normal: Mask = misfit <= _OUTLIER * np.quantile(misfit, 0.75)
    return normal


def _with_habits(estimator: Estimator, records: Records, normal: Mask) -> Baseline:
    """Regress what is left on the time of day and the switches, and take it out of the records."""
    terms = np.array([estimator.terms(record["end_s"], record["settings"]) for record in records])
    habits, offset = np.zeros_like(estimator.baseline.habits), np.zeros_like(estimator.baseline.offset)
    for channel, used in enumerate((records["used"] & normal[:, None]).T):
        if used.sum() >= _FEWEST_FRAMES:
            habits[:, channel], offset[channel] = _ridge(terms[used], records["residual"][used, channel])
    records["residual"] -= terms @ habits + offset
    by_clock = terms * (np.arange(terms.shape[1]) < terms.shape[1] - records["settings"].shape[1])
    factor_habits, usual = _ridge(by_clock[normal], records["factor"][normal])
    records["surge"] = records["factor"] - terms @ factor_habits
    return replace(
        estimator.baseline,
        habits=habits,
        usual_factor=np.array([usual]),
        factor_habits=factor_habits,
        offset=estimator.baseline.offset + offset,
    )


def _ridge(terms: Floats, values: Floats) -> tuple[Floats, float]:
    centred = terms - terms.mean(axis=0)
    slopes = np.linalg.solve(centred.T @ centred + _HABIT_RIDGE * np.eye(terms.shape[1]), centred.T @ values)
    return slopes, float(values.mean() - terms.mean(axis=0) @ slopes)
