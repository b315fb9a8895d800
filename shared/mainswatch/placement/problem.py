"""What a planner asks for, checked and turned into numbers."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
from scipy.sparse import csc_array

from mainswatch.arrays import Floats, Indices
from mainswatch.errors import InputError
from mainswatch.influence import FaultMatrix
from mainswatch.wording import unknown

SENSOR_COUNT = "number of sensors"
Goal = Literal["identify", "detect"]
Method = Literal["exact", "greedy"]


@dataclass(frozen=True)
class Sites:
    """Where sensors may go, where they are already, and what each site costs."""

    allowed: Collection[str] | None = None
    """None allows every junction. Installed sites are always allowed."""
    forbidden: Collection[str] = ()
    installed: Collection[str] = ()
    """Kept in every placement, and counted against its budget."""
    cost: Mapping[str, float] = field(default_factory=dict)
    default_cost: float | None = None
    """For the sites with no cost of their own, except that an installed one is paid for and costs 0.

    With neither this nor `cost`, every site costs 1, so that a budget is a count.
    """


@dataclass(frozen=True, eq=False)
class Problem:
    """Sites and pipes are numbered by their places in `bands`, which holds only those that matter."""

    matrix: FaultMatrix
    goal: Goal
    survive: int
    bands: csc_array
    pipes: Indices
    """The row of `matrix` that each pipe came from."""
    columns: Indices
    """The column of `matrix` that each site came from."""
    weight: Floats
    cost: Floats
    installed: list[int]
    is_whole: bool
    """False if the matrix left out sites that the user allows, so that nothing can be proven."""

    @classmethod
    def of(
        cls, matrix: FaultMatrix, goal: Goal, sites: Sites, weights: Mapping[str, float], survive: int
    ) -> "Problem":
        require_choice("goal", goal, get_args(Goal))
        require_count("number of sensors that may fail", survive)
        installed = site_columns(matrix, sites.installed)
        allowed = _allowed_columns(matrix, sites, installed)
        columns = np.array([c for c in allowed if matrix.site_ids[c] not in matrix.left_out], dtype=np.intp)
        weight = pipe_weights(matrix, weights)
        pipes = np.flatnonzero(weight)
        bands = matrix.bands if len(columns) == len(matrix.site_ids) else matrix.bands[:, columns]
        return cls(
            matrix,
            goal,
            min(survive, len(columns)),
            bands if len(pipes) == len(weight) else bands[pipes],
            pipes,
            columns,
            weight[pipes] / weight[pipes].mean(),
            _site_costs(matrix, sites, installed)[columns],
            np.searchsorted(columns, installed).tolist(),
            is_whole=len(columns) == len(allowed),
        )

    @property
    def spending(self) -> str:
        """What is minimised without a budget."""
        return SENSOR_COUNT if np.all(self.cost == 1) else "cost"

    def cost_of(self, sites: Sequence[int]) -> float:
        return float(self.cost[list(sites)].sum())

    def ids(self, sites: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.matrix.site_ids[self.columns[site]] for site in sites)

    def numbers(self, ids: Iterable[str]) -> list[int]:
        return [int(site) for site in np.searchsorted(self.columns, site_columns(self.matrix, ids))]


def site_columns(matrix: FaultMatrix, sites: Iterable[str]) -> list[int]:
    """Return the columns of sites that hold sensors, each once."""
    columns = _places("junction", matrix.site_ids, sites)
    for column in columns:
        if matrix.site_ids[column] in matrix.left_out:
            raise InputError(
                f'The fault matrix left out junction "{matrix.site_ids[column]}" to save memory. '
                "Build it with that junction in `prefer`, or with a higher threshold."
            )
    return columns


def pipe_weights(matrix: FaultMatrix, weights: Mapping[str, float]) -> Floats:
    _require_amounts("weight", weights)
    weight = np.ones(len(matrix.pipe_ids))
    weight[_places("pipe", matrix.pipe_ids, weights)] = list(weights.values())
    if not weight.any():
        raise InputError("Every pipe has weight 0. Give a weight above 0 to the pipes that matter.")
    return weight


def require_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f'The {name} must be {" or ".join(choices)}, not "{value}".')


def require_count(name: str, value: int) -> None:
    if not isinstance(value, int | np.integer) or value < 0:
        raise InputError(f"The {name} must be a whole number, 0 or more, not {value}.")


def _places(kind: str, known: Sequence[str], names: Iterable[str]) -> list[int]:
    wanted = dict.fromkeys(names)
    index = {name: place for place, name in enumerate(known)} if wanted else {}
    try:
        return [index[name] for name in wanted]
    except KeyError as error:
        raise InputError(unknown(kind, error.args[0], known)) from None


def _allowed_columns(matrix: FaultMatrix, sites: Sites, installed: list[int]) -> list[int]:
    ids = matrix.site_ids
    forbidden = set(_places("junction", ids, sites.forbidden))
    if clash := forbidden.intersection(installed):
        raise InputError(f'Junction "{ids[min(clash)]}" is both installed and forbidden. Choose one.')
    listed = range(len(ids)) if sites.allowed is None else _places("junction", ids, sites.allowed)
    if not (allowed := {*listed, *installed} - forbidden):
        raise InputError("No junction is left for a sensor. Allow at least one.")
    return sorted(allowed)


def _site_costs(matrix: FaultMatrix, sites: Sites, installed: list[int]) -> Floats:
    default = 1.0 if sites.default_cost is None else sites.default_cost
    _require_amounts("cost", {**sites.cost, "a site": default})
    cost = np.full(len(matrix.site_ids), float(default))
    if sites.cost or sites.default_cost is not None:
        cost[installed] = 0.0
    cost[_places("junction", matrix.site_ids, sites.cost)] = list(sites.cost.values())
    return cost


def _require_amounts(kind: str, amounts: Mapping[str, float]) -> None:
    for name, amount in amounts.items():
        if not 0 <= amount < np.inf:
            raise InputError(f"The {kind} of {name} is {amount:g}. It must be a number, 0 or more.")
