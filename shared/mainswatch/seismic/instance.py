"""The Steiner network problem with coverage constraints, as arrays."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.errors import InputError
from mainswatch.seismic.jsonfile import read_json

LARGEST_AMOUNT = 1e100  # so that no sum overflows


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """Connect each customer, and one pipe of each area, to a source. Pipes and nodes count from 0."""

    pipe_ids: tuple[str, ...]
    node_ids: tuple[str, ...]
    ends: Indices
    cost: Floats
    """Of replacing each pipe; zero where it needs no replacement."""
    sources: Indices
    customer_ids: tuple[str, ...]
    customers: Indices
    """The node of each customer. Several may share one."""
    areas: Mapping[str, Indices]
    """The pipes that are near enough to serve each housing area."""
    customer_utility: Floats
    """What connecting each customer is worth when the work is put in order."""
    pipe_utility: Floats
    """What replacing each pipe is worth in itself, such as the leaks it fixes."""

    def __repr__(self) -> str:
        return f"<Instance: {len(self.pipe_ids)} pipes, {len(self.customers)} customers>"

    @cached_property
    def pipes_at(self) -> list[list[tuple[int, int]]]:
        """For each node, its pipes with their other ends."""
        pipes: list[list[tuple[int, int]]] = [[] for _ in self.node_ids]
        for pipe, (start, end) in enumerate(self.ends.tolist()):
            pipes[start].append((pipe, end))
            pipes[end].append((pipe, start))
        return pipes

    def cost_of(self, pipes: Iterable[int]) -> float:
        return math.fsum(self.cost[list(pipes)])

    def after(self, replaced: Iterable[int]) -> "Instance":
        """Return what is left to do once these pipes are replaced."""
        cost = self.cost.copy()
        cost[list(replaced)] = 0
        return replace(self, cost=cost)

    @classmethod
    def from_dict(cls, document: object, place: str = "the instance") -> "Instance":
        """Build an instance from the JSON form, naming `place` in any complaint."""
        try:
            return _parse(document)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        pipes = zip(
            self.pipe_ids, self.ends.tolist(), self.cost.tolist(), self.pipe_utility.tolist(), strict=True
        )
        customers = zip(
            self.customer_ids, self.customers.tolist(), self.customer_utility.tolist(), strict=True
        )
        nodes = self.node_ids
        return {
            "version": 1,
            "pipes": [
                {"id": name, "start": nodes[start], "end": nodes[end], "cost": cost}
                | ({"utility": utility} if utility else {})
                for name, (start, end), cost, utility in pipes
            ],
            "sources": [nodes[node] for node in self.sources],
            "customers": [
                {"id": name, "node": nodes[node], "weight": weight} for name, node, weight in customers
            ],
            "areas": {name: [self.pipe_ids[pipe] for pipe in area] for name, area in self.areas.items()},
        }


def read_instance(path: str | Path) -> Instance:
    return Instance.from_dict(read_json(path), str(path))


def _parse(document: object) -> Instance:
    if not isinstance(document, Mapping):
        raise InputError('expected an object with "pipes", "sources", "customers" and "areas".')
    if document.get("version", 1) != 1:
        raise InputError(f"version {document['version']!r} is not known. Upgrade Mainswatch.")
    if "customers" not in document and "areas" not in document:
        raise InputError('there is neither "customers" nor "areas". Give at least one of them.')
    nodes: dict[str, int] = {}
    pipes, ends, cost, utility = _parse_pipes(_list(document.get("pipes"), '"pipes"'), nodes)
    sources = [_find(nodes, name, "source") for name in _list(document.get("sources"), '"sources"')]
    if not sources:
        raise InputError('"sources" is empty. Name at least one node that has water.')
    customers = [
        _parse_customer(entry, nodes) for entry in _list(document.get("customers", []), '"customers"')
    ]
    return Instance(
        pipe_ids=tuple(pipes),
        node_ids=tuple(nodes),
        ends=np.array(ends, dtype=np.intp).reshape(-1, 2),
        cost=np.array(cost, dtype=float),
        sources=np.unique(sources),
        customer_ids=tuple(name for name, _, _ in customers),
        customers=np.array([node for _, node, _ in customers], dtype=np.intp),
        areas=_parse_areas(document.get("areas") or {}, pipes),
        customer_utility=np.array([weight for _, _, weight in customers], dtype=float),
        pipe_utility=np.array(utility, dtype=float),
    )


def _parse_pipes(
    entries: Sequence[Any], nodes: dict[str, int]
) -> tuple[dict[str, int], list[int], list[float], list[float]]:
    pipes: dict[str, int] = {}
    ends, cost, utility = [], [], []
    for index, entry in enumerate(entries):
        try:
            if pipes.setdefault(_name(entry["id"]), index) != index:
                raise InputError(f'the id "{entry["id"]}" is used twice. Give each pipe its own.')
            ends.append(nodes.setdefault(_name(entry["start"]), len(nodes)))
            ends.append(nodes.setdefault(_name(entry["end"]), len(nodes)))
            cost.append(_amount(entry["cost"], "cost"))
            utility.append(_amount(entry.get("utility", 0), "utility"))
        except (KeyError, TypeError, IndexError):
            raise InputError(
                f'pipe {index + 1} needs "id", "start", "end" and "cost", but is {entry!r:.120}.'
            ) from None
        except InputError as error:
            raise InputError(f"pipe {index + 1} ({entry['id']}): {error}") from None
    return pipes, ends, cost, utility


def _parse_customer(entry: object, nodes: dict[str, int]) -> tuple[str, int, float]:
    fields = entry if isinstance(entry, Mapping) else {"node": entry}
    node = _find(nodes, fields.get("node"), "customer")
    name = _name(fields.get("id", fields["node"]))
    return name, node, _amount(fields.get("weight", 1), f'weight of customer "{name}"')


def _parse_areas(areas: object, pipes: dict[str, int]) -> dict[str, Indices]:
    if not isinstance(areas, Mapping):
        raise InputError('"areas" must map each name to a list of pipe ids, as in {"r1": ["p1"]}.')
    parsed = {}
    for area, members in areas.items():
        names = [_name(member) for member in _list(members, f'area "{area}"')]
        if unknown := [name for name in names if name not in pipes]:
            raise InputError(f'area "{area}" lists "{unknown[0]}", which is not the id of a pipe.')
        parsed[str(area)] = np.array(sorted({pipes[name] for name in names}), dtype=np.intp)
    return parsed


def _list(value: object, what: str) -> Sequence[Any]:
    if not isinstance(value, list | tuple):
        raise InputError(
            f"{what} is {'missing' if value is None else 'not a list'}. Give a list, in brackets."
        )
    return value


def _name(value: object) -> str:
    if type(value) is str:
        return value
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise InputError(f"{value!r:.60} is no id. Give text or a whole number.")
    return str(value)


def _find(nodes: dict[str, int], value: object, role: str) -> int:
    if (name := _name(value)) not in nodes:
        raise InputError(f'{role} "{name}" is not the start or end of any pipe. Check its spelling.')
    return nodes[name]


def _amount(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise InputError(f"the {what} is {value!r:.60}. Give a number, without quotes.")
    if not 0 <= value <= LARGEST_AMOUNT:
        raise InputError(f"the {what} is {value!r:.60}. Give a number from 0 to {LARGEST_AMOUNT:g}.")
    return float(value)
