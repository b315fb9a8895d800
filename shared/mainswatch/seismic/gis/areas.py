"""Housing areas, each as the pipes that are near enough to serve it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mainswatch.arrays import Indices
from mainswatch.seismic.gis.layers import read_layer
from mainswatch.seismic.gis.mains import Mains, numbered
from mainswatch.seismic.gis.sites import NAME_FIELDS


def grid_areas(mains: Mains, cell_m: float, hops: int) -> dict[str, Indices]:
    """The paper's rule: in each cell of a grid, the pipes within some hops of the node nearest its centre.

    A cell without a node has no housing that this network serves, and gets no area.
    """
    corner, size = mains.xy.min(axis=0), np.maximum(np.ptp(mains.xy, axis=0), 1.0)
    counts = np.ceil(size / max(cell_m, 1.0))
    cell = np.minimum((mains.xy - corner) // (size / counts), counts - 1).astype(int)
    off_centre_m = np.linalg.norm(mains.xy - corner - (cell + 0.5) * size / counts, axis=1)
    order = np.argsort(off_centre_m, kind="stable")
    cells, first = np.unique(cell[order], axis=0, return_index=True)
    start, end = np.vstack([mains.ends, mains.ends[:, ::-1]]).astype(np.int32).T
    links = csr_array((np.ones(len(start)), (start, end)), shape=(len(mains.xy),) * 2)
    links.data[:] = 1  # parallel pipes were summed
    areas = {}
    for (column, row), node in zip(cells.tolist(), order[first].tolist(), strict=True):
        near = np.isfinite(dijkstra(links, indices=node, limit=hops - 1))
        areas[f"cell {column + 1},{row + 1}"] = np.flatnonzero(near[mains.ends].any(axis=1) & mains.is_pipe)
    return areas


def polygon_areas(paths: Sequence[str | Path], mains: Mains, encoding: str | None) -> dict[str, Indices]:
    """Each polygon is served by any pipe that touches it."""
    names, members = [], []
    for layer in (read_layer(path, encoding) for path in paths):
        layer.expect([2], "the polygons of housing areas")
        field = layer.field(None, NAME_FIELDS)
        for feature, polygon in enumerate(shapely.make_valid(mains.frame.place(layer))):
            names.append(layer.text(feature, field) or f"{Path(layer.name).stem} {layer.numbers[feature]}")
            links = np.sort(mains.index.query(polygon, "intersects"))
            members.append(links[mains.is_pipe[links]])
    return dict(zip(numbered(names), members, strict=True))
