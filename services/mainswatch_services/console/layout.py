"""Places for the nodes of a model that lacks some coordinates, or all."""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components, dijkstra, laplacian
from scipy.sparse.linalg import spsolve

from mainswatch.arrays import Floats, Indices
from mainswatch.network import Network

PIVOTS, SWEEPS = 40, 60


def has_map(network: Network) -> bool:
    """Say whether the model's coordinates are worth drawing. Some programs write 0, 0 for every node."""
    known = network.xy[np.isfinite(network.xy).all(axis=1)]
    return len(np.unique(known, axis=0)) >= max(len(network.xy) / 2, 2)


def node_places(network: Network) -> Floats:
    graph = _graph(network)
    return _filled_in(network.xy, graph) if has_map(network) else _laid_out(graph)


def _graph(network: Network) -> csr_array:
    """Return the links both ways, with lengths that keep a pump visible and a trunk main on the page."""
    pipes_m = network.length_m[network.length_m > 0]
    usual_m = float(np.median(pipes_m)) if len(pipes_m) else 1.0
    ends, first = np.unique(np.sort(network.link_ends, axis=1), axis=0, return_index=True)
    length_m = network.length_m[first].clip(usual_m / 3, usual_m * 6)
    one_way = csr_array((length_m, ends.T.astype(np.int32)), shape=(len(network.xy),) * 2)
    return (one_way + one_way.T).tocsr()


def _filled_in(xy: Floats, graph: csr_array) -> Floats:
    """Put each node that has no place amid its neighbours, and a little aside so that a dead end shows."""
    known = np.isfinite(xy).all(axis=1)
    if known.all():
        return xy
    springs = laplacian((graph > 0).astype(float)).tocsr()[~known]
    centre, tether = xy[known].mean(axis=0), 1e-9  # the tether holds a part that has no known node
    pull = -(springs[:, known] @ (xy[known] - centre))
    balance = (springs[:, ~known] + tether * eye_array(len(pull))).tocsc()
    aside = np.ptp(xy[known], axis=0).max() / np.sqrt(len(xy)) / 8
    angle = np.arange(len(pull)) * 2.4
    places = xy.copy()
    places[~known] = centre + spsolve(balance, pull).reshape(-1, 2)
    places[~known] += aside * np.column_stack([np.cos(angle), np.sin(angle)])
    return places


def _laid_out(graph: csr_array) -> Floats:
    """Lay out each connected part, and set the parts side by side."""
    _, part_of = connected_components(graph, directed=False)
    places, left = np.zeros((graph.shape[0], 2)), 0.0
    gap = float(graph.data.mean()) if graph.nnz else 1.0
    for part in np.argsort(-np.bincount(part_of), kind="stable"):
        nodes = np.flatnonzero(part_of == part)
        own = _by_distances(graph[nodes][:, nodes]) if len(nodes) > 1 else np.zeros((1, 2))
        places[nodes] = own - own.min(axis=0) + (left, 0.0)
        left = places[nodes, 0].max() + gap
    return places


def _by_distances(graph: csr_array) -> Floats:
    """Make distances on the page match those along the pipes: classical scaling, then stress majorisation."""
    pivots, to_pivot = _pivots(graph)
    squares = to_pivot**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    places: Floats = np.linalg.svd(centred, full_matrices=False)[0][:, :2]
    places *= to_pivot[:, 0].max() / np.linalg.norm(places - places[pivots[0]], axis=1).max()
    # Branches of one junction are equally far from every pivot, so only chance can part them.
    places += np.random.default_rng(0).normal(0, graph.data.min() / 4, places.shape)
    node, other, wanted, weight = _terms(graph, pivots, to_pivot)
    averaging = csr_array((weight, (node, np.arange(len(node)))), shape=(len(places), len(node)))
    averaging = diags_array(1 / averaging.sum(axis=1)) @ averaging
    points = places[:, 0] + 1j * places[:, 1]
    for _ in range(SWEEPS):
        apart = points[node] - points[other]
        aims = points[other] + apart * (wanted / np.maximum(np.abs(apart), 1e-9))
        points = 0.2 * points + 0.8 * (averaging @ aims)
    return np.column_stack([points.real, points.imag])


def _pivots(graph: csr_array) -> tuple[Indices, Floats]:
    """Return nodes that are far from each other, and every node's distance to each."""
    pivots, distances = [], []
    nearest = np.full(graph.shape[0], np.inf)
    for _ in range(min(PIVOTS, graph.shape[0])):
        pivots.append(int(nearest.argmax()))
        distances.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, distances[-1])
    return np.array(pivots), np.column_stack(distances)


def _terms(graph: csr_array, pivots: Indices, to_pivot: Floats) -> tuple[Indices, Indices, Floats, Floats]:
    """Return the pairs that hold a node in place: with its neighbours, with theirs, and with the pivots."""
    linked = (graph > 0).astype(float)
    near, routes = graph.tocoo(), (linked @ linked).tocsr()
    beyond = (graph @ linked + linked @ graph).multiply(routes.power(-1)).tocoo()
    node = np.concatenate([near.row, beyond.row, np.repeat(np.arange(len(to_pivot)), len(pivots))])
    other = np.concatenate([near.col, beyond.col, np.tile(pivots, len(to_pivot))])
    wanted = np.concatenate([near.data, beyond.data, to_pivot.ravel()])
    stands_for = np.ones(len(node))
    stands_for[near.nnz + beyond.nnz :] = len(to_pivot) / len(pivots) / 4 + 1
    apart = node != other
    return node[apart], other[apart], wanted[apart], stands_for[apart] / wanted[apart] ** 2
