"""A change that makes or loses no water, and that no one cause fits."""

import numpy as np

from mainswatch.detection.change.evidence import Evidence
from mainswatch.detection.hypotheses.hypothesis import Explanation, Rerouting, Step

_SHARES = (0.3, 1.0)
_SENSORS_NAMED = 3


class Unexplained(Rerouting):
    odds, is_last_resort = 0.05, True

    def explain(self, evidence: Evidence) -> list[Explanation]:
        if evidence.is_quiet:
            return []
        trials = [(evidence.given(share**2 * evidence.unknown_cause), share) for share in _SHARES]
        given, share = max(trials, key=lambda trial: trial[0].log_density)
        return [
            Explanation(
                self, evidence.log_factor(given) - np.log(len(_SHARES)), evidence.misfit(given), size=share
            )
        ]

    def accept(self, explanation: Explanation, step: Step) -> None:
        evidence, channels = step.evidence, step.evidence.estimator.channels
        covariance = explanation.size**2 * evidence.unknown_cause
        offsets = evidence.comparison.by_channel(covariance @ evidence.given(covariance).weighed)
        furthest = np.argsort(-np.abs(offsets) * channels.is_pressure / evidence.estimator.baseline.threshold)
        moved = ", ".join(
            f"{channels.names[k]} {offsets[k]:+.2f} m"
            for k in furthest[:_SENSORS_NAMED]
            if channels.is_pressure[k]
        )
        note = f"Pressures moved, and no leak, valve or sensor explains it: {moved}."
        change = step.change(
            "unexplained", offsets=channels.by_name(offsets), reference_s=step.reference_s, note=note
        )
        change.effect = change.offsets
        step.tracker.add(change)
