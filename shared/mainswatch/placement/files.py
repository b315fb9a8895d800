"""The planner's files: tables of sites and of weights on pipes, and a report with coverage."""

import json
from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from mainswatch.errors import InputError
from mainswatch.events.report import Report
from mainswatch.files import MB, read_file
from mainswatch.network import Network, NodeKind
from mainswatch.placement.problem import Sites
from mainswatch.tables import Row, read_table
from mainswatch.tables.names import Ids
from mainswatch.wording import listed

_STATUSES = ("allowed", "forbidden", "installed")
_SITE_NAMES = {"site": ("junction", "node", "element", "id"), "status": ("state",), "cost": ("price",)}
_WEIGHT_NAMES = {"pipe": ("link", "element", "id")}
_REPORT_LIMIT = 512 * MB


def read_sites(
    path: str | Path, network: Network, default_cost: float | None = None, *, encoding: str | None = None
) -> Sites:
    """Read `site,status,cost`. If any site is `allowed`, those that the file does not name are not.

    Once any site has a cost, every open site needs one, or else `default_cost`.
    """
    rows = read_table(
        path, ["site"], ["status", "cost"], aliases=_SITE_NAMES, expected=network.node_ids, encoding=encoding
    )
    status: dict[str, str] = {}
    cost: dict[str, float] = {}
    nodes = Ids("junction", network.node_ids)
    for row in _not_empty(rows, path):
        _require_junction(row, network, site := row.id("site", nodes))
        if not row["status"] and not row["cost"]:
            raise row.error(f'"{site}" has no status. Give it one: {", ".join(_STATUSES)}.')
        if row["status"] and status.setdefault(site, _status(row)) != _status(row):
            raise row.error(f'an earlier row says that "{site}" is {status[site]}. Keep one of the two.')
        if row["cost"] and cost.setdefault(site, _amount(row, "cost")) != _amount(row, "cost"):
            raise row.error(f'an earlier row gives "{site}" another cost. Keep one of the two.')
    named, forbidden, installed = ([site for site in status if status[site] == s] for s in _STATUSES)
    allowed = [*named, *(site for site in cost if site not in status)] if named else None
    if cost and default_cost is None:
        _require_costs(
            path,
            [
                s
                for s in allowed or network.junction_ids
                if s not in cost and status.get(s, "allowed") == "allowed"
            ],
        )
    return Sites(allowed, forbidden, installed, cost, default_cost)


def read_weights(path: str | Path, network: Network, *, encoding: str | None = None) -> dict[str, float]:
    """Read `pipe,weight`. A pipe that the file does not name has weight 1."""
    rows = read_table(
        path, ["pipe", "weight"], aliases=_WEIGHT_NAMES, expected=network.link_ids, encoding=encoding
    )
    pipes = Ids("pipe", network.pipe_ids)
    weights: dict[str, float] = {}
    for row in _not_empty(rows, path):
        pipe, weight = row.id("pipe", pipes), _amount(row, "weight")
        if weights.setdefault(pipe, weight) != weight:
            raise row.error(f'an earlier row gives "{pipe}" another weight. Keep one of the two.')
    return weights


def _not_empty(rows: list[Row], path: str | Path) -> list[Row]:
    if not rows:
        raise InputError(f"{path}: no rows under the header. Add some, or leave the file out.")
    return rows


def _require_junction(row: Row, network: Network, site: str) -> None:
    kind = NodeKind(network.node_kind[network.node_index[site]])
    if kind != NodeKind.JUNCTION:
        raise row.error(f'"{site}" is a {kind.name.lower()}, and a site must be a junction. Delete the row.')


def _status(row: Row) -> str:
    if (status := row["status"].casefold()) not in _STATUSES:
        raise row.error(f'"{row["status"]}" is not a status. Use one of {", ".join(_STATUSES)}.')
    return status


def _amount(row: Row, column: str) -> float:
    if (amount := row.number(column)) < 0:
        raise row.error(f"{column} is {row[column]}. It must be 0 or more.")
    return amount


def _require_costs(path: str | Path, without: Sequence[str]) -> None:
    if without:
        raise InputError(
            f"{path}: some sites have a cost, but there is none for {listed('site', without)}. "
            "List their costs, or give them all one with --site-cost."
        )


def read_report(path: str | Path, network: Network) -> Report:
    """Read what `analyze --json` printed, and check that any coverage in it is of this model."""
    data, advice = read_file(path, _REPORT_LIMIT), "Give the output of `mainswatch analyze --json`."
    try:
        report = Report.model_validate(json.loads(data))
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "the top level"
        raise InputError(f"{path}, {place}: {fault['msg']}. {advice}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON ({error}). {advice}") from None
    for field in ("detectable_by_pipe_m3h", "sensor_noise_m"):
        for name, amount in getattr(report, field).items():
            if amount is not None and amount < 0:
                raise InputError(f"{path}, {field}.{name}: {amount:g} is below 0. {advice}")
    if report.detectable_by_pipe_m3h and report.detectable_by_pipe_m3h.keys().isdisjoint(network.pipe_ids):
        raise InputError(f"{path} names no pipe of {network.name}. Give a report on this network.")
    return report
