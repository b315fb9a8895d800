"""Alarms and crews, scored by the rule of the BattLeDIM 2020 competition."""

import statistics
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Literal

from mainswatch.errors import InputError
from mainswatch.events.base import Instant, Record, instant
from mainswatch.events.report import Report
from mainswatch.network import Network
from mainswatch.network.paths import PipeDistances
from mainswatch.scoring.records import KnownLeak, Losses, Truth
from mainswatch.scoring.reports import ScoredIncident, ScoredReport

REACH_M = 300.0
WATER_EUR_M3, CREW_EUR = 0.80, 500.0
CONFIDENT = 0.9
_HOUR_S = 3600


class Dispatch(Record):
    """A crew, sent to an incident's `pipe` at its `located_at`."""

    incident: str
    pipe: str
    at: Instant
    outcome: Literal["hit", "repeat", "miss"]
    leak: int | None = None
    """The place in `by_leak` of the leak within reach."""
    metres: float | None = None


class LeakOutcome(Record):
    pipe: str
    start: Instant
    hours_to_alarm: float | None
    """Until the first incident that opened while it ran."""
    hours_to_locate: float | None
    """Until the first crew came within reach."""
    metres: float | None
    candidates: int | None
    """The length of the first list that names its pipe."""


class Score(Record):
    """A figure is None where the truth lacks what it needs, or there is nothing to take a median of."""

    leaks: int
    incidents: int
    alarms_with_no_leak: int
    alarmed: int | None
    """None if leaks overlap, since an alarm then belongs to no one of them."""
    median_hours_to_alarm: float | None
    hits: int
    misses: int
    repeats: int
    true_pipe_among_candidates: int
    median_candidates: float | None
    median_metres: float | None
    median_hours_to_locate: float | None
    confident_estimates: int
    """Incidents whose last estimate gave 90% or more to a leak within reach of `best_pipe`."""
    confident_estimates_right: int
    share_of_perfect_euros: float | None
    sensor_faults: int | None
    sensor_faults_named: int | None
    sensor_fault_reports: int
    by_leak: list[LeakOutcome]
    dispatches: list[Dispatch]


class _Reach:
    """Finds the known leaks within reach of a pipe."""

    def __init__(self, network: Network, leaks: Sequence[KnownLeak]) -> None:
        self._network, self._leaks, self._distances = network, leaks, PipeDistances(network)
        self._places = {pipe: place for place, pipe in enumerate(network.pipe_ids)}
        self._leak_places = [self._place(leak.pipe, "a known leak is in") for leak in leaks]

    def leaks_near(self, pipe: str, from_s: float, until_s: float) -> list[tuple[float, int]]:
        """Return the distance and the number of each that ran at some time in a period, the nearest first."""
        distance_m = self._distances.from_pipe(self._place(pipe, "the report names"), REACH_M)
        return sorted(
            (float(distance_m[place]), number)
            for number, (leak, place) in enumerate(zip(self._leaks, self._leak_places, strict=True))
            if distance_m[place] <= REACH_M and leak.start_s <= until_s and from_s <= leak.end_s
        )

    def _place(self, pipe: str, naming: str) -> int:
        if pipe not in self._places:
            raise InputError(
                f'{naming} the pipe "{pipe}", which {self._network.name} lacks. '
                "Give the model that the report was made with."
            )
        return self._places[pipe]


