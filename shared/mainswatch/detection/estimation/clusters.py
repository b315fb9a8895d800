"""Splitting points into groups of like ones."""

import numpy as np

from mainswatch.arrays import Floats, Indices

_ROUNDS = 5


def distances(points: Floats, centres: Floats) -> Floats:
    squared: Floats = ((points[:, None, :] - centres[None, :, :]) ** 2).sum(axis=2)
    return squared


def alike(points: Floats, count: int) -> list[Indices]:
    """Split points into at most `count` groups, by k-means from a start that involves no chance."""
    groups = [np.arange(len(points))]
    while len(groups) < count:
        scatter = [points[group].var(axis=0) * len(group) for group in groups]
        widest = int(np.argmax([each.sum() for each in scatter]))
        if scatter[widest].sum() < 1e-9:
            break
        values = points[groups[widest], scatter[widest].argmax()]
        group = groups.pop(widest)
        groups += [group[values <= values.mean()], group[values > values.mean()]]
    for _ in range(_ROUNDS):
        nearest = distances(points, np.array([points[group].mean(axis=0) for group in groups])).argmin(axis=1)
        groups = [np.flatnonzero(nearest == label) for label in np.unique(nearest)]
    return groups


def typical(points: Floats) -> int:
    """Return the point nearest to the mean."""
    return int(((points - points.mean(axis=0)) ** 2).sum(axis=1).argmin())
