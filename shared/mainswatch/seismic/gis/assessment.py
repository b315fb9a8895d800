"""A plan on its map: how near it brings water to everyone, and at what pressure."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from mainswatch.arrays import Floats, Indices
from mainswatch.network.toolkit import EpanetError
from mainswatch.seismic.gis.features import feature_collections
from mainswatch.seismic.gis.study import Study
from mainswatch.seismic.outputs import write_json, write_plan
from mainswatch.seismic.planning import PlanSettings, plan
from mainswatch.seismic.pressure import pressures
from mainswatch.seismic.result import Plan, Unserved
from mainswatch.seismic.solution import OnProgress, Progress, ignore_progress
from mainswatch.seismic.supply import Supply, supply
from mainswatch.tables import write_csv
from mainswatch.wording import listed


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    study: Study
    plan: Plan
    farthest_node: dict[str, dict[str, Any]]
    """`before` and `after` the plan: the `node` farthest from a supplied pipe, and its `distance_m`."""
    customers: list[dict[str, Any]]
    """For each customer on the network, when it is connected and, for a model, its pressures."""
    pressure: dict[str, Any] | None

    def to_dict(self) -> dict[str, Any]:
        document = self.plan.to_dict() | {"farthest_node": self.farthest_node, "customers": self.customers}
        return document | ({"pressure": self.pressure} if self.pressure else {})

    def geojson(self) -> dict[str, dict[str, Any]]:
        """Return the feature collections `pipes`, `customers`, `sources`, `hazards` and `network`."""
        return feature_collections(self.study, self.plan, self.customers)

    def write(self, folder: str | Path) -> None:
        from mainswatch.seismic.gis.drawing import draw_map  # Matplotlib is slow to import

        folder = Path(folder)
        write_plan(self.study.instance, self.plan, folder, self.to_dict())
        write_json(folder / "plan-instance.json", self.study.instance.to_dict())
        for name, collection in self.geojson().items():
            write_json(folder / f"plan-{name}.geojson", collection)
        states = self.pressure["states"] if self.pressure else []
        header = ["customer", "node", "distance_m", "status", "installment"]
        rows = [
            [entry["id"], *map(entry.get, header[1:]), *entry.get("pressure_m", ())]
            for entry in self.customers
        ]
        blank = [None] * len(states)
        rows += [
            [site.id, None, round(site.distance_m, 1), "too far", None, *blank]
            for site in self.study.distant_customers
        ]
        write_csv(
            folder / "plan-customers.csv", header + [f"pressure_m {state['state']}" for state in states], rows
        )
        draw_map(self.study, self.plan, self.customers, folder / "plan-map.png")


def plan_study(
    study: Study, settings: PlanSettings | None = None, on_progress: OnProgress = ignore_progress
) -> Assessment:
    result = plan(study.instance, settings, on_progress)
    installment_of = result.installment_of
    installment = np.array([installment_of.get(name, 0) for name in study.instance.pipe_ids])
    count = 1 if result.installments is None else len(result.installments)
    supplies = [supply(study.instance)]
    for number in range(1, count + 1):
        supplies.append(supply(study.instance, _built(installment, number), since=supplies[-1]))
    on_progress(Progress("measuring the coverage", result.cost, result.lower_bound))
    before_m, after_m = (_distances_to_water_m(study, served) for served in (supplies[0], supplies[-1]))
    customers = _customers(study, supplies)
    warnings = [*study.warnings, *result.warnings]
    pressure = None
    if study.mains.model is not None and study.settings.check_pressure:
        on_progress(Progress("checking the pressures", result.cost, result.lower_bound))
        pressure = _check_pressure(study, installment, count, customers, warnings)
    limit_m = study.settings.customer_distance_m
    distant = [
        Unserved(
            "customer",
            site.id,
            f"it is {site.distance_m:,.0f} m from the nearest pipe, more than {limit_m:g} m",
        )
        for site in study.distant_customers
    ]
    statistics = result.statistics | _map_statistics(study, supplies[0], before_m, after_m)
    return Assessment(
        study=study,
        plan=replace(
            result, statistics=statistics, unserved=(*result.unserved, *distant), warnings=tuple(warnings)
        ),
        farthest_node={
            when: {
                "node": study.mains.node_ids[distances.argmax()],
                "distance_m": round(float(distances.max()), 1),
            }
            for when, distances in (("before", before_m), ("after", after_m))
        },
        customers=customers,
        pressure=pressure,
    )


def _built(installment: Indices, number: int) -> list[int]:
    return np.flatnonzero((installment > 0) & (installment <= number)).tolist()


def _distances_to_water_m(study: Study, served: Supply) -> Floats:
    """Return how far each node is, as the crow flies, from a supplied pipe or a source."""
    mains = study.mains
    wet = np.concatenate([mains.lines[served.pipes], shapely.points(mains.xy[study.instance.sources])])
    distances = np.zeros(len(mains.xy))
    dry = shapely.points(mains.xy[~served.nodes])
    distances[~served.nodes] = shapely.STRtree(wet).query_nearest(
        dry, return_distance=True, all_matches=False
    )[1]
    return distances


def _map_statistics(study: Study, before: Supply, before_m: Floats, after_m: Floats) -> dict[str, int]:
    is_pipe = study.mains.is_pipe
    counted = {
        "pipes": is_pipe,
        "safe_pipes": is_pipe & before.pipes,
        "isolated_pipes": is_pipe & ~before.pipes & (study.instance.cost == 0),
        "pipes_in_liquefaction": study.in_liquefaction,
        "pipes_near_faults": study.near_fault,
        "threatened_nodes": before_m > study.settings.coverage_m,
        "threatened_nodes_after": after_m > study.settings.coverage_m,
    }
    return {name: int(marks.sum()) for name, marks in counted.items()}


def _customers(study: Study, supplies: list[Supply]) -> list[dict[str, Any]]:
    entries = []
    for index, site in enumerate(study.customers):
        first = next((number for number, served in enumerate(supplies) if served.customers[index]), None)
        entries.append(
            {
                "id": site.id,
                "node": study.mains.node_ids[site.node],
                "distance_m": round(site.distance_m, 1),
                "status": "cut off" if first is None else "planned" if first else "safe",
                "installment": first or None,
            }
        )
    return entries


def _check_pressure(
    study: Study, installment: Indices, count: int, customers: list[dict[str, Any]], warnings: list[str]
) -> dict[str, Any]:
    """Give each customer a pressure for each state, and return the states."""
    assert study.mains.model is not None
    required_m = study.settings.required_pressure_m
    threatened = study.instance.cost > 0
    closures = {"intact": np.zeros_like(threatened), "before": threatened}
    for number in range(1, count + 1):
        closures[f"after {number}"] = threatened & ((installment == 0) | (installment > number))
    states, columns = [], []
    for name, closed in closures.items():
        state: dict[str, Any] = {"state": name, "demand_met": None, "customers_with_pressure": None}
        column: list[float | None] = [None] * len(customers)
        try:
            solved = pressures(study.mains.model, closed, required_m)
        except EpanetError as error:
            warnings.append(f'EPANET could not solve the state "{name}" ({error}), so it has no pressures.')
        else:
            if solved.converged:
                at_customers = solved.pressure_m[study.instance.customers]
                column = at_customers.round(2).tolist()
                state["demand_met"] = round(solved.demand_met, 4)
                state["customers_with_pressure"] = int((at_customers >= required_m).sum())
            else:
                warnings.append(f'EPANET did not converge in the state "{name}", so it has no pressures.')
        states.append(state)
        columns.append(column)
    for entry, *row in zip(customers, *columns, strict=True):
        entry["pressure_m"] = row
    last = [(entry, entry["pressure_m"][-1]) for entry in customers if entry["status"] != "cut off"]
    low = [entry["id"] for entry, pressure_m in last if pressure_m is not None and pressure_m < required_m]
    if low:
        warnings.append(f"The pressure stays under {required_m:g} m for {listed('connected customer', low)}.")
    return {"required_m": required_m, "states": states, "customers_short": low}
