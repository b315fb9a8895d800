"""Describing frames by the state that the network was in."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import Records
from mainswatch.detection.settings import METRES_AS_ONE_SWITCH
from mainswatch.hydraulics.state import CLOSED


def features(estimator: Estimator, records: Records, usual: bool = False) -> Floats:
    """Describe each frame so that a switch counts as much as the mean demand does.

    `usual` takes the demand that is usual for the time, which a leak cannot have moved.
    """
    zones = estimator.unknowns.zones
    demand = records["usual_demand_m3s"] if usual else records["values"][:, zones].sum(axis=1)
    demand = demand / max(estimator.baseline.mean[zones].sum(), 1e-6)
    return np.column_stack([demand, records["settings"] != CLOSED, records["level_m"] / METRES_AS_ONE_SWITCH])
