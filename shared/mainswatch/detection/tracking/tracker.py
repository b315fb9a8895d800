"""Opening, changing and ending what the estimator carries, and saying so."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import History
from mainswatch.detection.settings import DAY_S, HOUR_S, M3H
from mainswatch.detection.tracking.changes import Change
from mainswatch.detection.tracking.events import brought_up_to_date
from mainswatch.detection.tracking.known import Known
from mainswatch.detection.tracking.leaks import Leak
from mainswatch.districts.bursts.leaks import GROWN
from mainswatch.events.base import digest
from mainswatch.events.changes import ChangeKind, ElementCandidate, NetworkChanged
from mainswatch.events.findings import Anomaly
from mainswatch.identification.dispatch import REACH_M
from mainswatch.network.paths import PipeDistances, length_graph

YOUNG_S = 2 * DAY_S
LONGEST_DRAW_S = 10 * HOUR_S
_SMALL = 3.5
"""A leak first seen at less than this many times the least flow has probably crept up on the alarm."""
_DRAWS_TO_RECUR = 3
_SAME_ONSET_S = 3 * HOUR_S


class Tracker:
    def __init__(self, network_name: str, estimator: Estimator, history: History, known: Known) -> None:
        self.name, self.estimator, self.history, self.known = network_name, estimator, history, known
        self._leak_news: dict[str, Leak] = {}
        self._change_news: dict[str, Change] = {}

    def leak_news(self, now_s: float) -> list[Anomaly]:
        """Return one event for each reported leak of which something new is known."""
        leaks, self._leak_news = self._leak_news.values(), {}
        return [
            brought_up_to_date(leak.anomaly, now_s, leak) for leak in leaks if leak.reported and leak.anomaly
        ]

    def change_news(self, now_s: float) -> list[NetworkChanged]:
        changes, self._change_news = self._change_news.values(), {}
        return [change.event(self.name, now_s) for change in changes if change.reported]

    def tell(self, leak: Leak) -> None:
        if self._has_grown(leak, leak.flow_m3s):
            leak.reported, leak.dismissed_m3s = True, None
        self._leak_news[leak.id] = leak

    def _has_grown(self, leak: Leak, flow_m3s: float) -> bool:
        """Say whether a false alarm is to be raised again at this flow."""
        was_m3s = leak.dismissed_m3s
        return was_m3s is not None and flow_m3s > GROWN * was_m3s + self.estimator.least_flow_m3s

    def refit(self, after_s: float) -> None:
        """Explain the frames since some time again, with what is now carried."""
        for record in self.history.between(after_s):
            self.estimator.refit(record, self.known.carried(self.estimator, record["end_s"]))

    def open(
        self,
        now_s: float,
        after_s: float,
        reference_s: tuple[float, float],
        pipe: int,
        flow_m3s: float,
        sudden: bool,
    ) -> None:
        if self._goes_on(after_s, pipe, flow_m3s):
            return
        leak = Leak(
            id=digest(now_s, self.estimator.network.pipe_ids[pipe], len(self.known.leaks)),
            opened_s=now_s,
            began_s=after_s if sudden else max((reference_s[1] + after_s) / 2, after_s - 14 * DAY_S),
            reference_s=reference_s,
            course=[],
            sudden=sudden,
            growing=not sudden or abs(flow_m3s) < _SMALL * self.estimator.least_flow_m3s,
            reported=flow_m3s > 0,
            opened_flow_m3s=flow_m3s,
            first_flow_m3s=flow_m3s,
            looked_flow_m3s=flow_m3s,
        )
        leak.lost_earlier_m3 = flow_m3s * (after_s - leak.began_s) / 2
        self.known.leaks.append(leak)
        self.redraw(leak, after_s, pipe, flow_m3s)

    def _goes_on(self, after_s: float, pipe: int, flow_m3s: float) -> bool:
        """Take what looks like a new leak for one that an operator has closed, if it can be that."""

        def is_near(leak: Leak) -> bool:
            return bool(PipeDistances(self.estimator.network).from_pipe(pipe, REACH_M)[leak.pipe] <= REACH_M)

        for leak in self.known.leaks:
            if leak.repaired_s is not None and flow_m3s > 0:
                # The estimator stopped carrying it at the verdict, so that is when it seems to begin.
                if abs(after_s - leak.repaired_s) <= _SAME_ONSET_S or is_near(leak):
                    is_alike = (
                        0.7 < flow_m3s / leak.last_flow_m3s < 2
                    )  # a first estimate errs on the high side
                    self.reopen(leak, leak.last_flow_m3s if is_alike else flow_m3s)
                    return True
            elif leak.ended_s is None and self._has_grown(leak, leak.flow_m3s + flow_m3s) and is_near(leak):
                self.redraw(leak, after_s, leak.pipe, leak.flow_m3s + flow_m3s)
                return True
        return False

    def redraw(self, leak: Leak, after_s: float, pipe: int, flow_m3s: float) -> None:
        """Carry a leak differently from some time on."""
        leak.carry(after_s, pipe, flow_m3s)
        self.tell(leak)
        self.refit(after_s)

    def end(self, leak: Leak, after_s: float, now_s: float) -> None:
        network = self.estimator.network
        if leak.sudden and leak.flow_m3s > 0 and 0 < after_s - leak.began_s <= LONGEST_DRAW_S:
            # No crew is that quick, so the next time it may be a customer.
            node = int(network.link_ends[network.pipes[leak.pipe]].min())
            size = round(leak.flow_m3s / M3H, 1)
            self.add(
                self.new_change(
                    "draw", now_s, leak.began_s, until_s=after_s, reported=False, node=node, size=size
                )
            )
        leak.ended_s = now_s
        self.redraw(leak, after_s, leak.pipe, 0.0)

    def close(self, leak: Leak, now_s: float, false_alarm: bool, pipe: int | None) -> None:
        """After a false alarm, what was seen is carried on in silence, so that it raises no second one."""
        leak.reported = False
        if false_alarm:
            leak.dismissed_m3s = leak.flow_m3s
        else:
            if pipe is not None:
                leak.course = [stage.model_copy(update={"pipe": pipe}) for stage in leak.course]
                leak.rivals = []
                self.refit(max(leak.course[0].after_s, now_s - YOUNG_S))
            leak.ended_s = leak.repaired_s = now_s
            self.redraw(leak, now_s, leak.pipe, 0.0)

    def reopen(self, leak: Leak, flow_m3s: float | None = None) -> None:
        """Report a closed leak again. With a flow, it has run on since it was called repaired."""
        if flow_m3s is not None and leak.repaired_s is not None:
            leak.ended_s = None
            self.redraw(leak, leak.repaired_s, leak.pipe, flow_m3s)
        leak.reported, leak.repaired_s, leak.dismissed_m3s = True, None, None
        self.tell(leak)

    def new_change(self, kind: ChangeKind, now_s: float, began_s: float, **fields: Any) -> Change:
        name = digest(now_s, kind, began_s, fields.get("element"), len(self.known.changes))
        return Change(id=name, kind=kind, opened_s=now_s, began_s=began_s, looked_s=now_s, **fields)

    def add(self, change: Change) -> None:
        """Carry a change. One with the same onset is an earlier guess at its cause, and gives it its id."""
        for old in [
            each
            for each in self.known.changes
            if each.reference_s and each.began_s == change.began_s and each.until_s == each.began_s
        ]:
            change.id, change.opened_s, change.reported = old.id, old.opened_s, True
            self.known.changes.remove(old)
        self.known.changes.append(change)
        self._change_news[change.id] = change
        if change.is_carried:
            self.refit(change.began_s)

    def finish(self, change: Change, until_s: float, refit: bool = True) -> None:
        change.until_s = max(until_s, change.began_s)
        self._change_news[change.id] = change
        if refit:
            self.refit(change.until_s)

    def draws_near(self, node: int) -> list[Change]:
        graph = length_graph(self.estimator.network)
        near = np.isfinite(dijkstra(graph, directed=False, indices=node, limit=REACH_M))
        return [change for change in self.known.changes if change.node is not None and near[change.node]]

    def draw(
        self,
        node: int,
        flow_m3s: float,
        candidates: list[ElementCandidate],
        now_s: float,
        span_s: tuple[float, float | None],
    ) -> None:
        """Report a draw, unless it is a known customer's. One without an end is a customer's too."""
        network = self.estimator.network
        before = self.draws_near(node)
        if any(change.recurring for change in before):
            return
        recurring = (
            span_s[1] is None
            or len(before) + 1 >= _DRAWS_TO_RECUR
            or any(not each.reported for each in before)
        )
        self.add(
            self.new_change(
                "draw",
                now_s,
                min(each.began_s for each in before) if recurring and before else span_s[0],
                until_s=None if recurring else span_s[1],
                element=network.node_ids[node],
                candidates=candidates,
                size=round(flow_m3s / M3H, 1),
                unit="m3/h",
                recurring=recurring,
                note="Water is drawn near here again and again. Further draws are not reported." * recurring,
                node=node,
            )
        )

    def forget(self) -> None:
        """Drop what ended before the oldest frame that it could matter to."""
        oldest_s, known = float(self.history.recent["end_s"][0]), self.known
        known.leaks[:] = [leak for leak in known.leaks if leak.ended_s is None or leak.ended_s >= oldest_s]
        known.changes[:] = [
            change for change in known.changes if change.until_s is None or change.until_s >= oldest_s
        ]
        for leak in known.leaks:
            leak.forget(oldest_s)
