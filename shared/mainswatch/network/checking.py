"""Runs a model through its whole duration, and names what will hurt later."""

import re
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.errors import InputError
from mainswatch.network.inp.structure import reachable
from mainswatch.network.model import LinkKind, Network, NodeKind
from mainswatch.network.running import epanet_messages, pressures_m, solved_times_s
from mainswatch.network.toolkit import EpanetError, LinkValue, NodeValue, Option, Project
from mainswatch.wording import clock, counted, listed

_NEGATIVE_M = -0.01
_IMPLAUSIBLE_M = 400.0  # Few mains are rated above 25 bar.
_TRIAL_BY_TRIAL = 2
_ILL_CONDITIONED = re.compile(r"ill-conditioned at node (\S+)")
_SWITCH = re.compile(r"\S+ (\S+) switched from")
_LINK_TROUBLE = re.compile(r"WARNING: \S+ (\S+) ((?:open|closed) .*) at \S+ hrs")


@dataclass(frozen=True)
class ModelCheck:
    pressure_m: dict[str, float]
    """At each junction, at time 0."""
    solved_until_s: int
    """The model's duration, unless EPANET gave up or the time limit came first."""
    warnings: tuple[str, ...]
    """Those from reading the file, and then those from running it."""


def check_model(network: Network, time_limit_s: float = 60.0) -> ModelCheck:
    """Run the model as EPANET would. Raise `InputError` if not even time 0 can be solved."""
    project = Project(network.inp)
    run = _Run(network, project)
    deadline = time.monotonic() + time_limit_s
    with epanet_messages(project) as report:
        project.call("setstatusreport", _TRIAL_BY_TRIAL)
        try:
            for now_s in solved_times_s(project):
                run.observe(now_s, report)
                report.clear()
                if now_s < network.duration_s and time.monotonic() > deadline:
                    run.ending = (
                        f"Only {clock(now_s)} of {clock(network.duration_s)} was run. Raise --time-limit."
                    )
                    break
        except (EpanetError, FloatingPointError) as error:
            run.fail(error, report)
    warnings = (*network.warnings, *run.warnings(), *_map_warnings(network))
    project.close()
    if run.first_m is None:
        raise InputError(f"{network.name}: {run.ending}")
    return ModelCheck(
        pressure_m=dict(zip(network.junction_ids, run.first_m[network.junctions].tolist(), strict=True)),
        solved_until_s=min(run.now_s, network.duration_s),
        warnings=warnings,
    )


