"""What keeps its water when every threatened pipe that is not replaced fails.

Every plan is checked here, so this is a plain search that shares nothing with the solvers.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from mainswatch.arrays import Mask
from mainswatch.seismic.instance import Instance


@dataclass(frozen=True)
class Supply:
    """Which nodes, pipes, customers and areas are connected to a source."""

    nodes: Mask
    pipes: Mask
    customers: Mask
    areas: Mask

    @property
    def complete(self) -> bool:
        return bool(self.customers.all() and self.areas.all())


def supply(instance: Instance, replaced: Iterable[int] = (), since: Supply | None = None) -> Supply:
    """Search from the sources; or onwards from `since`, the supply with only some of these pipes replaced."""
    standing = instance.cost == 0
    standing[list(replaced)] = True
    stands = standing.tolist()
    if since is None:
        queue = instance.sources.tolist()
        nodes = np.zeros(len(instance.node_ids), dtype=bool)
        nodes[queue] = True
    else:
        nodes = since.nodes.copy()
        ends = instance.ends[standing & ~since.pipes]
        queue = ends[nodes[ends]].tolist()
    reached = nodes.tolist()
    while queue:
        for pipe, node in instance.pipes_at[queue.pop()]:
            if stands[pipe] and not reached[node]:
                reached[node] = nodes[node] = True
                queue.append(node)
    pipes = standing & nodes[instance.ends[:, 0]]
    areas = np.array([pipes[area].any() for area in instance.areas.values()], dtype=bool)
    return Supply(nodes, pipes, nodes[instance.customers], areas)


def asking_only(instance: Instance, served: Supply) -> Instance:
    """Return the instance without the customers and areas that are not served."""
    return replace(
        instance,
        customer_ids=tuple(compress(instance.customer_ids, served.customers)),
        customers=instance.customers[served.customers],
        customer_utility=instance.customer_utility[served.customers],
        areas=dict(compress(instance.areas.items(), served.areas)),
    )


def check_plan(instance: Instance, replaced: Iterable[int]) -> None:
    """Raise unless the plan serves every customer and area of the instance."""
    served = supply(instance, replaced)
    missed = [name for name, met in zip(instance.customer_ids, served.customers, strict=True) if not met]
    missed += [name for name, met in zip(instance.areas, served.areas, strict=True) if not met]
    if missed:
        raise RuntimeError(f"The plan leaves {', '.join(missed[:5])} without water: a fault in Mainswatch.")
