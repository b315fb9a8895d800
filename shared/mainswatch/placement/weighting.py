"""A local search for cheap covers, in which a row that stays unmet weighs ever more.

It finds in a moment what the solver would branch for minutes to find, and leaves it only the proof.
"""

import random
from collections.abc import Sequence
from itertools import pairwise

from scipy.sparse import csr_array

from mainswatch.arrays import Floats
from mainswatch.placement.clock import Clock
from mainswatch.placement.requirements import Rows

_SITES_COMPARED = 40


def cheaper_cover(rows: Rows, cost: Floats, start: Sequence[int], patience: int, clock: Clock) -> list[int]:
    """Improve on `start`, which meets every row, until `patience` steps in a row find nothing cheaper."""
    cover = _Cover(rows, cost, start)
    best, least, last_found = list(start), cover.spent, 0
    added = step = -1
    while (step := step + 1) < last_found + patience and clock.left_s:
        if not cover.unmet and cover.spent < least * (1 - 1e-9):
            best, least, last_found = list(cover.chosen), cover.spent, step
        if cover.unmet:
            cover.flip(added := cover.best_to_add(), step)
        while cover.chosen and cover.spent >= least * (1 - 1e-9):
            cover.flip(cover.best_to_drop(spared=added), step)
        cover.weigh_unmet_rows()
    return best


def _lists(matrix: csr_array) -> list[list[int]]:
    indices = matrix.indices.tolist()
    return [indices[start:end] for start, end in pairwise(matrix.indptr.tolist())]


class _Cover:
    """Kept in plain lists, as each step touches too few numbers for arrays to pay."""

    def __init__(self, rows: Rows, cost: Floats, start: Sequence[int]) -> None:
        self._sites_of, self._rows_of = _lists(rows.sites), _lists(rows.sites.T.tocsr())
        self._cost = cost.clip(min=1e-12).tolist()
        self._random = random.Random(0)
        self.chosen = list(start)
        self.spent = sum(self._cost[site] for site in start)
        self.unmet: list[int] = []
        self._lacking = rows.lacking(start).tolist()
        self._weight = [1] * len(rows)
        self._is_chosen = [False] * len(cost)
        self._flipped_at = [-1] * len(cost)
        self._at_stake = [0] * len(cost)
        """The weight that flipping each site would meet, or leave unmet."""
        for site in start:
            self._is_chosen[site] = True
            self._at_stake[site] = sum(self._lacking[row] == 0 for row in self._rows_of[site])

    def best_to_add(self) -> int:
        sites = [
            site for site in self._sites_of[self._random.choice(self.unmet)] if not self._is_chosen[site]
        ]
        newest = max(self._flipped_at[site] for site in sites)
        rested = [site for site in sites if self._flipped_at[site] < newest] or sites
        return max(
            rested, key=lambda site: (self._at_stake[site] / self._cost[site], -self._flipped_at[site])
        )

    def best_to_drop(self, spared: int) -> int:
        sites = self.chosen
        if len(sites) > 2 * _SITES_COMPARED:
            sites = self._random.choices(sites, k=_SITES_COMPARED)
        at_stake, cost, flipped_at = self._at_stake, self._cost, self._flipped_at
        return min(sites, key=lambda site: (site == spared, at_stake[site] / cost[site], flipped_at[site]))

    def flip(self, site: int, step: int) -> None:
        adding = not self._is_chosen[site]
        change = -1 if adding else 1
        at_stake, is_chosen, own_stake = self._at_stake, self._is_chosen, self._at_stake[site]
        for row in self._rows_of[site]:
            self._lacking[row] += change
            # Between lacking 1 and 0 a row matters to the sites left out; between 0 and −1, to those chosen.
            upper = self._lacking[row] + adding
            if upper in (0, 1):
                for other in self._sites_of[row]:
                    if is_chosen[other] == (upper == 0):
                        at_stake[other] += change * self._weight[row]
            if upper == 1:
                (self.unmet.remove if adding else self.unmet.append)(row)
        at_stake[site], is_chosen[site], self._flipped_at[site] = own_stake, adding, step
        (self.chosen.append if adding else self.chosen.remove)(site)
        self.spent -= change * self._cost[site]

    def weigh_unmet_rows(self) -> None:
        for row in self.unmet:
            self._weight[row] += 1
            for site in self._sites_of[row]:
                self._at_stake[site] += 1
