"""A study and its plan as GeoJSON."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import shapely

from mainswatch.seismic.gis.layers import Shapes
from mainswatch.seismic.gis.study import Study
from mainswatch.seismic.result import Plan


def feature_collections(
    study: Study, plan: Plan, customers: list[dict[str, Any]]
) -> dict[str, dict[str, Any]]:
    mains, instance, installment_of = study.mains, study.instance, plan.installment_of
    links = [
        {
            "id": name,
            "installment": installment_of.get(name),
            "cost": float(instance.cost[link]),
            "length_m": round(float(mains.length_m[link]), 2),
            "liquefaction": bool(study.in_liquefaction[link]),
            "fault": bool(study.near_fault[link]),
        }
        for link, name in enumerate(mains.link_ids)
    ]
    chosen = [link for link, name in enumerate(mains.link_ids) if name in installment_of]
    distant = [
        {"id": site.id, "distance_m": round(site.distance_m, 1), "status": "too far"}
        for site in study.distant_customers
    ]
    liquefaction, faults = nearby_hazards(study)
    layers: dict[str, tuple[Any, Iterable[Mapping[str, Any]]]] = {
        "pipes": (mains.lines[chosen], [links[link] for link in chosen]),
        "network": (mains.lines, links),
        "customers": (
            [site.point for site in (*study.customers, *study.distant_customers)],
            customers + distant,
        ),
        "sources": (
            shapely.points(mains.xy[instance.sources]),
            [{"node": mains.node_ids[n]} for n in instance.sources],
        ),
        "hazards": (
            [*liquefaction, *faults],
            [{"hazard": "liquefaction"}] * len(liquefaction) + [{"hazard": "fault"}] * len(faults),
        ),
    }
    return {
        name: _collection(mains.frame.for_geojson(np.array(shapes, dtype=object)), properties)
        for name, (shapes, properties) in layers.items()
    }


def nearby_hazards(study: Study) -> tuple[Shapes, Shapes]:
    """Return the liquefaction areas and the faults, cut to the network's surroundings."""
    window = shapely.envelope(study.mains.frame.extent.buffer(margin_m(study)))
    liquefaction, faults = (
        shapely.intersection(shapes, window) for shapes in (study.liquefaction, study.faults)
    )
    return liquefaction[~shapely.is_empty(liquefaction)], faults[~shapely.is_empty(faults)]


def margin_m(study: Study) -> float:
    return 0.03 * float(np.ptp(study.mains.xy, axis=0).max()) + study.settings.fault_distance_m + 1


def _collection(shapes: Shapes, properties: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    features = [
        {"type": "Feature", "properties": dict(values), "geometry": json.loads(geometry)}
        for geometry, values in zip(shapely.to_geojson(shapes), properties, strict=True)
    ]
    return {"type": "FeatureCollection", "version": 1, "features": features}
