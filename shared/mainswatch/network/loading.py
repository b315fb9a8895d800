"""From a path, the name of a model that WNTR ships, or a WNTR model, to a `Network`."""

import gc
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import distribution
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.encodings import STRAY_BYTES, choose_encoding
from mainswatch.errors import InputError
from mainswatch.files import MB, read_file
from mainswatch.network.inp.opening import open_model
from mainswatch.network.inp.repair import node_section, repair
from mainswatch.network.inp.statements import LINKS, NODES, ODD_SPACE, Notes, Statement, read_statements
from mainswatch.network.model import LinkKind, Network
from mainswatch.network.toolkit import LinkValue, NodeValue, Time
from mainswatch.network.wntr_models import write_wntr_model

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

MAX_MODEL_BYTES = 100 * MB
_MAP = ("COORDINATES", "VERTICES")


def load(source: "str | os.PathLike[str] | WaterNetworkModel", *, encoding: str | None = None) -> Network:
    """Read an EPANET model: a file, one that WNTR ships by its name (`Net3`, `ky4`), or a WNTR model.

    What had to be ignored or repaired is listed in the network's `warnings`. `encoding` is the code page
    of a file that is not in Unicode, which is otherwise guessed.
    """
    if isinstance(source, str | os.PathLike):
        path = _find(source)
        name, file = Path(path.name.removesuffix(".gz")).stem, os.fspath(source)
        text, remarks = _decode(read_file(path, MAX_MODEL_BYTES), file, encoding)
    else:
        name = Path(getattr(source, "name", None) or "model").stem
        file = f"{name} as WNTR writes it"
        text, remarks = write_wntr_model(source)
    try:
        return _read(name, text, Notes(file, remarks), odd_spaces_separate=True)
    except InputError as error:
        if not ODD_SPACE.search(text):
            raise
        try:  # To EPANET, a no-break space is a letter, which an id may hold.
            return _read(name, text, Notes(file, remarks), odd_spaces_separate=False)
        except InputError:
            raise error from None


def _find(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    if os.path.exists(path) and not path.is_dir():  # noqa: PTH110, as Path.exists raises on an overlong name
        return path
    library = Path(str(distribution("wntr").locate_file("wntr/library/networks")))
    shipped = {model.stem: model for model in sorted(library.glob("*.inp"))}
    for name, model in shipped.items():
        if name.casefold() == str(source).casefold():
            return model
    raise InputError(
        f"{source}: no such file. Give the path of an .inp file, or one of {', '.join(shipped)}."
    )


def _decode(data: bytes, file: str, given: str | None) -> tuple[str, list[str]]:
    if b"<EPANET2>" in data[:32]:
        raise InputError(f"{file}: EPANET's binary project file. In EPANET, choose File, Export, Network.")
    encoding, doubt = choose_encoding(data, file, given)
    return data.decode(encoding, STRAY_BYTES), [doubt] if doubt else []


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Statements form no cycles, and searching them for some takes a third of a large model's time."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


@_collector_paused()
def _read(name: str, text: str, notes: Notes, odd_spaces_separate: bool) -> Network:
    statements, ids = repair(read_statements(text, notes, odd_spaces_separate), notes)
    project, inp = open_model([s for s in statements if s.section not in _MAP], ids, notes)
    # EPANET numbers things in the order that it meets them, but for putting junctions first.
    defined = sorted((s for s in statements if s.section in NODES), key=lambda s: s.section != "JUNCTIONS")
    nodes = {statement.words[0]: node for node, statement in enumerate(defined)}
    links = [statement.words for statement in statements if statement.section in LINKS]
    kinds = np.array([_link_kind(statement) for statement in statements if statement.section in LINKS])
    units = project.units
    network = Network(
        name=name,
        inp=inp,
        node_ids=tuple(ids.as_written[node] for node in nodes),
        node_kind=np.array([NODES.index(node_section(node)) for node in defined]),
        elevation_m=project.node_values(NodeValue.ELEVATION) * units.length_m,
        xy=_coordinates(statements, nodes),
        link_ids=tuple(ids.as_written[link[0]] for link in links),
        link_kind=kinds,
        link_ends=np.array([(nodes[link[1]], nodes[link[2]]) for link in links]),
        length_m=project.link_values(LinkValue.LENGTH) * units.length_m * (kinds <= LinkKind.PIPE),
        diameter_m=project.link_values(LinkValue.DIAMETER) * units.diameter_m,
        duration_s=project.integer("gettimeparam", Time.DURATION),
        start_clock_s=project.integer("gettimeparam", Time.START_CLOCK),
        vertices=_vertices(statements, {link[0]: index for index, link in enumerate(links)}),
        warnings=notes.warnings(),
    )
    project.close()
    return network


def _link_kind(link: Statement) -> int:
    if link.section == "PIPES":
        return int(LinkKind.CHECK_VALVE_PIPE if "CV" in link.words[6:] else LinkKind.PIPE)
    return int(LinkKind.PUMP if link.section == "PUMPS" else LinkKind[link.words[4]])


def _coordinates(statements: list[Statement], nodes: dict[str, int]) -> Floats:
    points = {nodes[s.words[0]]: s.words[1:] for s in statements if s.section == "COORDINATES"}
    xy = np.full((len(nodes), 2), np.nan)
    if points:
        xy[list(points)] = np.array(list(points.values()), dtype=float)
    at_origin = (xy == 0).all(axis=1)
    if at_origin.sum() > 2:  # WNTR and some GIS exports write (0, 0) for a node with no place.
        xy[at_origin] = np.nan
    return xy


def _vertices(statements: list[Statement], links: dict[str, int]) -> dict[int, Floats]:
    bends = defaultdict(list)
    for statement in statements:
        if statement.section == "VERTICES":
            bends[links[statement.words[0]]].append(statement.words[1:])
    return {link: np.array(points, dtype=float) for link, points in sorted(bends.items())}
