"""Turning the learning period's frames into a baseline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mainswatch.arrays import Mask
from mainswatch.detection.estimation.estimator import Estimator, Fit
from mainswatch.detection.estimation.frame_fit import fit_frame
from mainswatch.detection.estimation.history import Records
from mainswatch.detection.estimation.unknowns import NOTHING
from mainswatch.detection.settings import DAY_S, FRAME_S, FRAMES_A_DAY, HOUR_S
from mainswatch.detection.signals.frames import Frame, usual_steps, without_spikes
from mainswatch.detection.training.baseline import Baseline
from mainswatch.detection.training.calibration import Calibrator
from mainswatch.detection.training.noise_fit import with_noise
from mainswatch.detection.training.outlier_days import OutlierDays, find_outlier_days
from mainswatch.detection.training.report import calibration_report, error_of_model_m
from mainswatch.detection.training.seasonal import with_seasonal_residuals, with_usual_values
from mainswatch.events.diagnostics import Calibration

_FIRST_FRAMES = 3 * FRAMES_A_DAY
_MOST_FRAMES = 42 * FRAMES_A_DAY
_LONGEST_INTERVAL_S = 6 * HOUR_S
_OUTLIER = 5.0
_FEWEST_FRAMES = 12


@dataclass(frozen=True, eq=False)
class Trained:
    records: Records
    """The frames, as the estimator then explains them."""
    learned: Mask
    """The sensors that were heard often enough."""
    calibration: Calibration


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

    def fit(self, estimator: Estimator) -> Trained | None:
        """Give the estimator its baseline.

        If the model can explain too few of the frames, drop a day of them, to try again tomorrow.
        """
        heard = np.array([~np.isnan(frame.slots).all(axis=0) for frame in self.frames]).sum(axis=0)
        learned = heard >= max(_FEWEST_FRAMES, heard.max() // 20)
        trained = _learn(estimator, self.frames[-_MOST_FRAMES:], learned)
        if trained is None:
            self.frames = [frame for frame in self.frames if frame.end_s > self.frames[0].end_s + DAY_S]
        return trained


def _learn(estimator: Estimator, frames: Sequence[Frame], trusted: Mask) -> Trained | None:
    baseline = Baseline.assumed(estimator.solver, estimator.channels, estimator.unknowns)
    baseline.usual_step[: len(trusted)] = usual_steps(np.array([frame.slots for frame in frames]))
    step = estimator.switches.steps_of_glitches(baseline.usual_step[: len(trusted)])
    frames = [replace(frame, slots=without_spikes(frame.slots, step)) for frame in frames]
    estimator.adopt(baseline, calibrated=False)
    outliers, calibrator = OutlierDays([], []), Calibrator(estimator)

    # The first round only has to come near, which a part of the frames is enough for.
    records, fits = _explain(estimator, frames[len(frames) // 7 :][:_FIRST_FRAMES], trusted, outliers)
    if not len(records):
        return None
    error_before_m, normal = error_of_model_m(estimator, records), _normal(records)
    estimator.adopt(with_usual_values(estimator, records, normal), calibrated=False)
    calibrator.fit(records[normal], steps=3)

    for last in (False, True):
        records, fits = _explain(estimator, frames, trusted, outliers)
        if len(records) < _FEWEST_FRAMES:
            return None
        normal = _normal(records)
        estimator.baseline = with_usual_values(estimator, records, normal)
        if last:
            outliers = find_outlier_days(
                estimator, records[normal], [fits[k].sensitivity for k in np.flatnonzero(normal)]
            )
            normal &= outliers.clean(records)
        estimator.adopt(with_noise(estimator, records[normal], search=False, days_alone=not last))
        calibrator.fit(records[normal], steps=2, look_for_shut=last)

    records, _ = _explain(estimator, frames, trusted, outliers)
    if len(records) < _FEWEST_FRAMES:
        return None
    records["weight"][~(_normal(records) & outliers.clean(records))] = 0.0
    report = calibration_report(estimator, records[records["weight"] > 0], calibrator.shut, error_before_m)
    learn_seasons_and_noise(estimator, records, records["weight"] > 0)
    return Trained(records, trusted, report)


def learn_seasons_and_noise(estimator: Estimator, records: Records, normal: Mask) -> None:
    """Learn from the normal records, and bring all of them up to date."""
    estimator.baseline = with_seasonal_residuals(
        with_usual_values(estimator, records, normal), records, normal
    )
    estimator.adopt(with_noise(estimator, records[normal]))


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
            NOTHING,
        ):
            records[len(fits)] = followed[0]
            fits.append(followed[1])
    return records[: len(fits)], fits


def _normal(records: Records) -> Mask:
    misfit = records["misfit"][:, 0]
    normal: Mask = misfit <= _OUTLIER * max(float(np.quantile(misfit, 0.75)), 0.1)
    return normal
