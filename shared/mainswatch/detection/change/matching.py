"""Finding, for each frame, the earlier frames that it should be compared with."""

import numpy as np
from scipy.spatial.distance import cdist

from mainswatch.arrays import Floats
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import Records
from mainswatch.detection.estimation.states import features
from mainswatch.detection.settings import DAY_S
from mainswatch.detection.tracking.known import Known

_CLOCK, _WEEKEND, _A_DAY_OLDER, _MUCH_OLDER, _OTHER_REGIME, _OTHER_SENSOR = 0.45, 0.1, 0.02, 0.5, 0.15, 0.04
"""What each difference counts for, where a switch counts 1. An hour of the clock is then 0.12."""
_WANTED, _NARROWEST, _WIDEST = 6, 0.1, 0.25
"""The bandwidth is set to take in so many frames, within these bounds."""


def match_weights(estimator: Estimator, known: Known, later: Records, earlier: Records) -> Floats:
    """Return a row of weights on the earlier frames for each later one. Each row sums to 1."""

    def described(records: Records) -> Floats:
        angle = 2 * np.pi * records["local_s"] / DAY_S
        weekend = records["local_s"] % (7 * DAY_S) >= 5 * DAY_S
        when = [_CLOCK * np.sin(angle), _CLOCK * np.cos(angle), _WEEKEND * weekend]
        heard = _OTHER_SENSOR * records["used"][:, : len(estimator.channels.sensors)]
        regimes = _OTHER_REGIME * known.regimes(records["end_s"])
        return np.column_stack([features(estimator, records, usual=True), *when, regimes, heard])

    age = np.minimum(_A_DAY_OLDER * (earlier["end_s"][-1] - earlier["end_s"]) / DAY_S, _MUCH_OLDER)
    apart = cdist(described(later), described(earlier), "sqeuclidean") + age**2
    apart -= apart.min(axis=1, keepdims=True)
    last_wanted = min(_WANTED, len(earlier)) - 1
    width = (np.partition(apart, last_wanted, axis=1)[:, last_wanted] / 2).clip(_NARROWEST**2, _WIDEST**2)
    weights = np.exp(-apart / (2 * width[:, None]))
    weights *= (weights > 0.05) * earlier["weight"]
    matched: Floats = weights / weights.sum(axis=1, keepdims=True)
    return matched
