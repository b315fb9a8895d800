"""The deployed sensors' fault matrix: which of them a leak in each pipe would move past their thresholds."""

from collections.abc import Sequence

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.influence.matrix import FaultMatrix
from mainswatch.network import Network


def fault_matrix(
    network: Network, sensor_ids: Sequence[str], effects: Floats, thresholds: Floats
) -> FaultMatrix:
    """`effects` has a row for each sensor and a column for each pipe."""
    return FaultMatrix.from_table(
        np.abs(effects.T) >= thresholds, network.pipe_ids, sensor_ids, network.length_m[network.pipes]
    )
