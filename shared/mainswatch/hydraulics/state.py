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
    """For each of `Solver.switches`: CLOSED, OPEN, a pump's speed, or a valve's setting in SI."""
    zone_factors: Floats | None = None
    """What multiplies the demands of each of the solver's zones."""
    leaks_m3s: Floats | None = None
    """An extra outflow at each node."""
    head_shift_m: Floats | None = None
    """How far each reservoir stands above the head that the model gives it."""
    trims: Floats | None = None
    """What is added to the setting of each of `Solver.adjustable`."""
    toggled: tuple[int, ...] = ()
    """Links that are shut although the model has them open, or the other way round. None is a switch."""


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
