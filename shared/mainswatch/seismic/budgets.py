"""The money for each installment. What one leaves unspent carries over."""

import math
from dataclasses import dataclass

from mainswatch.errors import InputError

MOST_INSTALLMENTS = 1000


@dataclass(frozen=True)
class Budgets:
    """The last amount repeats until the plan is paid for."""

    amounts: tuple[float, ...]

    def until(self, count: int) -> float:
        """Return the sum of the first `count` budgets."""
        repeats = max(0, count - len(self.amounts))
        return math.fsum([*self.amounts[:count], repeats * self.amounts[-1]])

    def cumulative(self, cost: float) -> list[float]:
        """Return the money available by each installment, up to the first that completes the plan."""
        if affordable(self.until(MOST_INSTALLMENTS)) < cost:
            raise InputError(
                f"An installment budget of {self.amounts[-1]:g} would split a plan that costs {cost:g} "
                f"into over {MOST_INSTALLMENTS} installments. Give a larger one, in the unit of the costs."
            )
        totals: list[float] = []
        while cost > (totals[-1] if totals else 0):
            totals.append(affordable(self.until(len(totals) + 1)))
        return totals


def affordable(budget: float) -> float:
    """Allow for rounding, so that 0.3 pays for 0.1 and 0.2."""
    return budget * (1 + 1e-14)
