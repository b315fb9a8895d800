"""Where leaks are expected before any reading is seen."""

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.network import Network

_SHORTLIST_HOLDS = 0.9


def log_prior(network: Network) -> Floats:
    """Half of all failures are put down to length of pipe, and half to joints and fittings, pipe by pipe."""
    length_m = network.length_m[network.pipes]
    share: Floats = (length_m / length_m.sum() + np.ones_like(length_m) / len(length_m)) / 2
    return np.log(share)


def shortlist(probability: Floats) -> Indices:
    """Return the fewest candidates that hold 90% of the probability, the likeliest first."""
    ranked = np.argsort(-probability, kind="stable")[: np.count_nonzero(probability)]
    return ranked[: probability[ranked].cumsum().searchsorted(_SHORTLIST_HOLDS) + 1]
