"""Reads what replacing each pipe is worth in itself."""

from dataclasses import replace
from pathlib import Path

from mainswatch.seismic.instance import LARGEST_AMOUNT, Instance
from mainswatch.tables import read_table


def with_pipe_utility(instance: Instance, path: str | Path) -> Instance:
    """Add the utilities of a table with columns `pipe,utility`. Without the second, each row counts 1."""
    index = {name: pipe for pipe, name in enumerate(instance.pipe_ids)}
    utility = instance.pipe_utility.copy()
    aliases = {"pipe": ["id", "pipe_id"], "utility": ["leaks", "weight"]}
    for row in read_table(path, ["pipe"], ["utility"], aliases=aliases, expected=index):
        if row.text("pipe") not in index:
            raise row.error(f'the network has no pipe "{row["pipe"]}". Check its spelling.')
        if not 0 <= (value := row.number("utility", default=1.0)) <= LARGEST_AMOUNT:
            raise row.error(f"the utility is {value:g}. Give a number from 0 to {LARGEST_AMOUNT:g}.")
        utility[index[row["pipe"]]] += value
    return replace(instance, pipe_utility=utility)