def score(network: Network, report: Report | ScoredReport, truth: Truth) -> Score:
    """Say how many of the known leaks a report found, how soon, and how many crews it wasted."""
    scored = ScoredReport.model_validate(report, from_attributes=True)
    incidents, leaks, faults = scored.incidents, truth.leaks, truth.sensor_faults
    reach = _Reach(network, leaks)
    dispatches = _dispatches(incidents, reach)
    hits = {crew.leak: crew for crew in dispatches if crew.outcome == "hit"}
    outcomes = [_outcome(leak, incidents, hits.get(number)) for number, leak in enumerate(leaks)]
    in_turn = sorted(leaks, key=lambda leak: leak.start_s)
    are_apart = all(first.end_s < second.start_s for first, second in pairwise(in_turn))
    alarms_h = [leak.hours_to_alarm for leak in outcomes if leak.hours_to_alarm is not None]
    claims = _confident_estimates_right(incidents, reach)
    blamed = [(fault.sensor, fault.opened_at.timestamp()) for fault in scored.sensor_faults]
    named = sum(any(s == f.sensor and f.start_s <= t <= f.end_s for s, t in blamed) for f in faults or ())
    return Score(
        leaks=len(leaks),
        incidents=len(incidents),
        alarms_with_no_leak=sum(
            not any(k.runs_at(i.opened_at.timestamp()) for k in leaks) for i in incidents
        ),
        alarmed=len(alarms_h) if are_apart else None,
        median_hours_to_alarm=_median(alarms_h) if are_apart else None,
        hits=len(hits),
        misses=sum(crew.outcome == "miss" for crew in dispatches),
        repeats=sum(crew.outcome == "repeat" for crew in dispatches),
        true_pipe_among_candidates=sum(leak.candidates is not None for leak in outcomes),
        median_candidates=_median(leak.candidates for leak in outcomes),
        median_metres=_median(leak.metres for leak in outcomes),
        median_hours_to_locate=_median(leak.hours_to_locate for leak in outcomes),
        confident_estimates=len(claims),
        confident_estimates_right=sum(claims),
        share_of_perfect_euros=_share_of_perfect(dispatches, leaks, truth.losses) if truth.losses else None,
        sensor_faults=None if faults is None else len(faults),
        sensor_faults_named=None if faults is None else named,
        sensor_fault_reports=len(blamed),
        by_leak=outcomes,
        dispatches=dispatches,
    )


def _dispatches(incidents: Sequence[ScoredIncident], reach: _Reach) -> list[Dispatch]:
    """Credit each crew, in the order sent, with the nearest leak that no earlier crew has found."""
    sent = [(i.located_at, i.id, i.pipe) for i in incidents if i.located_at and i.pipe]
    found: set[int] = set()
    dispatches = []
    for at, incident, pipe in sorted(sent, key=lambda crew: crew[0]):
        near = reach.leaks_near(pipe, at.timestamp(), at.timestamp())
        crew = Dispatch(incident=incident, pipe=pipe, at=at, outcome="miss")
        if near:
            metres, leak = min(near, key=lambda reached: reached[1] in found)
            outcome = "repeat" if leak in found else "hit"
            crew = crew.model_copy(update={"outcome": outcome, "leak": leak, "metres": metres})
            found.add(leak)
        dispatches.append(crew)
    return dispatches


def _outcome(leak: KnownLeak, incidents: Sequence[ScoredIncident], hit: Dispatch | None) -> LeakOutcome:
    during = [incident for incident in incidents if leak.runs_at(incident.opened_at.timestamp())]
    alarm_s = min((incident.opened_at.timestamp() for incident in during), default=None)
    lists = ({candidate.pipe for candidate in incident.candidates} for incident in during)
    return LeakOutcome(
        pipe=leak.pipe,
        start=instant(leak.start_s),
        hours_to_alarm=None if alarm_s is None else (alarm_s - leak.start_s) / _HOUR_S,
        hours_to_locate=(hit.at.timestamp() - leak.start_s) / _HOUR_S if hit else None,
        metres=hit.metres if hit else None,
        candidates=next((len(pipes) for pipes in lists if leak.pipe in pipes), None),
    )


def _confident_estimates_right(incidents: Sequence[ScoredIncident], reach: _Reach) -> list[bool]:
    """An incident's last estimate may follow the repair, so a leak at any time of its life counts."""
    return [
        bool(
            reach.leaks_near(i.best_pipe, i.opened_at.timestamp(), (i.updated_at or i.opened_at).timestamp())
        )
        for i in incidents
        if i.best_pipe and i.probability_within_reach >= CONFIDENT
    ]


def _share_of_perfect(
    dispatches: Sequence[Dispatch], leaks: Sequence[KnownLeak], losses: Losses
) -> float | None:
    euros = -CREW_EUR * sum(crew.outcome == "miss" for crew in dispatches)
    for crew in dispatches:
        if crew.outcome == "hit" and crew.leak is not None and crew.metres is not None:
            saved_m3 = losses.remaining_m3(leaks[crew.leak], crew.at.timestamp())
            euros += WATER_EUR_M3 * saved_m3 - CREW_EUR * crew.metres / REACH_M
    perfect = WATER_EUR_M3 * losses.total_m3()
    return round(euros / perfect, 3) + 0.0 if perfect > 0 else None  # not -0.0


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return round(statistics.median(known), 2) if known else None
