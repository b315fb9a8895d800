"""Small random instances, and answers found by trying everything. Nothing here uses the library."""

import math
from itertools import combinations, product

import numpy as np


def instance(pipes, sources="s", customers="", **areas):
    """Build a document from pipes written as {"ab": cost}, where a and b are the ends."""
    return {
        "pipes": [
            {"id": name, "start": name[0], "end": name[1], "cost": cost} for name, cost in pipes.items()
        ],
        "sources": list(sources),
        "customers": list(customers),
        "areas": areas,
    }


def random_instance(random, cost=lambda random: random.randint(1, 9), most_pipes=11):
    """With parallel pipes, loops, free pipes, several sources, overlapping areas and parts cut off."""
    nodes = [f"n{index}" for index in range(random.randint(3, 8))]
    ends = [
        (node, random.choice(nodes[:index]))
        for index, node in enumerate(nodes)
        if index and random.random() < 0.95
    ]
    ends += [
        (random.choice(nodes), random.choice(nodes)) for _ in range(random.randint(1, most_pipes - len(ends)))
    ]
    pipes = [
        {"id": f"p{index}", "start": start, "end": end, "cost": cost(random) if random.random() < 0.85 else 0}
        for index, (start, end) in enumerate(ends)
    ]
    used = sorted({node for pair in ends for node in pair})
    ids = [pipe["id"] for pipe in pipes]
    return {
        "pipes": pipes,
        "sources": random.choices(used, k=random.choice([1, 1, 2])),
        "customers": random.choices(used, k=random.randint(0, 5)),
        "areas": {
            f"r{index}": random.choices(ids, k=random.randint(1, 3)) for index in range(random.randint(0, 4))
        },
    }


def grid_instance(random, side, customers, cost=lambda random: random.randint(1, 9)):
    cells = list(product(range(side), repeat=2))
    steps = [(a, b) for a in cells for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if max(b) < side]
    source, *others = map(str, random.sample(cells, customers + 1))
    pipes = [
        {"id": f"p{i}", "start": str(a), "end": str(b), "cost": cost(random)}
        for i, (a, b) in enumerate(steps)
    ]
    return {"pipes": pipes, "sources": [source], "customers": others, "areas": {}}


def wet(document, replaced):
    """Return the nodes and the pipes that have water."""
    replaced = set(replaced)
    standing = [pipe for pipe in document["pipes"] if pipe["cost"] == 0 or pipe["id"] in replaced]
    nodes, pipes = set(document["sources"]), set()
    while found := [
        p for p in standing if p["id"] not in pipes and (p["start"] in nodes or p["end"] in nodes)
    ]:
        pipes.update(pipe["id"] for pipe in found)
        nodes.update(pipe[end] for pipe in found for end in ("start", "end"))
    return nodes, pipes


def served(document, replaced):
    """Return how many customers, and how many areas, have water."""
    nodes, pipes = wet(document, replaced)
    areas = document["areas"].values()
    return sum(node in nodes for node in document["customers"]), sum(
        not pipes.isdisjoint(area) for area in areas
    )


def threatened(document):
    return [pipe["id"] for pipe in document["pipes"] if pipe["cost"]]


def cost_of(document, replaced):
    return math.fsum(pipe["cost"] for pipe in document["pipes"] if pipe["id"] in replaced)


def subsets(items):
    return [set(subset) for size in range(len(items) + 1) for subset in combinations(items, size)]


def is_valid(document, replaced):
    return served(document, replaced) == served(document, threatened(document))


def optimum(document):
    everything = served(document, threatened(document))
    by_cost = sorted(subsets(threatened(document)), key=lambda subset: cost_of(document, subset))
    return next(cost_of(document, subset) for subset in by_cost if served(document, subset) == everything)


def dreyfus_wagner(document):
    """The optimum by dynamic programming over subsets of the customers, for larger graphs without areas."""
    names = {
        name: i
        for i, name in enumerate({pipe[end]: 0 for pipe in document["pipes"] for end in ("start", "end")})
    }
    distance = np.where(np.eye(len(names)), 0, np.inf)
    for pipe in document["pipes"]:
        a, b = names[pipe["start"]], names[pipe["end"]]
        distance[a, b] = distance[b, a] = min(distance[a, b], pipe["cost"])
    for via in range(len(names)):
        distance = np.minimum(distance, distance[:, [via]] + distance[[via]])
    best = {1 << bit: distance[names[name]] for bit, name in enumerate(document["customers"])}
    for subset in range(1, 1 << len(document["customers"])):
        if subset not in best:
            merged = np.min(
                [best[part] + best[subset ^ part] for part in best if part < subset == subset | part], axis=0
            )
            best[subset] = (merged + distance).min(axis=1)
    return best[subset][names[document["sources"][0]]]
