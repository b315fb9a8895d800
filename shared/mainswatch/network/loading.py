"""From a path, or the name of a model that WNTR ships, to a `Network`."""

import ctypes
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.errors import InputError
from mainswatch.network.model import LinkKind, Network
from mainswatch.network.toolkit import EpanetError, LinkValue, NodeValue, Project, Time


def load(source: str | Path) -> Network:
    """Read an EPANET model from a file, or one that WNTR ships by its name (`Net3`, `ky4`)."""
    path = _find(source)
    inp = path.read_bytes()
    try:
        project = Project(inp)
    except EpanetError as error:
        raise InputError(f"{path}: {error}\n{error.report}") from None
    nodes, links = range(1, project.node_count + 1), range(1, project.link_count + 1)
    kinds = np.array([project.integer("getlinktype", link) for link in links])
    bends = {link - 1: project.integer("getvertexcount", link) for link in links}
    units = project.units
    return Network(
        name=path.stem,
        inp=inp,
        node_ids=tuple(project.text("getnodeid", node).decode() for node in nodes),
        node_kind=np.array([project.integer("getnodetype", node) for node in nodes]),
        elevation_m=project.node_values(NodeValue.ELEVATION) * units.length_m,
        xy=np.array([_point(project, "getcoord", node) for node in nodes]),
        link_ids=tuple(project.text("getlinkid", link).decode() for link in links),
        link_kind=kinds,
        link_ends=np.array([_ends(project, link) for link in links]),
        length_m=project.link_values(LinkValue.LENGTH) * units.length_m * (kinds <= LinkKind.PIPE),
        diameter_m=project.link_values(LinkValue.DIAMETER) * units.diameter_m,
        duration_s=project.integer("gettimeparam", Time.DURATION),
        start_clock_s=project.integer("gettimeparam", Time.START_CLOCK),
        vertices={
            link: np.array([_point(project, "getvertex", link + 1, k + 1) for k in range(count)])
            for link, count in bends.items()
            if count
        },
    )


def _find(source: str | Path) -> Path:
    if Path(source).exists():
        return Path(source)
    library = Path(str(distribution("wntr").locate_file("wntr/library/networks")))
    shipped = {path.stem: path for path in sorted(library.glob("*.inp"))}
    if str(source) not in shipped:
        raise InputError(f"{source}: no such file. Give a path, or one of {', '.join(shipped)}.")
    return shipped[str(source)]


def _ends(project: Project, link: int) -> tuple[int, int]:
    start = ctypes.c_int()
    end = project.integer("getlinknodes", link, ctypes.byref(start))
    return start.value - 1, end - 1


def _point(project: Project, function: str, *arguments: int) -> Floats:
    x = ctypes.c_double()
    try:
        y = project.number(function, *arguments, ctypes.byref(x))
    except EpanetError:
        return np.full(2, np.nan)
    return np.array([x.value, y])
