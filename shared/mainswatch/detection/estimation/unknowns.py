"""What each frame estimates: demands, tank levels, source heads, valve settings and pump speeds."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.detection.settings import M3H
from mainswatch.detection.signals.channels import Channels
from mainswatch.hydraulics import Solver
from mainswatch.hydraulics.linear import Response, held_nodes
from mainswatch.hydraulics.state import Conditions, State
from mainswatch.network import LinkKind, Network
from mainswatch.network.toolkit import LinkValue, Project

_THROTTLES = (LinkKind.TCV, LinkKind.GPV, LinkKind.PCV)
_ONE_WAY = (LinkKind.PRV, LinkKind.PSV, LinkKind.PUMP, LinkKind.CHECK_VALVE_PIPE)
_LEAST_ZONE_SHARE = 0.001
_BESIDE_M = 60.0
"""A logger this near to a source or a valve, along the pipes, is its gauge."""
_HEAD_STD_M, _FREE_HEAD_STD_M, _SPEED_STD, _FLOW_STD_SHARE, _LEVEL_STD_M = 1.0, 5.0, 0.03, 0.25, 0.2
"""How far from its usual value each kind of unknown is taken to lie, before a frame is read."""
_LOWEST_SHARE, _HIGHEST_SHARE = -0.25, 50.0
"""Of a zone's mean demand. It can seem negative, when a meter or a known leak's flow is a little out."""
_WIDEST_SPEED_TRIM = 0.5
_TRICKLE_M3S = 0.2 * M3H


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the model is solved for, in one frame."""

    patterns: Floats
    settings: Floats
    values: Floats
    """Of the unknowns."""


@dataclass(frozen=True, eq=False)
class Carried:
    """The known leaks and network changes, as the model takes them."""

    outflow_m3s: Floats | None = None
    toggled: tuple[int, ...] = ()
    shift: Floats | float = 0.0
    """Of each unknown's usual value."""
    offset: Floats | float = 0.0
    """In each channel."""


NOTHING = Carried()


def metered_transfers(network: Network, channels: Channels) -> list[int]:
    """Return the links whose flow is taken from their meters, because the model cannot know it.

    These are throttle valves that are operated, and links that the model keeps shut.
    """
    project = Project(network.inp)
    controlled = project.link_values(LinkValue.IN_CONTROL) > 0
    shut = project.link_values(LinkValue.INITIAL_STATUS) == 0
    is_plain = np.isin(network.link_kind, (LinkKind.PIPE, *_THROTTLES))
    is_plain &= ~np.isin(network.link_ends, network.tanks).any(axis=1)
    unknown = is_plain & np.where(controlled, np.isin(network.link_kind, _THROTTLES), shut)
    links = [link for link in channels.meter_of_link if unknown[link]]
    others = ~shut & (network.link_kind != LinkKind.PUMP)
    others[links] = False
    part = _parts(network, others)
    fed = np.isin(part, part[len(network.junctions) :])
    return [link for link in links if fed[network.link_ends[link]].all()]


