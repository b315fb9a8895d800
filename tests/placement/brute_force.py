"""The definitions, written out literally on small dense tables, to check the real methods against."""

from itertools import combinations

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from mainswatch.influence import FaultMatrix
from mainswatch.placement import Sites

SLIDES = np.array(
    [
        [1, 1, 1, 0, 1, 0, 0, 0],
        [1, 1, 1, 1, 0, 1, 0, 0],
        [1, 1, 0, 1, 1, 0, 0, 1],
        [1, 0, 1, 1, 1, 1, 1, 0],
        [1, 0, 1, 1, 0, 1, 1, 0],
        [0, 1, 1, 1, 1, 0, 1, 1],
        [0, 0, 1, 1, 1, 1, 1, 1],
        [0, 1, 0, 1, 1, 0, 1, 1],
        [0, 0, 1, 1, 0, 1, 1, 1],
        [0, 0, 0, 1, 1, 1, 1, 1],
    ]
)
"""The example in Lina Sela's slides, "Resilience of water systems in wake of disruptions"."""

seeds = st.integers(0, 2**32 - 1)


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def matrix_of(table, length_m=1.0):
    pipes, sites = np.shape(table)
    return FaultMatrix.from_table(table, [f"l{k + 1}" for k in range(pipes)], names(range(sites)), length_m)


def names(columns):
    return [f"S{column + 1}" for column in columns]


def columns(sensors):
    return [int(sensor[1:]) - 1 for sensor in sensors]


def random_table(random, most_pipes=14, most_sites=9, bands=None):
    shape = random.integers(1, most_pipes + 1), random.integers(1, most_sites + 1)
    seen = random.random(shape) < random.uniform(0.1, 0.7)
    return seen * random.integers(1, (bands or random.choice([1, 1, 3])) + 1, shape)


def literal_greedy(elements, cost=1.0):
    """Cover the rows of a table of booleans, taking the first of the columns that cover most."""
    chosen = []
    while (gains := elements.sum(axis=0) / cost).any():
        chosen.append(int(gains.argmax()))
        elements = elements[~elements[:, chosen[-1]]]
    return chosen


def pairs_of(table):
    first, second = np.triu_indices(len(table), 1)
    return table[first] != table[second]


class Case:
    """A random table with a random mix of every option."""

    def __init__(self, seed):
        random = self.random = np.random.default_rng(seed)
        self.table = random_table(random)
        pipes, sites = self.table.shape
        self.goal = str(random.choice(["identify", "identify", "detect"]))
        self.survive = int(random.choice([0, 0, 1, 2]))
        self.weight = random.choice([0, 1, 2, 7], pipes) if random.random() < 0.5 else np.ones(pipes)
        self.weight[0] = self.weight[0] or 1
        costs = [np.ones(sites), random.integers(0, 6, sites) * 250.0, random.uniform(0.1, 3, sites)]
        self.cost = costs[random.integers(3)]
        role = random.choice(["open", "forbidden", "installed"], sites, p=[0.8, 0.1, 0.1])
        role[0] = "open"
        self.open, self.forbidden, self.installed = (
            np.flatnonzero(role == name).tolist() for name in ("open", "forbidden", "installed")
        )

    @property
    def matrix(self):
        return matrix_of(self.table)

    @property
    def options(self):
        cost = dict(zip(self.matrix.site_ids, self.cost, strict=True))
        return {
            "sites": Sites(forbidden=names(self.forbidden), installed=names(self.installed), cost=cost),
            "weights": dict(zip(self.matrix.pipe_ids, self.weight, strict=True)),
            "survive": self.survive,
        }

    def placements(self):
        for count in range(len(self.open) + 1):
            yield from ([*self.installed, *extra] for extra in combinations(self.open, count))

    def requirements(self, from_silence):
        """Return which sites meet each requirement, and its weight."""
        table, weight = self.table[self.weight > 0], self.weight[self.weight > 0]
        if self.goal == "detect":
            return table > 0, weight
        pair_weight = np.outer(weight, weight)[np.triu_indices(len(weight), 1)]
        if from_silence:
            return np.vstack([pairs_of(table), table > 0]), np.concatenate([pair_weight, weight])
        return pairs_of(table), pair_weight

    def loss_function(self, from_silence):
        """Return a function that gives the weight of the requirements that K failures could break."""
        meets, weight = self.requirements(from_silence)
        need = np.minimum(meets[:, self.open + self.installed].sum(axis=1), self.survive + 1)
        return lambda sites: weight[meets[:, list(sites)].sum(axis=1) < need].sum()
