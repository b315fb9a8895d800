"""Moving a fleet's sensors to where they do more good."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np

from mainswatch.errors import InputError
from mainswatch.influence import FaultMatrix
from mainswatch.placement.budget import best_within, objective_for
from mainswatch.placement.clock import Clock, OnProgress
from mainswatch.placement.objectives import Objective
from mainswatch.placement.plan import FORMAT_VERSION, warnings_about
from mainswatch.placement.problem import Goal, Problem, Sites, pipe_weights, require_count
from mainswatch.placement.scores import Scores, score_sites, unseen_pipes
from mainswatch.placement.search import NEGLIGIBLE, Limits, Search

_Step = tuple[int | None, int]
_MOST_COMBINATIONS = 36


@dataclass(frozen=True)
class Move:
    from_site: str | None
    """None for a spare."""
    to_site: str
    benefit: float
    """How far this move lowers the value, once those before it are made."""
    scores: Scores
    """After this move."""


@dataclass(frozen=True)
class Redeployment:
    moves: tuple[Move, ...]
    sensors: tuple[str, ...]
    """The junctions that have a working sensor once all moves are made."""
    failed: tuple[str, ...]
    minimised: str
    value_before: float
    value: float
    optimal: bool
    """True only if it is proven that no other moves within the cap reach a lower value."""
    scores_before: Scores
    """Of the sensors that still work."""
    scores: Scores
    unseen_pipes: tuple[str, ...]
    warnings: tuple[str, ...]
    passed_over: tuple[Move, ...] = ()
    """The moves that would have been listed but for `min_gain`, if that changed the plan."""

    def to_dict(self) -> dict[str, Any]:
        fields = {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}
        return {"version": FORMAT_VERSION, **fields}


def redeploy(
    matrix: FaultMatrix,
    fleet: Collection[str],
    goal: Goal = "identify",
    *,
    failed: Collection[str] = (),
    spares: int = 0,
    max_moves: int = 5,
    min_gain: float = 0.0,
    sites: Sites | None = None,
    weights: Mapping[str, float] | None = None,
    priorities: Mapping[str, float] | None = None,
    survive: int = 0,
    time_limit_s: float = 60.0,
    on_progress: OnProgress | None = None,
) -> Redeployment:
    """Find the best moves for the fleet at these junctions. Putting out a spare counts as a move.

    Sensors at `sites.installed` stay where they are. None is moved to a site that is not allowed, but one
    that stands there may stay. Costs play no part. `priorities` multiply the pipes' `weights` in what is
    minimised, but not in the scores, which remain shares of the failures that are expected.

    With `min_gain`, each move must add at least that to the share that `aim_of` gives. A spare at the site of
    a failed sensor need only help.
    """
    require_count("number of spares", spares)
    require_count("cap on moves", max_moves)
    if not 0 <= min_gain <= 1:
        raise InputError(f"The least gain of a move is a share from 0 to 1, not {min_gain:g}.")
    clock, sites = Clock.start(time_limit_s, on_progress), sites or Sites()
    working = _working(fleet, failed, sites)
    sites, weights = _admitting(sites, working, failed), weights or {}
    problem = Problem.of(matrix, goal, sites, _multiplied(matrix, weights, priorities or {}), survive)
    start = problem.numbers(working)
    objective = objective_for(problem, [*start, *_allowed(problem, failed)] if min_gain else start)
    fleet_moves = _FleetMoves(problem, objective, start, spares, weights if priorities else None)
    steps, optimal = fleet_moves.best(max_moves, clock.share(0.6) if min_gain else clock)
    plan = fleet_moves.plan(steps, tuple(failed), optimal)
    gains = np.diff([aim_of(goal, at) for at in (plan.scores_before, *(move.scores for move in plan.moves))])
    if not min_gain or np.all(gains >= min_gain - NEGLIGIBLE):
        return plan
    kept = fleet_moves.worthwhile(steps, min_gain)
    # The best few moves need not be among the best many.
    if cap := min(len(kept) + 1, len(steps) - 1):
        fewer = fleet_moves.worthwhile(fleet_moves.best(cap, clock)[0], min_gain)
        kept = min(kept, fewer, key=lambda some: objective.loss(fleet_moves.fleets(some)[-1]))
    kept = fleet_moves.with_spares_at(failed, kept, max_moves)
    if set(kept) == set(steps):
        return plan
    return replace(fleet_moves.plan(kept, tuple(failed), optimal=False), passed_over=plan.moves)


def aim_of(goal: Goal, scores: Scores) -> float:
    """Return the share that the goal raises: of leaks located or detected, or else of pairs told apart."""
    if goal == "detect":
        return scores.detected
    return scores.pairs_told_apart if scores.located is None else scores.located


@dataclass(frozen=True)
class _FleetMoves:
    """Finds and judges lists of moves from one fleet."""

    problem: Problem
    objective: Objective
    start: list[int]
    spares: int
    score_weights: Mapping[str, float] | None
    """The weights to score by, if they are not the problem's own."""

    def fleets(self, steps: list[_Step]) -> list[list[int]]:
        return list(accumulate(steps, _after, initial=self.start))

    def best(self, max_moves: int, clock: Clock) -> tuple[list[_Step], bool]:
        """Return the moves to the best end state, and whether that is proven."""
        problem, objective, start = self.problem, self.objective, self.start
        is_new = ~np.isin(np.arange(len(problem.columns)), start)
        use = np.vstack([np.ones(len(is_new)), is_new])
        limits = Limits(use, np.array([len(start) + self.spares, max_moves], dtype=float), problem.installed)
        first = Search(objective, limits, clock).relocated(start)
        outcome = best_within(problem, objective, limits, first, clock)
        end = _with_fewest_moves(objective, start, outcome.sites, self.spares)
        return _in_order(objective, start, end), outcome.optimal

    def worthwhile(self, steps: list[_Step], min_gain: float) -> list[_Step]:
        """Keep each move that gains enough over those kept before it."""
        score, goal = self._scorer(steps), self.problem.goal
        sites, share, kept = self.start, aim_of(goal, score(self.start)), []
        for step in steps:
            if (raised := aim_of(goal, score(_after(sites, step)))) - share >= min_gain - NEGLIGIBLE:
                sites, share = _after(sites, step), raised
                kept.append(step)
        return kept

    def with_spares_at(self, failed: Collection[str], steps: list[_Step], max_moves: int) -> list[_Step]:
        """Put spares that are left where sensors failed, if that helps at all: a crew goes there anyway."""
        loss, visited, steps = self.objective.loss, _allowed(self.problem, failed), list(steps)
        while len(steps) < max_moves and sum(source is None for source, _ in steps) < self.spares:
            sites = self.fleets(steps)[-1]
            losses = {site: loss([*sites, site]) for site in visited if site not in sites}
            if not losses or min(losses.values()) >= loss(sites) - NEGLIGIBLE:
                break
            steps.append((None, min(losses, key=losses.__getitem__)))
        return steps

    def plan(self, steps: list[_Step], failed: tuple[str, ...], optimal: bool) -> Redeployment:
        fleets = self.fleets(steps)
        scores = list(map(self._scorer(steps), fleets))
        return _redeployment(self.problem, self.objective, steps, fleets, scores, failed, optimal)

    def _scorer(self, steps: list[_Step]) -> Callable[[list[int]], Scores]:
        """Return a function that scores the fleet after any of these moves."""
        problem, weights = self.problem, self.score_weights
        if weights is None:
            return lambda sites: score_sites(problem, sites, self.objective)
        # Only the sites in use need their evidence, but a problem must have at least one.
        used = problem.ids({0, *self.start, *(target for _, target in steps)})
        scored = Problem.of(problem.matrix, problem.goal, Sites(allowed=used), weights, problem.survive)
        objective = objective_for(scored, scored.numbers(used))
        return lambda sites: score_sites(scored, scored.numbers(problem.ids(sites)), objective)


