"""The network equations, linearised at one state.

One factorisation and one solve for each sensor give that sensor's response to a leak anywhere.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from mainswatch.arrays import Floats, Indices
from mainswatch.hydraulics.probes import Probes
from mainswatch.hydraulics.solver import Solver
from mainswatch.hydraulics.state import State
from mainswatch.network.model import LinkKind, Network

_SHUT_CONDUCTANCE = 1e-12
_SEEPAGE = 1e-11
"""Keeps the equations solvable where a part of the network is cut off from every source."""
_CUT_OFF_M_PER_M3S = 1e8
_LEAST_SPEED = 0.1


@dataclass(frozen=True, eq=False)
class Response:
    """How each probe (a row) changes with one unit of each cause (a column), in SI."""

    to_outflow: Floats
    """At each node."""
    to_level: Floats
    """In each tank."""
    to_loss: Floats
    """Of extra head in each link."""
    to_head: Floats
    """At each reservoir."""
    to_setting: Floats
    """Of each of `Solver.adjustable`."""


class Linearisation:
    def __init__(
        self, solver: Solver, state: State, towards: State | None = None, holding: Indices | None = None
    ) -> None:
        """Linearise at `state`, or along the chord to `towards`, which suits a change of that size.

        The pressure valves in `holding` are taken to hold the pressure that they have, even if open or shut.
        """
        self._network = network = solver.network
        self._solver, self._state = solver, state
        self._kind = kind = np.where(state.is_regulating, network.link_kind, -1)
        if holding is not None:
            kind[holding] = network.link_kind[holding]
        self._losses, self.slopes = solver.losses, solver.losses.slopes(state, towards)
        # These valves hold a head, so their flows become unknowns of their own.
        self._holding = np.flatnonzero((kind == LinkKind.PRV) | (kind == LinkKind.PSV))
        self._conductance = np.where(
            state.is_open & (kind != LinkKind.FCV), 1 / self.slopes, _SHUT_CONDUCTANCE
        )
        self._conductance[self._holding] = _SHUT_CONDUCTANCE
        self._factors = splu(self._equations(state), permc_spec="MMD_AT_PLUS_A", panel_size=1, relax=1)

    def _equations(self, state: State) -> csc_array:
        network, holding, c = self._network, self._holding, self._conductance
        nodes, junctions = len(network.node_ids), len(network.junctions)
        start, end = network.link_ends.T
        valve, one = nodes + np.arange(len(holding)), np.ones(len(holding))
        held = held_nodes(network, holding)
        rows = np.concatenate([start, end, start, end, start[holding], end[holding]])
        columns = np.concatenate([start, end, end, start, valve, valve])
        values = np.concatenate([c, c, -c, -c, one, -one])
        balanced = rows < junctions  # tanks and reservoirs have a given head in place of a balance
        every = np.arange(nodes)
        own = np.where(every < junctions, state.outflow_slope + _SEEPAGE, 1.0)
        entries = np.concatenate([values[balanced], own, one])
        where = (
            np.concatenate([rows[balanced], every, valve]),
            np.concatenate([columns[balanced], every, held]),
        )
        return csc_array((entries, where), shape=(nodes + len(holding),) * 2)

    def response(self, probes: Probes) -> Response:
        network, nodes = self._network, len(self._network.node_ids)
        start, end = network.link_ends.T
        seen = np.zeros((nodes + len(self._holding), len(probes)), order="F")
        heads, flows = probes.heads.tocoo(), probes.flows.tocoo()
        through = flows.data * self._conductance[flows.col]
        np.add.at(seen, (heads.col, heads.row), heads.data)
        np.add.at(seen, (start[flows.col], flows.row), through)
        np.add.at(seen, (end[flows.col], flows.row), -through)
        valve = np.isin(flows.col, self._holding)
        np.add.at(
            seen, (nodes + self._holding.searchsorted(flows.col[valve]), flows.row[valve]), flows.data[valve]
        )
        solved = self._factors.solve(seen, trans="T").T
        adjoint = solved[:, :nodes]
        to_level, to_head = adjoint[:, network.tanks], adjoint[:, network.reservoirs]
        adjoint[:, len(network.junctions) :] = 0.0
        adjoint[np.abs(adjoint) > _CUT_OFF_M_PER_M3S] = 0.0
        to_loss = (adjoint[:, start] - adjoint[:, end]) * self._conductance
        np.add.at(to_loss, (flows.row, flows.col), -through)
        to_setting = self._to_setting(probes, adjoint, solved[:, nodes:], to_loss)
        return Response(-adjoint, to_level, to_loss, to_head, to_setting)

    def _to_setting(self, probes: Probes, to_inflow: Floats, to_held: Floats, to_loss: Floats) -> Floats:
        state, links = self._state, self._solver.adjustable
        settings = self._solver.untrimmed(state.conditions.settings)
        settings += 0.0 if state.conditions.trims is None else state.conditions.trims
        response = np.zeros((len(probes), len(links)))
        for place, link in enumerate(links.tolist()):
            start, end = self._network.link_ends[link]
            if link in self._holding:
                response[:, place] = to_held[:, self._holding.searchsorted(link)]
            elif self._kind[link] == LinkKind.FCV:
                metered = probes.flows[:, [link]].toarray().ravel()
                response[:, place] = to_inflow[:, end] - to_inflow[:, start] + metered
            elif self._kind[link] == LinkKind.PBV:
                response[:, place] = to_loss[:, link]
            elif self._network.link_kind[link] == LinkKind.PUMP and state.is_open[link]:
                # By the affinity laws, head goes as the square of speed and flow as speed.
                gain_m = (
                    2 * (state.head_m[end] - state.head_m[start]) + state.flow_m3s[link] * self.slopes[link]
                )
                speed = settings[place] if np.isfinite(settings[place]) else 1.0
                response[:, place] = -to_loss[:, link] * gain_m / max(speed, _LEAST_SPEED)
        return response

    def bypassed_share(self, links: Indices) -> Floats:
        """Return the share of an extra flow from one end of each link to the other that takes other ways."""
        rows, (start, end) = np.arange(len(links)), self._network.link_ends[links].T
        outflow = np.zeros((len(links), len(self._network.node_ids)))
        outflow[rows, start], outflow[rows, end] = -1.0, 1.0
        share: Floats = 1 - self.flows_from(outflow)[rows, links]
        return share

    def flows_from(self, outflow_m3s: Floats) -> Floats:
        """Return the change of flow in each link from extra outflows at the nodes; a row for each case."""
        network, junctions = self._network, len(self._network.junctions)
        drawn = np.zeros((*outflow_m3s.shape[:-1], self._factors.shape[0]))
        drawn[..., :junctions] = -outflow_m3s[..., :junctions]
        change, (start, end) = self._factors.solve(drawn.T).T, network.link_ends.T
        flow: Floats = self._conductance * (change[..., start] - change[..., end])
        flow[..., self._holding] = change[..., len(network.node_ids) :]
        return flow

    def missed_loss_m(self, dry: State, outflow_m3s: Floats) -> Floats:
        """Return the head loss in each link that the slopes miss, for outflows added to `dry`."""
        pipes, loss_m = self._network.pipes, self._losses.in_pipes_m
        flow = self.flows_from(outflow_m3s)
        before, more, missed = dry.flow_m3s[pipes], flow[..., pipes], np.zeros_like(flow)
        missed[..., pipes] = loss_m(before + more) - loss_m(before) - self.slopes[pipes] * more
        return missed


def held_nodes(network: Network, valves: Indices) -> Indices:
    """Return the node whose pressure each valve holds: after a PRV, before a PSV."""
    start, end = network.link_ends[valves].T
    held: Indices = np.where(network.link_kind[valves] == LinkKind.PRV, end, start)
    return held


def at_pipes(network: Network, at_nodes: Floats) -> Floats:
    """Turn responses to each node's outflow into responses to a leak in the middle of each pipe."""
    start, end = network.link_ends[network.pipes].T
    return (at_nodes[..., start] + at_nodes[..., end]) / 2
