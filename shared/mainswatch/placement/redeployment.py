"""Moving a fleet's sensors to where they do more good."""

from collections.abc import Collection, Mapping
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
    """
    require_count("number of spares", spares)
    require_count("cap on moves", max_moves)
    clock, sites = Clock.start(time_limit_s, on_progress), sites or Sites()
    working = _working(fleet, failed, sites)
    sites, weights = _admitting(sites, working, failed), weights or {}
    problem = Problem.of(matrix, goal, sites, _multiplied(matrix, weights, priorities or {}), survive)
    start = problem.numbers(working)
    is_new = ~np.isin(np.arange(len(problem.columns)), start)
    use, capacity = np.vstack([np.ones(len(is_new)), is_new]), np.array([len(start) + spares, max_moves])
    limits = Limits(use, capacity.astype(float), problem.installed)
    objective = objective_for(problem, start)
    first = Search(objective, limits, clock).relocated(start)
    outcome = best_within(problem, objective, limits, first, clock)
    steps = _in_order(objective, start, _with_fewest_moves(objective, start, outcome.sites, spares))
    fleets = list(accumulate(steps, _after, initial=start))
    if priorities:
        scores = _scores_by_weight(problem, fleets, weights)
    else:
        scores = [score_sites(problem, one, objective) for one in fleets]
    return _redeployment(problem, objective, steps, fleets, scores, tuple(failed), outcome.optimal)


def _multiplied(
    matrix: FaultMatrix, weights: Mapping[str, float], priorities: Mapping[str, float]
) -> dict[str, float]:
    product = pipe_weights(matrix, weights) * pipe_weights(matrix, priorities)
    return dict(zip(matrix.pipe_ids, product.tolist(), strict=True))


def _scores_by_weight(
    problem: Problem, fleets: list[list[int]], weights: Mapping[str, float]
) -> list[Scores]:
    """Score the fleets by these weights in place of the problem's own."""
    # Only the sites in use need their evidence, but a problem must have at least one.
    used = problem.ids(set().union([0], *fleets))
    scored = Problem.of(problem.matrix, problem.goal, Sites(allowed=used), weights, problem.survive)
    objective = objective_for(scored, scored.numbers(used))
    return [score_sites(scored, scored.numbers(problem.ids(fleet)), objective) for fleet in fleets]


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
