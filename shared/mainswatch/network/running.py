"""Runs a model in EPANET as its file describes it, and hears what EPANET would report."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

from mainswatch.arrays import Floats
from mainswatch.network.model import Network
from mainswatch.network.toolkit import NodeValue, Project

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)


@contextmanager
def epanet_messages(project: Project) -> Iterator[list[str]]:
    """Yield a list that grows by each line that EPANET reports."""
    lines: list[str] = []
    callback = _CALLBACK(lambda _data, _project, line: lines.append(line.decode(errors="replace").strip()))
    project.call("setreportcallback", callback)
    project.call("setreport", b"MESSAGES YES")
    try:
        yield lines
    finally:
        project.call("setreport", b"MESSAGES NO")
        project.call("setreportcallback", None)


def solved_times_s(project: Project) -> Iterator[int]:
    """Solve one time after another, and yield each while the project holds its solution."""
    project.call("openH")
    project.call("initH", 0)
    yield project.integer("runH")
    while project.integer("nextH") > 0:
        yield project.integer("runH")


def pressures_m(project: Project, network: Network) -> Floats:
    """Return each node's pressure as metres of head, whatever units the file asks for."""
    return project.node_values(NodeValue.HEAD) * project.units.length_m - network.elevation_m
