"""Seismic design jobs, as the worker runs them."""

import re
from itertools import accumulate
from pathlib import Path
from typing import Any

from pydantic_core import from_json

from mainswatch import InputError
from mainswatch.events.planning import Curve, JobResult, SeismicSpec, Series, packed
from mainswatch.seismic import Plan, PlanSettings
from mainswatch.seismic.gis import StudyFiles, StudySettings, plan_study, read_study
from mainswatch.seismic.solution import Progress
from mainswatch_services.planning.orders import OnStep, Order, Outcome, Step

_KINDS = {"hazards": "hazard", "pipes": "replace", "sources": "source", "customers": "customer"}
_CRS_CODE = re.compile(r"(urn:ogc:def:crs:)?[A-Z]{3,4}:([\d.]*:)?\w+", re.ASCII | re.IGNORECASE)


def run_seismic(order: Order, spec: SeismicSpec, report: OnStep) -> Outcome:
    report(Step(stage="reading the layers"))
    for role in order.uploaded:
        _require_plain_geojson(order.layers[role])
    layers: dict[str, Any] = {role: [path] for role, path in order.layers.items()}
    files = StudyFiles(network=order.model, costs=order.costs, **layers)
    study = read_study(files, StudySettings(crs=spec.crs or order.crs, encoding=order.encoding))
    budgets = spec.installment_budgets or ((order.installment_budget,) if order.installment_budget else ())
    assessment = plan_study(
        study,
        PlanSettings(method=spec.method, time_limit_s=spec.time_limit_s, budgets=budgets),
        lambda progress: report(_step(progress, has_costs=bool(order.costs))),
    )
    collections, plan = assessment.geojson(), assessment.plan
    features = [
        feature | {"properties": feature["properties"] | {"kind": kind}}
        for name, kind in _KINDS.items()
        for feature in collections[name]["features"]
    ]
    proof = "proven optimal" if plan.optimal else f"within {plan.gap:.1%} of the optimum"
    cost = f"at a cost of {plan.cost:,.0f}" if order.costs else f"{plan.cost:,.0f} m in all"
    served = sum(customer["status"] == "planned" for customer in assessment.customers)
    result = JobResult(
        job=order.job,
        summary=f"Replace {len(plan.pipes):,} of {plan.statistics['threatened_pipes']:,} threatened pipes, "
        f"{cost} ({proof}).",
        warnings=list(plan.warnings),
        curve=_curve(plan, served, "Cost so far" if order.costs else "Metres replaced"),
        geojson={"type": "FeatureCollection", "features": features},
        in_degrees=not study.mains.frame.local,
        details=assessment.to_dict(),
    )
    return Outcome(summary=result.summary, result=packed(result))


def _step(progress: Progress, has_costs: bool) -> Step:
    if progress.cost is None:
        return Step(stage=progress.stage)
    return Step(
        stage=progress.stage,
        best=progress.cost,
        lower_bound=progress.lower_bound,
        minimised="cost of the pipes to replace" if has_costs else "length of the pipes to replace",
        unit="cost" if has_costs else "m",
    )


def _require_plain_geojson(path: Path) -> None:
    """Refuse an archive, deep nesting, and a PROJ string, which could name any file on this machine."""
    try:
        document = from_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise InputError(f"{path}: not JSON: {error}. Upload the layer as GeoJSON.") from None
    match document:
        case {"crs": {"properties": {"name": str(name)}}} if _CRS_CODE.fullmatch(name):
            pass
        case {"crs": crs} if crs:
            raise InputError(f"{path}: its crs is not a code. Name one such as EPSG:2229, or leave it out.")


def _curve(plan: Plan, customers_served: int, x_label: str) -> Curve:
    """Without installments, the whole plan is one step."""
    served = {"Critical customers": [(plan.cost, customers_served)]}
    if steps := plan.installments:
        spent = list(accumulate(step.cost for step in steps))
        served = {
            "Critical customers": list(zip(spent, (step.customers_served for step in steps), strict=True)),
            "Housing areas": list(zip(spent, (step.areas_served for step in steps), strict=True)),
        }
    series = [Series(name=name, points=[(0, 0), *points]) for name, points in served.items()]
    return Curve(x_label=x_label, y_label="Newly connected", series=series)
