"""Lays hazards, customers and sources over a network, and states the planning problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from mainswatch.arrays import Indices, Mask
from mainswatch.errors import InputError
from mainswatch.seismic.gis.areas import grid_areas, polygon_areas
from mainswatch.seismic.gis.costs import replacement_costs
from mainswatch.seismic.gis.layers import Shapes, read_layer
from mainswatch.seismic.gis.mains import Mains, read_mains
from mainswatch.seismic.gis.sites import Site, read_sites
from mainswatch.seismic.instance import Instance
from mainswatch.seismic.pipe_utility import with_pipe_utility
from mainswatch.seismic.settings import StudyFiles, StudySettings

_WIDEST_MAIN_M = 8.0


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """An instance with its map. Its pipes are the links of `mains`, and its customers `customers`."""

    instance: Instance
    settings: StudySettings
    mains: Mains
    liquefaction: Shapes
    faults: Shapes
    in_liquefaction: Mask
    near_fault: Mask
    """These two mark threatened pipes only."""
    customers: tuple[Site, ...]
    distant_customers: tuple[Site, ...]
    warnings: tuple[str, ...]


def read_study(files: StudyFiles, settings: StudySettings | None = None) -> Study:
    settings = settings or StudySettings()
    mains, encoding = read_mains(files.network, settings), settings.encoding
    liquefaction = _hazard(files.liquefaction, mains, encoding, [2], "the polygons of liquefaction areas")
    faults = _hazard(files.faults, mains, encoding, [1, 2], "the lines or zones of faults")
    if settings.trunk_diameter_m > _WIDEST_MAIN_M:
        mains.frame.warnings.append(
            f"The trunk diameter is in metres, and no main is {settings.trunk_diameter_m:g} m wide. "
            "For 24 in, give 0.6096."
        )
    # A model in other units gives 24 in back a hair short.
    trunk = mains.is_pipe & (mains.diameter_m >= settings.trunk_diameter_m * (1 - 1e-3))
    in_liquefaction = _within(mains, liquefaction, 0.0) & mains.is_pipe & ~trunk
    near_fault = _within(mains, faults, settings.fault_distance_m) & mains.is_pipe & ~trunk
    sites = read_sites(files.customers, mains, encoding, settings.weight_field)
    customers = [site for site in sites if site.distance_m <= settings.customer_distance_m]
    instance = Instance(
        pipe_ids=mains.link_ids,
        node_ids=mains.node_ids,
        ends=mains.ends,
        cost=replacement_costs(mains, in_liquefaction | near_fault, files.costs, encoding),
        sources=_sources(files, settings, mains, trunk),
        customer_ids=tuple(site.id for site in customers),
        customers=np.array([site.node for site in customers], dtype=np.intp),
        areas=_areas(files, settings, mains),
        customer_utility=np.array([site.weight for site in customers], dtype=float),
        pipe_utility=np.zeros(len(mains.link_ids)),
    )
    return Study(
        instance=with_pipe_utility(instance, files.pipe_utility, encoding=encoding)
        if files.pipe_utility
        else instance,
        settings=settings,
        mains=mains,
        liquefaction=liquefaction,
        faults=faults,
        in_liquefaction=in_liquefaction,
        near_fault=near_fault,
        customers=tuple(customers),
        distant_customers=tuple(site for site in sites if site.distance_m > settings.customer_distance_m),
        warnings=tuple(mains.frame.warnings),
    )


def _hazard(
    paths: Sequence[str | Path], mains: Mains, encoding: str | None, dimensions: list[int], what: str
) -> Shapes:
    shapes = [np.empty(0, dtype=object)]
    for layer in (read_layer(path, encoding) for path in paths):
        layer.expect(dimensions, what)
        shapes.append(shapely.make_valid(mains.frame.place(layer)))
    return np.concatenate(shapes)


def _within(mains: Mains, hazards: Shapes, distance_m: float) -> Mask:
    hit = np.zeros(len(mains.lines), dtype=bool)
    if distance_m:
        hit[mains.index.query(hazards, "dwithin", distance_m)[1]] = True
    else:
        hit[mains.index.query(hazards, "intersects")[1]] = True
    return hit


def _sources(files: StudyFiles, settings: StudySettings, mains: Mains, trunk: Mask) -> Indices:
    nodes = mains.ends[trunk].ravel().tolist() if settings.trunks_are_sources else []
    if (model := mains.model) is not None:
        nodes += model.reservoirs.tolist()
        nodes += model.tanks.tolist() if settings.tanks_are_sources else []
        nodes += model.link_ends[model.pumps, 1].tolist() if settings.pumps_are_sources else []
    for site in read_sites(files.sources, mains, settings.encoding):
        if site.distance_m <= settings.customer_distance_m:
            nodes.append(site.node)
        else:
            mains.frame.warnings.append(
                f'Source "{site.id}" is {site.distance_m:,.0f} m from any pipe, and was left out.'
            )
    if not nodes:
        raise InputError(
            f"{files.network}: no source of water. It has no reservoir, tank or trunk main that counts as "
            f"one, and no given source lies within {settings.customer_distance_m:g} m of a pipe. "
            "Pass --sources FILE."
        )
    return np.unique(nodes)


def _areas(files: StudyFiles, settings: StudySettings, mains: Mains) -> dict[str, Indices]:
    if files.areas:
        return polygon_areas(files.areas, mains, settings.encoding)
    return grid_areas(mains, settings.grid_cell_m, settings.hops) if settings.grid_cell_m else {}
