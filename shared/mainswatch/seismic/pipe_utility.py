"""Reads what replacing each pipe is worth in itself."""

from dataclasses import replace
from pathlib import Path

from mainswatch.seismic.instance import LARGEST_AMOUNT, Instance
from mainswatch.tables import read_table
from mainswatch.tables.names import Ids


def with_pipe_utility(instance: Instance, path: str | Path, *, encoding: str | None = None) -> Instance:
    """Add the utilities of a table with columns `pipe,utility`. Without the second, each row counts 1."""
    index = {name: pipe for pipe, name in enumerate(instance.pipe_ids)}
    pipes, utility = Ids("pipe", index), instance.pipe_utility.copy()
    aliases = {"pipe": ["id", "pipe_id"], "utility": ["leaks", "weight"]}
    for row in read_table(path, ["pipe"], ["utility"], aliases=aliases, expected=index, encoding=encoding):
        pipe = index[row.id("pipe", pipes)]
        if not 0 <= (value := row.number("utility", default=1.0)) <= LARGEST_AMOUNT:
            raise row.error(f"the utility is {value:g}. Give a number from 0 to {LARGEST_AMOUNT:g}.")
        utility[pipe] += value
    return replace(instance, pipe_utility=utility)
