"""Placement and redeployment jobs, as the worker runs them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from mainswatch import InputError
from mainswatch.events.planning import (
    Curve,
    JobResult,
    Move,
    PlacementSpec,
    RedeploymentSpec,
    Series,
    packed,
)
from mainswatch.influence import FaultMatrix, hydraulic_influence
from mainswatch.network import Network, Sensor, load
from mainswatch.network.model import LOCAL_UNITS_M
from mainswatch.network.sensor_kinds import KINDS, is_logger, logger_sites
from mainswatch.placement import (
    Placement,
    Progress,
    Redeployment,
    Scores,
    Sites,
    assess,
    blind_spot_priorities,
    keeping_valve_gauges,
    noise_by_site,
    place,
    redeploy,
    sensors_at,
    to_geojson,
)
from mainswatch.placement.blind_spots import coverage_in_words
from mainswatch.placement.confusion import Confusion
from mainswatch.placement.objectives import Undetected, Unseparated
from mainswatch.placement.problem import SENSOR_COUNT
from mainswatch_services.planning.orders import OnStep, Order, Outcome, Step

CURVE_STEPS = 8
_UNITS = {
    SENSOR_COUNT: "loggers",
    Confusion.name: "nats",
    Undetected.name: "share",
    Unseparated.name: "share",
}
_SHARES = {"located": "Placed within 300 m", "detected": "Detected", "pairs_told_apart": "Pairs told apart"}


def run_placement(order: Order, spec: PlacementSpec, report: OnStep) -> Outcome:
    working = [sensor for sensor in order.sensors if sensor.id not in order.faulty]
    network = _network(order, report)
    matrix = _influence(network, order, working, report)
    sites = Sites(installed=logger_sites(network, working) if spec.keep_fleet else [])
    placement = place(
        matrix,
        spec.goal,
        spec.method,
        budget=spec.budget,
        sites=sites,
        time_limit_s=spec.time_limit_s,
        on_progress=_passed_to(report),
    )
    report(
        Step(
            stage="drawing the curve",
            best=placement.value,
            lower_bound=placement.lower_bound,
            minimised=placement.minimised,
            unit=_UNITS[placement.minimised],
            located=placement.scores.located,
        )
    )
    curve = _curve("Loggers of this plan in place", _build_up(matrix, placement, spec))
    summary = (
        f"{_counted(len(placement.sensors), 'logger')}: {_share(placement.scores)} ({_proof(placement)})."
    )
    return Outcome(summary=summary, result=_result(order, network, matrix, placement, summary, curve))


def _build_up(matrix: FaultMatrix, placement: Placement, spec: PlacementSpec) -> dict[int, Scores]:
    """Score the plan's first few loggers, then more, so that the curve ends at what the summary says."""
    first, last = len(placement.installed), len(placement.sensors)
    counts = {first + round((last - first) * (step / CURVE_STEPS) ** 2) for step in range(CURVE_STEPS)}
    scores = {n: assess(matrix, placement.sensors[:n], spec.goal).scores for n in sorted(counts - {last})}
    if placement.scores.located is None:
        scores = {n: replace(at, located=None) for n, at in scores.items()}
    return scores | {last: placement.scores}


def run_redeployment(order: Order, spec: RedeploymentSpec, report: OnStep) -> Outcome:
    network = _network(order, report)
    loggers = [sensor for sensor in order.sensors if is_logger(network, sensor)]
    faulty_loggers = [sensor.id for sensor in loggers if sensor.id in order.faulty]
    failed_ids = faulty_loggers if spec.failed is None else spec.failed
    failed = [sensor for sensor in order.sensors if sensor.id in failed_ids]
    working = [s for s in order.sensors if s not in failed and (s in loggers or s.id not in order.faulty)]
    logger_at = {sensor.element: sensor.id for sensor in loggers if sensor not in failed}
    priorities = blind_spot_priorities(network, order.detectable_m3h)
    noise_m = noise_by_site(network, working, order.sensor_noise_m)
    matrix = _influence(network, order, working, report, noise_m)
    fleet = logger_sites(network, loggers)
    plan = redeploy(
        matrix,
        fleet,
        spec.goal,
        failed=[site for site in fleet if site not in logger_at],
        spares=spec.spares,
        max_moves=spec.max_moves,
        min_gain=order.min_gain,
        sites=keeping_valve_gauges(network, working, Sites()) if priorities or noise_m else None,
        priorities=priorities,
        time_limit_s=spec.time_limit_s,
        on_progress=_passed_to(report),
    )
    curve = _curve("Moves made", dict(enumerate([plan.scores_before, *(move.scores for move in plan.moves)])))
    summary = f"{_in_words(plan, order.min_gain)} {coverage_in_words(priorities, noise_m)}".rstrip()
    return Outcome(
        summary=summary,
        result=_result(order, network, matrix, plan, summary, curve),
        moves=tuple(_moves(plan, failed, logger_at, order.taken_ids)),
        located_before=plan.scores_before.located,
        located_after=plan.scores.located,
    )


