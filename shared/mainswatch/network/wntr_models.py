"""Exchanging models with WNTR, which is imported only when asked for: that takes seconds."""

import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mainswatch.errors import InputError
from mainswatch.network.inp.for_wntr import WntrDialect
from mainswatch.network.inp.repair import to_inp
from mainswatch.network.model import Network
from mainswatch.network.toolkit import Project, Time
from mainswatch.wording import listed

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

_QUALITY_STEP = 2
_TIMES = {
    "duration": Time.DURATION,
    "hydraulic_timestep": Time.HYDRAULIC_STEP,
    "quality_timestep": _QUALITY_STEP,
    "pattern_timestep": Time.PATTERN_STEP,
    "pattern_start": Time.PATTERN_START,
    "report_timestep": Time.REPORT_STEP,
    "report_start": Time.REPORT_START,
    "rule_timestep": Time.RULE_STEP,
    "start_clocktime": Time.START_CLOCK,
}


def to_wntr(network: Network) -> "WaterNetworkModel":
    """Return the network as a WNTR model. What WNTR cannot express raises a `UserWarning` each."""
    import wntr

    project = Project(network.inp)
    dialect = WntrDialect(network, project)
    with (
        tempfile.TemporaryDirectory(prefix="mainswatch-") as folder,
        warnings.catch_warnings(action="ignore"),
    ):
        path = Path(folder, "model.inp")
        path.write_bytes(to_inp(dialect.statements()))
        model = wntr.network.read_inpfile(str(path))
    model.name = network.name
    for option, what in _TIMES.items():  # WNTR's own reader takes `2 DAYS` for two hours.
        setattr(model.options.time, option, project.integer("gettimeparam", what))
    nodes = [project.text("getnodeid", node + 1).decode() for node in range(project.node_count)]
    links = [project.text("getlinkid", link + 1).decode() for link in range(project.link_count)]
    project.close()
    for loss in [*dialect.losses, *_draw(model, network, nodes, links), *_renamed(network, nodes + links)]:
        warnings.warn(f"{network.name} in WNTR: {loss}", stacklevel=2)
    return model


def write_wntr_model(model: Any) -> tuple[str, list[str]]:
    """Return a WNTR model as the text of an .inp file, and what that leaves out."""
    import wntr

    if not isinstance(model, wntr.network.WaterNetworkModel):
        raise TypeError(f"expected a path, a model's name or a WaterNetworkModel, not {type(model).__name__}")
    with tempfile.TemporaryDirectory(prefix="mainswatch-") as folder:
        path = Path(folder, "model.inp")
        try:
            wntr.network.write_inpfile(model, str(path))
        except (ValueError, RuntimeError, KeyError) as error:
            raise InputError(f"WNTR cannot write this model for EPANET: {error}") from error
        text = path.read_text(encoding="utf-8")
    leaking = [name for name, node in model.nodes() if getattr(node, "leak_area", 0)]
    remark = f"the leaks that add_leak() put at {listed('node', leaking)} were ignored. Use emitters instead."
    return text, [remark] if leaking else []


def _draw(model: Any, network: Network, nodes: list[str], links: list[str]) -> list[str]:
    placed = ~np.isnan(network.xy[:, 0])
    for node in np.flatnonzero(placed):
        model.get_node(nodes[node]).coordinates = tuple(network.xy[node].tolist())
    for link, bends in network.vertices.items():
        model.get_link(links[link]).vertices = [tuple(point) for point in bends.tolist()]
    unplaced = [nodes[node] for node in np.flatnonzero(~placed)]
    return [f"without coordinates, {listed('node', unplaced)} will be drawn at (0, 0)."] if unplaced else []


def _renamed(network: Network, names: list[str]) -> list[str]:
    pairs = zip(network.node_ids + network.link_ids, names, strict=True)
    changes = [f'"{written}" to "{name}"' for written, name in pairs if written != name]
    return [
        f"ids may have neither spaces nor over 31 bytes, so it has changed {listed('id', changes)}."
    ] * bool(changes)
