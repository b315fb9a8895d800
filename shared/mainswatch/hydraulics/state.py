"""What a network is solved for, and what comes out."""

from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats, Indices, Mask

CLOSED, OPEN = -np.inf, np.inf
"""Settings that shut a link, or open it with no regulation."""

_FIRST_OPEN_STATUS, _REGULATING_STATUS = 3, 4


@dataclass(frozen=True, eq=False)
class Conditions:
    """Everything that fixes a steady state."""

    patterns: Floats
    """The present multiplier of each of the model's patterns."""
    tank_level_m: Floats
    settings: Floats
    """For each of `Solver.switches`: CLOSED, OPEN, a pump's speed, or a valve's setting in model units."""
    demand_factor: float = 1.0
    leaks_m3s: Floats | None = None
    """An extra outflow at each node."""


@dataclass(frozen=True, eq=False)
class State:
    """A solved network, in SI."""

    conditions: Conditions
    head_m: Floats
    flow_m3s: Floats
    status: Indices
    """EPANET's detailed status of each link."""
    outflow_slope: Floats
    """How fast each node's outflow rises with its head, through emitters or pressure-driven demand."""
    converged: bool

    @property
    def is_open(self) -> Mask:
        return self.status >= _FIRST_OPEN_STATUS

    @property
    def is_regulating(self) -> Mask:
        regulating: Mask = self.status == _REGULATING_STATUS
        return regulating
