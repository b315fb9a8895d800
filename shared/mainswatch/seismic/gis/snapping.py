"""Joins the ends of lines into nodes."""

import numpy as np
from scipy.spatial import KDTree

from mainswatch.arrays import Floats, Indices


def snap_ends(end_points: Floats, tolerance_m: float) -> tuple[Indices, Floats]:
    """Return each line's two nodes, and the nodes' coordinates.

    The nearest ends are joined first. The two ends of one line never are, so a short pipe that fails
    still breaks the network.
    """
    points, ends = np.unique(end_points.reshape(-1, 2), axis=0, return_inverse=True)
    ends = ends.reshape(-1, 2)
    pairs = KDTree(points).query_pairs(tolerance_m, output_type="ndarray")
    pairs = pairs[
        np.argsort(np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1), kind="stable")
    ]
    members = {point: [point] for point in np.unique(pairs).tolist()}
    lines_at: dict[int, set[int]] = {point: set() for point in members}
    for line, side in zip(*np.nonzero(np.isin(ends, pairs)), strict=True):
        lines_at[int(ends[line, side])].add(int(line))
    leader = list(range(len(points)))
    for first, second in pairs.tolist():
        kept, gone = leader[first], leader[second]
        if lines_at[kept].isdisjoint(lines_at[gone]):
            lines_at[kept] |= lines_at.pop(gone)
            for point in members.pop(gone):
                leader[point] = kept
                members[kept].append(point)
    nodes, number = np.unique(leader, return_inverse=True)
    return number[ends], points[nodes]