class _Run:
    """What has gone wrong so far. EPANET's messages use its own ids, so they are looked up by number."""

    def __init__(self, network: Network, project: Project) -> None:
        self._network, self._project = network, project
        self._junction = network.node_kind == NodeKind.JUNCTION
        self.now_s = 0
        self.first_m: Floats | None = None
        self.ending = ""
        self._lowest_m = np.full(len(network.node_ids), np.inf)
        self._lowest_at_s = np.zeros(len(network.node_ids))
        self._shut_off_at_s = np.full(len(network.node_ids), np.inf)
        self._shut_off_by_status: dict[bytes, Mask] = {}
        self._has_demand = np.zeros(len(network.node_ids), bool)
        self._unsettled: list[tuple[int, str]] = []
        self._link_troubles: dict[str, dict[str, int]] = {}

    def observe(self, now_s: int, report: list[str]) -> None:
        pressure_m = pressures_m(self._project, self._network)
        if not np.isfinite(pressure_m).all():
            raise FloatingPointError("the pressures overflow")
        self.now_s = now_s
        if self.first_m is None:
            self.first_m = pressure_m
        self._has_demand |= self._junction & (self._project.node_values(NodeValue.FULL_DEMAND) != 0)
        shut_off = self._shut_off()
        self._shut_off_at_s[shut_off] = np.minimum(self._shut_off_at_s[shut_off], now_s)
        if not self._note_troubles(report):  # An unbalanced solution's pressures mean nothing.
            lower = self._junction & ~shut_off & (pressure_m < self._lowest_m)
            self._lowest_m[lower], self._lowest_at_s[lower] = pressure_m[lower], now_s

    def fail(self, error: Exception, report: list[str]) -> None:
        when = "at time 0" if self.first_m is None else f"after {clock(self.now_s)}"
        nodes = [self._user_id("node", match[1]) for match in map(_ILL_CONDITIONED.search, report) if match]
        where = f"around node {nodes[0]}" if nodes else "for numbers far out of range"
        self.ending = f"EPANET gives up {when}: {error}. Check valves, closed links and sizes {where}."

    def warnings(self) -> Iterator[str]:
        yield from self._convergence()
        if self.ending:
            yield self.ending
        yield from self._pressures()
        for trouble, links in self._link_troubles.items():
            yield f"First at {clock(min(links.values()))}, EPANET finds {listed('link', [*links])} {trouble}."
        if not self._has_demand.any():
            yield "No junction has a demand, so the model's pressures will not follow the real ones."

    def _shut_off(self) -> Mask:
        is_open = self._project.link_values(LinkValue.STATUS) != 0
        status = np.packbits(is_open).tobytes()
        if status not in self._shut_off_by_status:
            sources = np.flatnonzero(~self._junction).tolist()
            shut_off = np.ones(len(self._junction), bool)
            shut_off[list(reachable(sources, self._network.link_ends[is_open].tolist()))] = False
            self._shut_off_by_status[status] = shut_off
        return self._shut_off_by_status[status]

    def _note_troubles(self, report: list[str]) -> bool:
        """Note EPANET's warnings of one time, and return whether it failed to balance."""
        warnings = [line for line in report if line.startswith("WARNING")]
        for match in filter(None, map(_LINK_TROUBLE.match, warnings)):
            self._link_troubles.setdefault(match[2], {}).setdefault(
                self._user_id("link", match[1]), self.now_s
            )
        unbalanced = any("unbalanced" in line for line in warnings)
        if unbalanced or any("Maximum trials" in line for line in warnings):
            switches = Counter(match[1] for match in map(_SWITCH.match, report) if match)
            restless = [self._user_id("link", link) for link, count in switches.most_common() if count > 2]
            cause = f", as the status of {listed('link', restless)} keeps changing" if restless else ""
            self._unsettled.append((self.now_s, cause))
        return unbalanced

    def _convergence(self) -> Iterator[str]:
        if not self._unsettled:
            return
        first_s, cause = self._unsettled[0]
        trials = self._project.number("getoption", Option.TRIALS)
        failure = f"does not converge (unbalanced) within {trials:.0f} trials{cause}"
        if self._project.number("getoption", Option.UNBALANCED) < 0 and first_s == self.now_s:
            yield (
                f"EPANET gives up at {clock(first_s)} of {clock(self._network.duration_s)}: "
                f"the model {failure}, and UNBALANCED is STOP. "
                "Raise TRIALS, or set UNBALANCED CONTINUE 10, in [OPTIONS]."
            )
        else:
            others = f" and {counted(len(self._unsettled) - 1, 'later time')}" * (len(self._unsettled) > 1)
            yield f"At {clock(first_s)}{others} the model {failure}. Its pressures then are not reliable."

    def _pressures(self) -> Iterator[str]:
        shut_off = np.isfinite(self._shut_off_at_s)
        # The stub between a stopped pump and its check valve is cut off by design.
        fixed = self._shut_off_at_s == 0
        if (harmed := shut_off & (self._has_demand | (fixed & self._on_plain_pipes_only()))).any():
            yield (
                f"Closed links cut off {self._junctions(harmed, self._shut_off_at_s)} from every "
                f"reservoir and tank, first at {clock(self._shut_off_at_s[harmed].min())}. "
                "Pressures there mean nothing."
            )
        if (negative := self._lowest_m < _NEGATIVE_M).any():
            worst = self._lowest_m.argmin()
            yield (
                f"Negative pressure at {self._junctions(negative, self._lowest_m)}, down to "
                f"{self._lowest_m[worst]:.1f} m at {clock(self._lowest_at_s[worst])}; "
                f"{np.count_nonzero(negative & self._has_demand)} with demand. "
                "Check elevations, demands and UNITS."
            )
        if (high := np.isfinite(self._lowest_m) & (self._lowest_m > _IMPLAUSIBLE_M)).any():
            yield (
                f"Pressure stays above {_IMPLAUSIBLE_M:.0f} m at {self._junctions(high, -self._lowest_m)}. "
                "Check elevations and UNITS."
            )

    def _on_plain_pipes_only(self) -> Mask:
        plain = np.ones(len(self._junction), bool)
        plain[self._network.link_ends[self._network.link_kind != LinkKind.PIPE]] = False
        return plain

    def _junctions(self, chosen: Mask, rank: Floats) -> str:
        nodes = np.flatnonzero(chosen)
        return listed(
            "junction", [self._network.node_ids[n] for n in nodes[rank[nodes].argsort(kind="stable")]]
        )

    def _user_id(self, kind: str, epanet_id: str) -> str:
        ids = self._network.node_ids if kind == "node" else self._network.link_ids
        return ids[self._project.integer(f"get{kind}index", epanet_id.encode()) - 1]


def _map_warnings(network: Network) -> Iterator[str]:
    unplaced = [network.node_ids[node] for node in np.flatnonzero(np.isnan(network.xy[:, 0]))]
    if unplaced:
        which = "any node" if len(unplaced) == len(network.node_ids) else listed("node", unplaced)
        yield f"No coordinates for {which}. Maps and seismic planning need them: add them to [COORDINATES]."