def _in_words(plan: Redeployment, min_gain: float) -> str:
    before, after = f"Without moves, {_share(plan.scores_before)}.", _share(plan.scores)
    made = f"With {_counted(len(plan.moves), 'move')}, {after}"
    if not plan.passed_over:
        return (
            f"{before} {made} ({_proof(plan)})."
            if plan.moves
            else f"No move helps: {after} ({_proof(plan)})."
        )
    best = plan.passed_over[-1].scores
    share = _percent(best.detected if best.located is None else best.located)
    bar = (
        f"The best plan found, of {_counted(len(plan.passed_over), 'move')}, would reach {share}, "
        f"but each move must add {100 * min_gain:g} percentage point{'s' * (min_gain != 0.01)}."
    )
    return f"{before} {made}. {bar}" if plan.moves else f"No move is worth a visit. {before} {bar}"


def _moves(
    plan: Redeployment, failed: Sequence[Sensor], logger_at: Mapping[str, str], taken_ids: Sequence[str]
) -> Iterator[Move]:
    for number, sensor in enumerate(failed, 1):
        yield Move(
            number=number,
            action="remove",
            sensor=sensor.id,
            from_site=sensor.element,
            to_site=None,
            located=plan.scores_before.located,
        )
    taken = [Sensor(name, "pressure", element="") for name in taken_ids]
    spares = iter(sensors_at([move.to_site for move in plan.moves if move.from_site is None], taken))
    for number, move in enumerate(plan.moves, len(failed) + 1):
        yield Move(
            number=number,
            action="install" if move.from_site is None else "move",
            sensor=next(spares).id if move.from_site is None else logger_at[move.from_site],
            from_site=move.from_site,
            to_site=move.to_site,
            located=move.scores.located,
        )


def _network(order: Order, report: OnStep) -> Network:
    report(Step(stage="reading the model"))
    network = load(order.model, encoding=order.encoding)
    for sensor in order.sensors:
        if sensor.element not in KINDS[sensor.kind].element_ids(network):
            raise InputError(
                f'The model no longer has "{sensor.element}", where sensor {sensor.id} is. '
                "Mend the sensors file, and restart the services."
            )
    return network


def _influence(
    network: Network,
    order: Order,
    working: Sequence[Sensor],
    report: OnStep,
    noise_m: Mapping[str, float] | None = None,
) -> FaultMatrix:
    report(Step(stage="working out what each site sees"))
    prefer = logger_sites(network, order.sensors)
    return hydraulic_influence(network, meters=working, prefer=prefer, noise_m=noise_m)


def _result(
    order: Order,
    network: Network,
    matrix: FaultMatrix,
    answer: Placement | Redeployment,
    summary: str,
    curve: Curve,
) -> bytes:
    crs = None if (order.crs or "metres").lower() in LOCAL_UNITS_M else order.crs
    result = JobResult(
        job=order.job,
        summary=summary,
        warnings=[*network.warnings, *answer.warnings],
        curve=curve,
        geojson=to_geojson(network, matrix, answer, crs),
        in_degrees=crs is not None,
        details=answer.to_dict(),
    )
    return packed(result)


def _curve(x_label: str, scores: dict[int, Scores]) -> Curve:
    series = [
        Series(name=name, points=points)
        for field, name in _SHARES.items()
        if (
            points := [
                (float(x), 100 * share)
                for x, at in scores.items()
                if (share := getattr(at, field)) is not None
            ]
        )
    ]
    return Curve(x_label=x_label, y_label="Share, %", series=series)


def _passed_to(report: OnStep) -> Callable[[Progress], None]:
    return lambda progress: report(
        Step(
            stage=progress.stage,
            best=progress.best,
            lower_bound=progress.lower_bound,
            minimised=progress.minimised,
            unit=_UNITS.get(progress.minimised, ""),
            located=progress.located,
        )
    )


def _share(scores: Scores) -> str:
    if scores.located is None:
        return f"{_percent(scores.detected)} of leaks would be seen"
    return f"an estimated {_percent(scores.located)} of leaks would be placed within 300 m"


def _percent(share: float) -> str:
    """Never round up to 100%."""
    return f"{min(share, 0.999) if share < 1 else 1:.1%}"


def _proof(answer: Placement | Redeployment) -> str:
    return "proven optimal" if answer.optimal else "not proven optimal"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