def _multiplied(
    matrix: FaultMatrix, weights: Mapping[str, float], priorities: Mapping[str, float]
) -> dict[str, float]:
    product = pipe_weights(matrix, weights) * pipe_weights(matrix, priorities)
    return dict(zip(matrix.pipe_ids, product.tolist(), strict=True))


def _allowed(problem: Problem, sites: Collection[str]) -> list[int]:
    allowed = set(problem.ids(range(len(problem.columns))))
    return problem.numbers([site for site in sites if site in allowed])


def _working(fleet: Collection[str], failed: Collection[str], sites: Sites) -> list[str]:
    for role, named in (("failed", failed), ("installed", sites.installed)):
        if strangers := [site for site in named if site not in fleet]:
            raise InputError(
                f'"{strangers[0]}" is given as {role}, but the fleet has no sensor there. Check the id.'
            )
    return [site for site in dict.fromkeys(fleet) if site not in failed]


def _admitting(sites: Sites, working: list[str], failed: Collection[str]) -> Sites:
    return replace(
        sites,
        allowed=None if sites.allowed is None else [*sites.allowed, *working, *failed],
        forbidden=[site for site in sites.forbidden if site not in working or site in sites.installed],
        installed=[site for site in sites.installed if site not in failed],
    )


def _with_fewest_moves(objective: Objective, start: list[int], end: list[int], spares: int) -> list[int]:
    """Call off each move that the others make pointless, and leave each sensor that need not go."""
    end, enough = list(end), objective.loss(end) + NEGLIGIBLE
    room = len(start) + spares - len(end)
    end += [site for site in start if site not in end][:room]
    for new in [site for site in end if site not in start]:
        without = [site for site in end if site != new]
        undone = [[*without, old] for old in start if old not in end] or [without]
        end = next((sites for sites in undone if objective.loss(sites) <= enough), end)
    return end


