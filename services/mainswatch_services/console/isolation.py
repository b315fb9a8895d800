"""Which valves cut a pipe off, and who is then without water."""

from collections import defaultdict
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mainswatch import InputError
from mainswatch.arrays import Floats, Indices
from mainswatch.events.base import Record
from mainswatch.hydraulics.demands import Demands
from mainswatch.network import Network, NodeKind
from mainswatch.network.toolkit import Project
from mainswatch.tables import Row, read_table
from mainswatch.tables.names import Ids
from mainswatch_services.runtime.districts import CUSTOMER_ALIASES

ALIASES = {
    "id": ["valve", "valve id", "name"],
    "link": ["pipe", "pipe id", "link id"],
    "node": CUSTOMER_ALIASES["node"],
}


class Valve(Record):
    """A valve in a link, at the end where `node` is."""

    id: str
    link: str
    node: str


class Customer(Record):
    node: str
    name: str = ""
    count: int = 1
    """How many connections the row stands for."""


class DryJunction(Record):
    node: str
    demand_m3h: float
    """The model's mean."""
    customers: list[Customer]


class Isolation(Record):
    pipe: str
    valves: list[Valve]
    """All of these must be shut."""
    links: list[str]
    """Those between the valves, the pipe among them."""
    cut_off_links: list[str]
    """Those beyond the valves that no reservoir or tank then feeds."""
    sources_inside: list[str]
    """Reservoirs and tanks between the valves. They keep feeding the leak until shut on site."""
    without_water: list[DryJunction]
    demand_m3h: float
    customers: int | None
    """Null without a file of customers."""


class Joints(NamedTuple):
    """Where links meet nodes. Links are numbered after the nodes, so that both are parts of one graph."""

    node: Indices
    link: Indices

    def parts(self, open_: np.ndarray, size: int) -> Indices:
        graph = csr_array((np.ones(open_.sum()), (self.node[open_], self.link[open_])), shape=(size, size))
        labels: Indices = connected_components(graph, directed=False)[1]
        return labels


def read_valves(path: Path, network: Network, encoding: str | None = None) -> list[Valve]:
    """Read a valve layer as WNTR has it, with the columns `link` and `node`, and perhaps `id`."""
    valves, links, nodes = [], Ids("link", network.link_ids), Ids("node", network.node_ids)
    expected = [*network.link_ids, *network.node_ids]
    for row in read_table(
        path, ["link", "node"], ["id"], aliases=ALIASES, expected=expected, encoding=encoding
    ):
        link, node = row.id("link", links), row.id("node", nodes)
        ends = [network.node_ids[end] for end in network.link_ends[network.link_index[link]]]
        if node not in ends:
            raise row.error(f'"{node}" is not an end of {link}. Give {ends[0]} or {ends[1]}.')
        valves.append(Valve(id=row["id"] or f"{link} at {node}", link=link, node=node))
    if not valves:
        raise InputError(f"{path}: it lists no valve. Add a row for each, or leave the setting out.")
    return valves


def read_customers(path: Path, network: Network, encoding: str | None = None) -> list[Customer]:
    nodes = Ids("node", network.node_ids)

    def customer(row: Row) -> Customer:
        node, count = row.id("node", nodes), row.number("count", 1)
        if count < 0 or count % 1:
            raise row.error(f"count is {count:g}. Give a whole number, 0 or more.")
        return Customer(node=node, name=row["name"], count=int(count))

    rows = read_table(
        path,
        ["node"],
        ["name", "count"],
        aliases=CUSTOMER_ALIASES,
        expected=network.node_ids,
        encoding=encoding,
    )
    return [customer(row) for row in rows]


class Segments:
    """The parts into which valves divide a network: WNTR's `valve_segments`, on a sparse graph."""

    def __init__(self, network: Network, valves: list[Valve], customers: list[Customer] | None) -> None:
        self._network, self._nodes = network, len(network.node_ids)
        self._size = self._nodes + len(network.link_ids)
        self._joints = Joints(network.link_ends.ravel(), np.repeat(np.arange(self._nodes, self._size), 2))
        self._valve_at: dict[int, Valve] = {}
        for valve in valves:
            self._valve_at.setdefault(self._joint(valve), valve)
        self._has_valve = np.isin(np.arange(len(self._joints.node)), list(self._valve_at))
        self._segment = self._joints.parts(~self._has_valve, self._size)
        self._sources = np.flatnonzero(network.node_kind != NodeKind.JUNCTION)
        self._fed = self._fed_with(np.zeros(self._size, dtype=bool))
        self._demand_m3h = mean_demand_m3h(network)
        self._counted = customers is not None
        self._customers = defaultdict(list)
        for customer in customers or ():
            self._customers[customer.node].append(customer)

    def isolate(self, pipe: str) -> Isolation:
        network = self._network
        inside = self._segment == self._segment[self._nodes + network.link_index[pipe]]
        border = inside[self._joints.node] != inside[self._joints.link]
        cut_off = self._fed & ~self._fed_with(inside) & ~inside
        dry = [self._dry(node) for node in network.junctions[(inside | cut_off)[network.junctions]]]
        dry = [junction for junction in dry if junction.demand_m3h > 0 or junction.customers]
        return Isolation(
            pipe=pipe,
            valves=[valve for joint, valve in self._valve_at.items() if border[joint]],
            links=[network.link_ids[link] for link in np.flatnonzero(inside[self._nodes :])],
            cut_off_links=[network.link_ids[link] for link in np.flatnonzero(cut_off[self._nodes :])],
            sources_inside=[network.node_ids[node] for node in self._sources[inside[self._sources]]],
            without_water=dry,
            demand_m3h=round(sum(junction.demand_m3h for junction in dry), 3),
            customers=sum(c.count for junction in dry for c in junction.customers) if self._counted else None,
        )

    def _joint(self, valve: Valve) -> int:
        link = self._network.link_index[valve.link]
        return 2 * link + int(self._network.link_ends[link, 1] == self._network.node_index[valve.node])

    def _fed_with(self, shut: np.ndarray) -> np.ndarray:
        part = self._joints.parts(~(shut[self._joints.node] | shut[self._joints.link]), self._size)
        return np.isin(part, part[self._sources])

    def _dry(self, node: int) -> DryJunction:
        name = self._network.node_ids[node]
        demand_m3h = max(round(float(self._demand_m3h[node]), 4), 0.0)
        return DryJunction(node=name, demand_m3h=demand_m3h, customers=self._customers.get(name, []))


def mean_demand_m3h(network: Network) -> Floats:
    with closing(Project(network.inp)) as project:
        demands = Demands(network, project)
    return 3600 * demands.at_nodes_m3s(np.array([pattern.mean() for pattern in demands.patterns]))
