"""Local search for the placement that loses least within limits."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.placement.clock import Clock
from mainswatch.placement.confusion import Confusion
from mainswatch.placement.greedy import BUDGET_TOLERANCE, per_cost
from mainswatch.placement.objectives import Objective

NEGLIGIBLE = 1e-14
_MOST_SHAKES = 40


@dataclass(frozen=True, eq=False)
class Limits:
    """Each site uses some of each thing (a row of `use`), of which there is only `capacity`."""

    use: Floats
    capacity: Floats
    fixed: list[int]
    """Sites that must keep their sensors."""

    def affordable(self, sites: Sequence[int]) -> Mask:
        """Return the other sites that one more sensor could go to."""
        left = self.capacity * (1 + BUDGET_TOLERANCE) - self.use[:, list(sites)].sum(axis=1)
        fits: Mask = np.all(self.use <= left[:, None], axis=0)
        fits[list(sites)] = False
        return fits

    def admit(self, sites: Sequence[int]) -> bool:
        return bool(np.all(self.use[:, list(sites)].sum(axis=1) <= self.capacity * (1 + BUDGET_TOLERANCE)))


class Search:
    def __init__(self, objective: Objective, limits: Limits, clock: Clock) -> None:
        self._objective, self._limits, self._clock = objective, limits, clock
        self._per_cost = per_cost(limits.use[0])
        self._least = np.inf
        self._located: float | None = None

    def greedy(self, start: Sequence[int]) -> list[int]:
        """Add the best site for the money while any gains. It always finishes, as it is the first answer."""
        sites = list(start)
        while (site := self._best_addition(sites, (), by_cost=True)) is not None:
            sites.append(site)
            self._clock.report(f"placing sensor {len(sites)}")
        return sites

    def relocated(self, start: Sequence[int]) -> list[int]:
        """Put out any spares, then move the sensors that are missed least, for as long as that helps.

        This too is a first answer, and always finishes.
        """
        sites, loss = self.greedy(start), self._objective.loss

        def loss_without(site: int) -> float:
            return loss([other for other in sites if other != site])

        movable = sorted(set(start).difference(self._limits.fixed), key=loss_without)
        while movable:
            # A move changes the order little, so only the first few are weighed again.
            movable.remove(site := min(movable[:5], key=loss_without))
            moved = self.greedy([other for other in sites if other != site])
            if loss(moved) >= loss(sites) - NEGLIGIBLE:
                break
            sites = moved
        return sites

    def improved(self, start: Sequence[int]) -> list[int]:
        """Move sensors one at a time while that helps, then shake a few loose at once and try again."""
        random = np.random.default_rng(0)
        best, least = self._descended(list(start))
        shakes = min(_MOST_SHAKES, len(self._per_cost) // 3, self._objective.patience // (1 + len(best)))
        for shake in range(shakes):
            movable = [site for site in best if site not in self._limits.fixed]
            if least <= NEGLIGIBLE or not movable or not self._clock.left_s:
                break
            loose = random.permutation(movable)[: random.integers(2, 6)].tolist()
            kept = [site for site in best if site not in loose]
            # With unequal costs, one dear site may beat several cheap ones that each give more for the money.
            sites, loss = self._descended(self._refilled(kept, barred=loose, by_cost=shake % 2 == 1))
            if loss < least - NEGLIGIBLE:
                best, least = sites, loss
        return best

    def _descended(self, sites: list[int]) -> tuple[list[int], float]:
        sites = self._refilled(sites, barred=())
        loss, unhelpful = self._objective.loss(sites), set(self._limits.fixed)
        while loss > NEGLIGIBLE and self._clock.left_s:
            site = next((site for site in sites if site not in unhelpful), None)
            if site is None:
                break
            sites.remove(site)
            moved = self._refilled(sites, barred=[site])
            if (moved_loss := self._objective.loss(moved)) < loss - NEGLIGIBLE:
                sites, loss, unhelpful = moved, moved_loss, set(self._limits.fixed)
            else:
                sites.append(site)
                unhelpful.add(site)
            self._report(sites, loss)
        return sites, loss

    def _report(self, sites: list[int], loss: float) -> None:
        if loss < self._least and self._clock.on_progress:
            self._least = loss
            self._located = self._objective.located(sites) if isinstance(self._objective, Confusion) else None
        self._clock.report("improving", self._least, None, self._objective.name, self._located)

    def _refilled(self, start: list[int], barred: Collection[int], by_cost: bool = True) -> list[int]:
        sites = list(start)
        while self._clock.left_s and (site := self._best_addition(sites, barred, by_cost)) is not None:
            sites.append(site)
        return sites

    def _best_addition(self, sites: list[int], barred: Collection[int], by_cost: bool) -> int | None:
        objective, is_open = self._objective, self._limits.affordable(sites)
        is_open[list(barred)] = False
        if not is_open.any():
            return None
        gains = np.where(is_open, objective.gains(sites), -np.inf)
        factor = self._per_cost if by_cost else np.ones(len(gains))
        if objective.shortlist:
            shortlist = np.argsort(-gains * factor, kind="stable")[: objective.shortlist]
            loss = objective.loss(sites)
            estimates, gains = gains, np.full(len(gains), -np.inf)
            for site in shortlist[np.isfinite(estimates[shortlist])]:
                gains[site] = loss - objective.loss([*sites, site])
        best = int(np.where(gains > NEGLIGIBLE, gains * factor, -np.inf).argmax())
        return best if gains[best] > NEGLIGIBLE else None