def _in_order(objective: Objective, start: list[int], end: list[int]) -> list[_Step]:
    """Pair the sites left with the sites taken, the move that helps most first."""
    targets = [site for site in end if site not in start]
    sources: list[int | None] = [site for site in start if site not in end]
    sources += [None] * (len(targets) - len(sources))
    sites, steps = list(start), []
    while targets:
        options = [(source, target) for source in dict.fromkeys(sources) for target in targets]
        if len(options) > _MOST_COMBINATIONS:
            gains = objective.gains(sites)
            options = [(source, max(targets, key=lambda site: gains[site])) for source in sources[::-1][:6]]
        source, target = min(options, key=lambda step: objective.loss(_after(sites, step)))
        sources.remove(source)
        targets.remove(target)
        sites = _after(sites, (source, target))
        steps.append((source, target))
    return steps


def _after(sites: list[int], step: _Step) -> list[int]:
    return [site for site in sites if site != step[0]] + [step[1]]


def _redeployment(
    problem: Problem,
    objective: Objective,
    steps: list[_Step],
    fleets: list[list[int]],
    scores: list[Scores],
    failed: tuple[str, ...],
    optimal: bool,
) -> Redeployment:
    losses = [objective.loss(sites) for sites in fleets]
    moves = [
        Move(
            from_site=None if source is None else problem.ids([source])[0],
            to_site=problem.ids([target])[0],
            benefit=losses[made] - losses[made + 1],
            scores=scores[made + 1],
        )
        for made, (source, target) in enumerate(steps)
    ]
    return Redeployment(
        moves=tuple(moves),
        sensors=problem.ids(fleets[-1]),
        failed=failed,
        minimised=objective.name,
        value_before=losses[0],
        value=losses[-1],
        optimal=bool(optimal and problem.is_whole),
        scores_before=scores[0],
        scores=scores[-1],
        unseen_pipes=unseen_pipes(problem.matrix, problem.columns[fleets[-1]].tolist()),
        warnings=warnings_about(problem),
    )
