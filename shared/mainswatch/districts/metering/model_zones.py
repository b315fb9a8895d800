"""Cuts a model at its meters, to find the zones that they close."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mainswatch.arrays import Mask
from mainswatch.districts.metering.zones import Zone, Zoning
from mainswatch.hydraulics.demands import Demands
from mainswatch.hydraulics.tanks import Tanks
from mainswatch.network import Network, Sensor
from mainswatch.network.toolkit import Project

_NEGLIGIBLE = 0.02
"""Of the network's demand. A part with less is a trunk main or a station, whose balance is all error."""
_NAMED_METERS = 3


def zoning_of(network: Network, sensors: Sequence[Sensor]) -> Zoning:
    def of_kind(kind: str) -> dict[int, str]:
        index = network.link_index if kind == "flow" else network.node_index
        return {index[sensor.element]: sensor.id for sensor in sensors if sensor.kind == kind}

    meters, gauges, customers = of_kind("flow"), of_kind("level"), of_kind("demand")
    with closing(Project(network.inp)) as project:
        demand_m3s, tanks = Demands(network, project).mean_m3s(), Tanks(network, project)
    ends, nodes = np.delete(network.link_ends, list(meters), axis=0), len(network.node_ids)
    _, part = connected_components(csr_array((np.ones(len(ends)), ends.T), (nodes, nodes)), directed=False)
    least_m3s = _NEGLIGIBLE * demand_m3s[demand_m3s > 0].sum()
    peopled = np.bincount(part, np.abs(demand_m3s))[part] > least_m3s
    has_wells = np.bincount(part, np.maximum(-demand_m3s, 0))[part] > least_m3s
    at_source, at_tank = np.isin(part, part[network.reservoirs]), np.isin(part, part[network.tanks])
    ungauged = np.isin(part, part[[tank for tank in network.tanks.tolist() if tank not in gauges]])
    is_open = at_source | ungauged | has_wells
    outside_tanks = at_tank & ~peopled & ~at_source

    def crossing(inside: Mask) -> dict[str, int]:
        signs = {
            name: int(np.diff(inside[network.link_ends[link]].astype(int))[0])
            for link, name in meters.items()
        }
        return {name: sign for name, sign in signs.items() if sign}

    def zone(inside: Mask, *, less_customers: bool = True, named: bool = False) -> Zone:
        signs = crossing(inside)
        inlets = [name for name in signs if signs[name] > 0] or list(signs)
        name = ", ".join(inlets[:_NAMED_METERS]) + " and others" * (len(inlets) > _NAMED_METERS)
        return Zone(
            name * named,
            signs | {name: -1 for node, name in customers.items() if inside[node] and less_customers},
            {
                gauges[node]: partial(tanks.volumes_of_m3, tank)
                for tank, node in enumerate(network.tanks.tolist())
                if inside[node]
            },
            {name: signs[name] for name in signs.keys() & crossing(outside_tanks).keys()},
            round(float(network.length_m[inside[network.link_ends].any(axis=1)].sum()) / 1000, 3),
            frozenset(
                network.link_ids[link] for link in np.flatnonzero(inside[network.link_ends].all(axis=1))
            ),
        )

    watched = peopled & ~is_open
    parts = [part == each for each in np.unique(part[watched])]
    parts = [inside for inside in parts if crossing(inside)]
    if not parts:
        return Zoning()
    rest = ~(at_source | outside_tanks)
    is_whole = len(network.reservoirs) and not (peopled & is_open).any() and not (rest & is_open).any()
    return Zoning(
        [zone(inside, named=len(parts) > 1) for inside in parts],
        zone(rest if is_whole else np.any(parts, axis=0)),
        zone(rest, less_customers=False) if is_whole else None,
    )