class Unknowns:
    """The values are in SI. A source's head and a link's setting count from what the model gives them."""

    def __init__(self, solver: Solver, channels: Channels, transfers: list[int], scheduled: Indices) -> None:
        """`scheduled` are the links to which the model itself gives more than one setting."""
        self._solver = solver
        self._network = network = solver.network
        self._customers = np.array(list(channels.meter_of_customer), dtype=np.intp)
        self._shut = {link for link in transfers if solver.starts_open[link]}
        self.zone_of_node = _zones(solver, channels)
        zones, links = int(self.zone_of_node.max()) + 1, solver.adjustable
        # A metered customer's modelled demand is in a last zone of its own, whose factor is 0.
        with_customers = self.zone_of_node.copy()
        with_customers[self._customers] = zones
        solver.set_zones(with_customers)
        self._members: Floats = (self.zone_of_node[:, None] == np.arange(zones)).astype(float)
        meters = [*channels.meter_of_customer.values(), *(channels.meter_of_link[link] for link in transfers)]
        sizes = [zones, len(meters), len(network.tanks), len(network.reservoirs), len(links)]
        ends = np.cumsum(sizes).tolist()
        self.zones, self.flows, self.levels, self.heads, self.trims = map(slice, [0, *ends], ends)
        self._count = int(ends[-1])
        self._outflows = np.zeros((len(network.node_ids), len(meters)))
        self._outflows[self._customers, np.arange(len(self._customers))] = 1.0
        for place, link in enumerate(transfers, len(self._customers)):
            self._outflows[network.link_ends[link], place] = 1.0, -1.0
        self.read = np.zeros((len(channels), len(self)))
        """What each channel reads of each unknown directly."""
        self.read[meters, np.arange(len(self))[self.flows]] = 1.0
        self._behind_valves = _behind_valves(solver, transfers) if transfers else []
        self._describe_boundaries(channels, scheduled)
        self.rescale()

    def _describe_boundaries(self, channels: Channels, scheduled: Indices) -> None:
        network, links = self._network, self._solver.adjustable
        kind, metered = network.link_kind[links], np.isin(links, list(channels.meter_of_link))
        holds = np.isin(kind, (LinkKind.PRV, LinkKind.PSV))
        near_logger = _near_loggers(network, channels)
        gauged = holds & near_logger[held_nodes(network, links)]
        self._holding = holds & (gauged | metered)
        self.is_boundary: Mask = np.arange(len(self)) >= self.heads.start
        self.is_free = np.zeros(len(self), dtype=bool)
        """A change in these is no evidence of anything else, as they move at will or have a gauge."""
        self.is_free[self.flows] = self.is_free[self.levels] = True
        self.is_free[self.heads] = near_logger[network.reservoirs]
        self.is_free[self.trims] = gauged | (metered & (kind == LinkKind.FCV)) | np.isin(links, scheduled)
        self.is_speed, self.is_head = np.zeros((2, len(self)), dtype=bool)
        self.is_speed[self.trims] = kind == LinkKind.PUMP
        self.is_head[self.heads] = True
        self.is_head[self.trims] = (kind != LinkKind.PUMP) & (kind != LinkKind.FCV)
        self.elements = [""] * self.heads.start + [network.node_ids[node] for node in network.reservoirs]
        self.elements += [network.link_ids[link] for link in links]
        self.names = [
            f"{'node' if k < self.trims.start else 'link'} {e}" for k, e in enumerate(self.elements)
        ]
        """A node and a link may have the same id."""

    def rescale(self, mean: Floats | None = None) -> None:
        """Follow a change of the solver's demand factors, and of the unknowns' usual means."""
        solver = self._solver
        at_nodes = np.column_stack(
            [self._members, self._outflows * (np.arange(self._outflows.shape[1]) < len(self._customers))]
        )
        weighed = at_nodes.T * solver.demand_factors
        self._constant = weighed @ solver.demands.at_nodes_m3s(np.zeros(len(solver.demands.patterns)))
        self._by_pattern = weighed @ solver.demands.by_pattern_m3s()
        modelled = weighed @ solver.demands.mean_m3s()
        self._least_m3s = 1e-3 * modelled[self.zones]
        zones = (
            modelled[self.zones]
            if mean is None
            else np.maximum(mean, 0.0)[self.zones] + 0.1 * modelled[self.zones]
        )
        self.std: Floats = np.full(len(self), _FLOW_STD_SHARE * solver.demands.mean_total_m3s() + M3H)
        self.std[self.zones], self.std[self.levels] = _FLOW_STD_SHARE * zones, _LEVEL_STD_M
        self.std[self.is_head] = np.where(self.is_free, _FREE_HEAD_STD_M, _HEAD_STD_M)[self.is_head]
        self.std[self.is_speed] = _SPEED_STD
        self.std[self.is_boundary & ~(self.is_head | self.is_speed | self.is_free)] /= 10
        self.lowest = np.where(self.is_speed, -_WIDEST_SPEED_TRIM, -np.inf)
        self.highest = -self.lowest
        self.lowest[self.zones], self.highest[self.zones] = _LOWEST_SHARE * zones, _HIGHEST_SHARE * zones
        self.lowest[self.levels], self.highest[self.levels] = (
            solver.tanks.min_level_m,
            solver.tanks.max_level_m,
        )

    def __len__(self) -> int:
        return self._count

    def modelled(self, patterns: Floats) -> Floats:
        """Return the values that the model gives for these patterns, which may be a row for each frame."""
        values = np.zeros((*patterns.shape[:-1], len(self)))
        values[..., : self.levels.start] = self._constant + patterns @ self._by_pattern.T
        return values

    def conditions(self, inputs: Inputs, carried: Carried, shut: Indices) -> Conditions:
        values, outflow = inputs.values, carried.outflow_m3s
        modelled = self.modelled(inputs.patterns)[self.zones]
        factors = np.where(modelled > self._least_m3s, values[self.zones] / np.maximum(modelled, 1e-12), 1.0)
        if self._outflows.size:
            outflow = self._outflows @ values[self.flows] + (0.0 if outflow is None else outflow)
            factors = self._drawing_enough(factors, inputs.patterns, outflow)
        toggled = (self._shut | set(shut.tolist())).symmetric_difference(carried.toggled)
        return Conditions(
            inputs.patterns,
            values[self.levels],
            inputs.settings,
            np.append(factors, 0.0),
            outflow,
            values[self.heads],
            values[self.trims],
            tuple(sorted(toggled)),
        )

    def _drawing_enough(self, factors: Floats, patterns: Floats, outflow_m3s: Floats) -> Floats:
        """Raise the demand behind a valve to what the transfers bring in, or the model has no solution."""
        at_nodes = self._solver.demands.at_nodes_m3s(patterns) * self._solver.demand_factors
        at_nodes[self._customers] = 0.0
        for behind in self._behind_valves:
            by_zone = self.in_zones(at_nodes * behind)
            mostly = by_zone > self.in_zones(at_nodes) / 2
            lacking = _TRICKLE_M3S - by_zone @ factors - outflow_m3s @ behind
            if lacking > 0 < by_zone @ mostly:
                factors = factors + mostly * lacking / (by_zone @ mostly)
        return factors

    def holding(self, settings: Floats) -> Indices:
        """Return the valves that are taken to hold whatever pressure their sensors show.

        The model's valve may be wide open or shut where the real one regulates, and would then not respond.
        """
        return self._solver.adjustable[self._holding & np.isfinite(self._solver.untrimmed(settings))]

    def achieved(self, state: State, values: Floats) -> Floats:
        """Return the values that a solved state has, which differ where those asked for cannot be met."""
        achieved = values.copy()
        if self._behind_valves and state.conditions.zone_factors is not None:
            modelled = self.modelled(state.conditions.patterns)[self.zones]
            drawn = modelled * state.conditions.zone_factors[:-1]
            achieved[self.zones] = np.where(modelled > self._least_m3s, drawn, values[self.zones])
        if not self._holding.any():
            return achieved
        nominal = self._solver.untrimmed(state.conditions.settings)
        nodes = held_nodes(self._network, self._solver.adjustable)
        unable = self._holding & np.isfinite(nominal) & ~state.is_regulating[self._solver.adjustable]
        achieved[self.trims][unable] = (state.head_m[nodes] - self._network.elevation_m[nodes] - nominal)[
            unable
        ]
        return achieved

    def response(self, response: Response, patterns: Floats) -> Floats:
        """Return how each channel changes with a unit of each unknown."""
        shares = (
            self._members
            * (self._solver.demands.at_nodes_m3s(patterns) * self._solver.demand_factors)[:, None]
        )
        totals = shares.sum(axis=0)
        shares *= (totals > self._least_m3s) / np.maximum(totals, 1e-12)
        to_flows = response.to_outflow @ np.column_stack([shares, self._outflows])
        return (
            np.column_stack([to_flows, response.to_level, response.to_head, response.to_setting]) + self.read
        )

    def in_zones(self, at_nodes: Floats) -> Floats:
        total: Floats = at_nodes @ self._members
        return total


