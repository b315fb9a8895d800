"""Costs as whole numbers, so that a proof never rests on a rounded sum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.seismic.solution import Solution

_LARGEST_EXACT = 2.0**49  # leaves room for sums of several plans within a float's 53 bits
_MOST_DECIMALS = 9
_RELATIVE_STEP = 5e-10
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class CostUnits:
    """Costs with a few decimals are counted exactly. Others are rounded down, which keeps bounds true."""

    cost: Floats
    whole: Floats
    """Each pipe's cost in units."""
    unit: float
    exact: bool

    @classmethod
    def of(cls, cost: Floats, ceiling: float) -> "CostUnits":
        """Choose the unit, given the cost of some valid plan."""
        usable = cost <= ceiling
        for decimals in range(_MOST_DECIMALS + 1):
            scale = 10.0**decimals
            whole = np.round(cost[usable] * scale)
            if ceiling * scale < 2.0**53 and np.array_equal(whole / scale, cost[usable]):
                divisor = max(1, int(np.gcd.reduce(whole.astype(np.int64))))
                if ceiling * scale / divisor <= _LARGEST_EXACT:
                    units = np.full(len(cost), math.ceil(ceiling * scale / divisor) + 1.0)
                    units[usable] = whole / divisor
                    return cls(cost, units, divisor / scale, exact=True)
        unit = max(2.0 ** math.ceil(math.log2(ceiling)) / _LARGEST_EXACT, math.ulp(0.0))
        return cls(cost, np.floor(np.minimum(cost, 2 * ceiling) / unit), unit, exact=False)

    def cutoff(self, best: float) -> float:
        """Return the most that a plan may cost, in units, to count as better than `best`."""
        return best - (1 if self.exact else max(1, math.floor(best * _RELATIVE_STEP)))

    def solution(self, pipes: Sequence[int], bound: float, warnings: tuple[str, ...] = ()) -> Solution:
        """Judge a plan against a bound in units."""
        chosen = sorted(pipes)
        cost = math.fsum(self.cost[chosen])
        lower_bound = min(cost, max(0, math.ceil(bound)) * self.unit)
        if self.exact:
            optimal = math.ceil(bound) >= self.whole[chosen].sum()
        else:
            # Beside one enormous cost, the tolerance could hide whole pipes.
            gap = cost - lower_bound
            optimal = gap <= _TOLERANCE * cost and gap + math.ulp(cost) < self.cost[chosen].min() / 2
        return Solution(tuple(chosen), cost if optimal else lower_bound, bool(optimal), warnings=warnings)


def lp_scale(largest: float) -> float:
    """Return the power of two that brings costs in units down to where HiGHS's tolerances suit them."""
    return float(2 ** max(0, math.ceil(math.log2(max(1, largest))) - 20))
