"""Connected is not yet supplied: what pressure is left when the unreplaced threatened pipes are shut."""

import ctypes
from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.network import LinkKind, Network, NodeKind
from mainswatch.network.toolkit import CONTROL_COUNT, LinkValue, NodeValue, Option, Project
from mainswatch.seismic.contraction import components

_METRES, _PRESSURE_DRIVEN, _UNBALANCED = 2, 1, 1


@dataclass(frozen=True)
class Pressures:
    pressure_m: Floats
    """At each node; zero where no open link leads to a reservoir or tank."""
    demand_met: float
    """The share of the whole network's demand that is delivered."""
    converged: bool


def pressures(network: Network, closed: Mask, required_pressure_m: float) -> Pressures:
    """Solve the model's first instant with pressure-driven demand, and these pipes closed."""
    project = Project(network.inp)
    try:
        project.call("setoption", Option.PRESSURE_UNITS, float(_METRES))
        project.call("setoption", Option.EMITTER_BACKFLOW, 0.0)
        project.call("setoption", Option.TRIALS, max(200.0, project.number("getoption", Option.TRIALS)))
        project.call("setdemandmodel", _PRESSURE_DRIVEN, 0.0, float(required_pressure_m), 0.5)
        _close(project, network, closed)
        project.call("openH")
        project.call("initH", 0)
        warning = project.call("runH", ctypes.byref(ctypes.c_long()))
        # EPANET lets a trickle through a closed pipe, so it gives cut-off nodes a head that means nothing.
        piece = components(project.node_count, network.link_ends[project.link_values(LinkValue.STATUS) > 0])
        fed = np.isin(piece, piece[network.node_kind != NodeKind.JUNCTION])
        head_m = project.node_values(NodeValue.HEAD) * project.units.length_m
        wanted = np.maximum(project.node_values(NodeValue.FULL_DEMAND), 0)[network.junctions]
        delivered = np.clip((project.node_values(NodeValue.DEMAND_FLOW) * fed)[network.junctions], 0, wanted)
        return Pressures(
            pressure_m=np.where(fed, head_m - network.elevation_m, 0.0),
            demand_met=float(delivered.sum() / wanted.sum()) if wanted.any() else 1.0,
            converged=warning != _UNBALANCED,
        )
    finally:
        project.close()


def _close(project: Project, network: Network, closed: Mask) -> None:
    # A control could open a broken pipe again. Rules do not act at the first instant.
    for control in range(project.integer("getcount", CONTROL_COUNT), 0, -1):
        kind, link, node, setting = ctypes.c_int(), ctypes.c_int(), ctypes.c_int(), ctypes.c_double()
        project.number("getcontrol", control, *(ctypes.byref(out) for out in (kind, link, setting, node)))
        if closed[link.value - 1]:
            project.call("deletecontrol", control)
    for pipe in np.flatnonzero(closed).tolist():
        if network.link_kind[pipe] == LinkKind.CHECK_VALVE_PIPE:  # whose status cannot be set
            project.call("setlinktype", ctypes.byref(ctypes.c_int(pipe + 1)), LinkKind.PIPE, 0)
        project.set_link(pipe, LinkValue.INITIAL_STATUS, 0)
