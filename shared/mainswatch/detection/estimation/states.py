"""Describing frames by the state that the network was in."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import Records
from mainswatch.detection.settings import METRES_AS_ONE_SWITCH
from mainswatch.hydraulics.state import CLOSED


def features(estimator: Estimator, records: Records) -> Floats:
    """Describe each frame so that a switch counts as much as the mean demand does."""
    demand = records["demand_m3s"] / max(estimator.mean_demand_m3s, 1e-6)
    return np.column_stack([demand, records["settings"] != CLOSED, records["level_m"] / METRES_AS_ONE_SWITCH])
