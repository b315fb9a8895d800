"""A checked plan, in the user's ids."""

from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any


@dataclass(frozen=True)
class Installment:
    """The counts are of what was cut off at first and is connected so far."""

    pipes: tuple[str, ...]
    cost: float
    customers_served: int
    areas_served: int
    utility: float


@dataclass(frozen=True)
class Unserved:
    """A customer or an area that no plan can serve."""

    kind: str
    id: str
    reason: str


@dataclass(frozen=True)
class Plan:
    method: str
    pipes: tuple[str, ...]
    cost: float
    lower_bound: float
    optimal: bool
    statistics: dict[str, int]
    unserved: tuple[Unserved, ...]
    warnings: tuple[str, ...]
    installments: tuple[Installment, ...] | None = None
    """None without a budget."""
    seqplan_utility: float | None = None
    utility_bound: float | None = None

    @property
    def gap(self) -> float:
        """The share of the cost that a better plan might still save."""
        return 1 - self.lower_bound / self.cost if self.cost else 0.0

    @property
    def installment_of(self) -> dict[str, int]:
        """Each pipe's installment, from 1, in the order of building. With no budget all are in the first."""
        stages = [step.pipes for step in self.installments] if self.installments else [self.pipes]
        return {pipe: number for number, stage in enumerate(stages, start=1) for pipe in stage}

    def efficiency(self, over: int = 0) -> float:
        """Return the mean of the customers served. To compare plans, take both `over` the longer's length."""
        served = [installment.customers_served for installment in self.installments or ()]
        return fmean(served + served[-1:] * (over - len(served))) if served else 0.0

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = {
            "version": 1,
            "method": self.method,
            "cost": self.cost,
            "lower_bound": self.lower_bound,
            "optimal": self.optimal,
            "gap": self.gap,
            "pipes": list(self.pipes),
            "threatened_pipes": self.statistics["threatened_pipes"],
            "statistics": dict(self.statistics),
            "unserved": [asdict(unserved) for unserved in self.unserved],
            "warnings": list(self.warnings),
        }
        if self.installments is not None:
            document["installments"] = [
                asdict(step) | {"pipes": list(step.pipes)} for step in self.installments
            ]
            document["efficiency"] = self.efficiency()
            document["mean_utility"] = fmean([step.utility for step in self.installments] or [0.0])
            document["seqplan_utility"] = self.seqplan_utility
            document["utility_bound"] = self.utility_bound
        return document