def _parts(network: Network, links: Mask) -> Indices:
    ends, nodes = network.link_ends[links], len(network.node_ids)
    graph = csr_array((np.ones(len(ends)), ends.T), shape=(nodes, nodes))
    parts: Indices = connected_components(graph, directed=False)[1].astype(np.intp)
    return parts


def _behind_valves(solver: Solver, transfers: list[int]) -> list[Mask]:
    """Return the nodes behind each one-way link that have a transfer and no source, the fewest first."""
    network, nodes, is_open = solver.network, len(solver.network.node_ids), solver.starts_open.copy()
    is_open[solver.switches], is_open[transfers] = True, False
    one_way = np.isin(network.link_kind, _ONE_WAY)
    ends = np.concatenate([network.link_ends[is_open], network.link_ends[is_open & ~one_way][:, ::-1]])
    graph = csr_array((np.ones(len(ends)), ends.T.astype(np.int32)), shape=(nodes, nodes))
    reached = [
        breadth_first_order(graph, outlet, return_predecessors=False)
        for outlet in network.link_ends[is_open & one_way, 1].tolist()
    ]
    fed = network.link_ends[transfers]
    parts = [part for part in reached if part.max() < len(network.junctions) and np.isin(fed, part).any()]
    return [np.isin(np.arange(nodes), part) for part in sorted(parts, key=len)]


def _zones(solver: Solver, channels: Channels) -> Indices:
    """Cut the network at its meters. Return each node's zone, or −1 if it has none or feeds the network."""
    joined = solver.starts_open.copy()
    joined[solver.switches] = True
    joined[list(channels.meter_of_link)] = False
    part, demand_m3s = _parts(solver.network, joined), solver.demands.mean_m3s()
    draws = demand_m3s >= 0
    draws[list(channels.meter_of_customer)] = False
    totals = np.bincount(part, demand_m3s * draws)
    peopled = totals > _LEAST_ZONE_SHARE * totals.sum()
    return np.where(peopled[part] & draws, np.cumsum(peopled)[part] - 1, -1)


def _near_loggers(network: Network, channels: Channels) -> Mask:
    nodes = len(network.node_ids)
    if not channels.logger_of_node:
        return np.zeros(nodes, dtype=bool)
    links = np.isin(network.link_kind, (LinkKind.PIPE, LinkKind.TCV))
    graph = csr_array(
        (network.length_m[links] + 0.01, network.link_ends[links].T.astype(np.int32)), shape=(nodes, nodes)
    )
    loggers = list(channels.logger_of_node)
    near: Mask = np.isfinite(dijkstra(graph, directed=False, indices=loggers, min_only=True, limit=_BESIDE_M))
    return near
