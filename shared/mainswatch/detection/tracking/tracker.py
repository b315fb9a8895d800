"""The life of each known leak: opening it, placing it, following its flow, and ending it."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.change.comparison import Comparison, Group, groups_of
from mainswatch.detection.change.evidence import Evidence, Scan
from mainswatch.detection.change.prefilter import Prefilter
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import History, Records
from mainswatch.detection.settings import DAY_S, FRAME_S, HOUR_S
from mainswatch.detection.tracking.events import brought_up_to_date, describe
from mainswatch.detection.tracking.leaks import Leak, Rival, at_nodes
from mainswatch.events.base import digest
from mainswatch.events.findings import Anomaly

_YOUNG_S, _STEADY_S = 2 * DAY_S, 4 * DAY_S
_SETTLED_S = 3 * HOUR_S
_RIVALS = 25
_FEWEST_EARLIER = 4
_FAINT, _FAINT_DAYS = 0.3, 2
_SMALL = 3.5
"""A leak first seen at less than this many times the least flow has probably crept up on the alarm."""


class Tracker:
    def __init__(self, network_name: str, estimator: Estimator, history: History, leaks: list[Leak]) -> None:
        self._name, self.estimator, self.history, self.leaks = network_name, estimator, history, leaks
        self.screen = Prefilter(estimator)
        self._news: dict[str, Leak] = {}

    @property
    def running(self) -> list[Leak]:
        return [leak for leak in self.leaks if leak.ended_s is None]

    def outflow_m3s(self, end_s: float) -> Floats | None:
        stages = [stage for leak in self.leaks if (stage := leak.stage_at(end_s)) and stage.flow_m3s]
        return at_nodes(self.estimator.network, ((s.pipe, s.flow_m3s) for s in stages)) if stages else None

    def news(self, now_s: float) -> list[Anomaly]:
        """Return one event for each reported leak of which something new is known."""
        leaks, self._news = self._news.values(), {}
        return [
            brought_up_to_date(leak.anomaly, now_s, leak) for leak in leaks if leak.reported and leak.anomaly
        ]

    def open(
        self, now_s: float, after_s: float, earlier: Records | None, pipe: int, flow_m3s: float, sudden: bool
    ) -> Leak:
        reference_s = None if earlier is None else (earlier["end_s"][0] - FRAME_S, earlier["end_s"][-1])
        leak = Leak(
            id=digest(now_s, self.estimator.network.pipe_ids[pipe], len(self.leaks)),
            opened_s=now_s,
            began_s=after_s if sudden or reference_s is None else (reference_s[1] + after_s) / 2,
            reference_s=reference_s,
            course=[],
            sudden=sudden,
            growing=not sudden or abs(flow_m3s) < _SMALL * self.estimator.least_flow_m3s,
            reported=flow_m3s > 0,
            first_flow_m3s=flow_m3s,
            looked_flow_m3s=flow_m3s,
        )
        leak.lost_earlier_m3 = flow_m3s * (after_s - leak.began_s) / 2
        self.leaks.append(leak)
        self.redraw(leak, after_s, pipe, flow_m3s)
        self.look(leak, now_s)
        return leak

    def end(self, leak: Leak, after_s: float, now_s: float) -> None:
        leak.ended_s = now_s
        self.redraw(leak, after_s, leak.pipe, 0.0)

    def close(self, leak: Leak, now_s: float, false_alarm: bool, pipe: int | None) -> None:
        """After a false alarm, what was seen is carried on in silence, so that it raises no second one."""
        leak.reported = False
        if not false_alarm:
            if pipe is not None:
                leak.course = [stage.model_copy(update={"pipe": pipe}) for stage in leak.course]
                leak.rivals = []
                self.refit(max(leak.course[0].after_s, now_s - _YOUNG_S))
            # If the readings show no repair, it is found and reported anew.
            self.end(leak, now_s, now_s)

    def redraw(self, leak: Leak, after_s: float, pipe: int, flow_m3s: float) -> None:
        """Carry a leak differently from some time on, and explain the frames since then again."""
        leak.carry(after_s, pipe, flow_m3s)
        self._news[leak.id] = leak
        self.refit(after_s)

    def refit(self, after_s: float) -> None:
        self.screen.reset()
        for record in self.history.between(after_s):
            fit = self.estimator.refit(record, self.outflow_m3s(record["end_s"]))
            # What changed did so somewhere inside the first frame.
            if fit and record["end_s"] > after_s + FRAME_S:
                self.screen.add(fit, record)

    def look_at_young(self, now_s: float) -> None:
        for leak in self.running:
            age_s = now_s - leak.began_s
            if leak.sudden and age_s <= _STEADY_S and now_s - leak.looked_s >= min(age_s / 3, DAY_S / 2):
                self.look(leak, now_s)

    def look(self, leak: Leak, now_s: float) -> None:
        """Place a leak anew, from all that has been read since it began."""
        onset_s = leak.course[0].after_s
        blurred_s = FRAME_S if now_s - onset_s > 2 * FRAME_S else 0
        later = self.history.between(
            max(onset_s + blurred_s, now_s - (_YOUNG_S if leak.growing else _STEADY_S))
        )
        earlier = self.history.between(*leak.reference_s) if leak.reference_s else None
        if earlier is not None and np.count_nonzero(earlier["weight"]) < _FEWEST_EARLIER:
            earlier = None
        groups = groups_of(self.estimator, self.leaks, later, leak)
        if not groups:
            return
        comparison = Comparison(self.estimator, self.leaks, groups, earlier, leak)
        sign = 1 if leak.first_flow_m3s > 0 else -1
        # What has crept up on the alarm is placed while it is small, and its effect nearly linear.
        scan = Evidence(comparison).scan(sign, leak.pipe, leak.flow_m3s, closely=not leak.growing)
        leak.looked_s = now_s
        leak.anomaly = describe(self._name, now_s, leak, comparison, scan, now_s - onset_s >= _SETTLED_S)
        self._news[leak.id] = leak
        self._move(leak, scan, later, now_s)
        leak.looked_at_flow_m3s = leak.flow_m3s

    def _move(self, leak: Leak, scan: Scan, later: Records, now_s: float) -> None:
        pipe = leak.pipe if scan.probability[leak.pipe] > 0.2 * scan.probability.max() else scan.pipe
        flow_m3s = leak.looked_flow_m3s = float(scan.flow_m3s[pipe])
        # Rivals are drawn evenly through the probability, so that a few stand for a wide spread.
        ranked = np.argsort(-scan.probability, kind="stable")
        drawn = scan.probability[ranked].cumsum().searchsorted((np.arange(_RIVALS) + 0.9) / _RIVALS)
        leak.rivals = [
            Rival(pipe=rival, probability=count / _RIVALS, flow_m3s=scan.flow_m3s[rival])
            for rival, count in zip(*np.unique(ranked[drawn], return_counts=True), strict=True)
        ]
        was_m3s = leak.mean_flow_m3s(later["end_s"])
        if leak.sudden and now_s - leak.began_s <= _YOUNG_S and len(leak.course) == 1:
            leak.first_flow_m3s = flow_m3s
            if pipe != leak.pipe or abs(flow_m3s / was_m3s - 1) > 0.08:
                self.redraw(leak, leak.course[0].after_s, pipe, flow_m3s)
        elif pipe != leak.pipe:
            self.redraw(leak, float(later["end_s"][0]) - FRAME_S, pipe, flow_m3s)

    def review(self, now_s: float, groups: list[Group]) -> None:
        """Once a day, measure each leak's flow against the baseline, and place anew those that have grown."""
        leaks = self.running
        if leaks and groups:
            errors = Evidence(Comparison(self.estimator, self.leaks, groups, None)).flow_errors(leaks)
            end_s = np.concatenate([group.records["end_s"] for group in groups])
            for leak, error in zip(leaks, errors, strict=True):
                if now_s - leak.course[-1].after_s >= DAY_S / 2 and now_s - leak.opened_s >= DAY_S / 2:
                    self._follow_flow(leak, leak.mean_flow_m3s(end_s) + error, now_s)
        oldest_s = float(self.history.records["end_s"][0])
        self.leaks[:] = [leak for leak in self.leaks if leak.ended_s is None or leak.ended_s >= oldest_s]
        for leak in self.leaks:
            leak.forget(oldest_s)

    def _follow_flow(self, leak: Leak, flow_m3s: float, now_s: float) -> None:
        self._news[leak.id] = leak
        share = flow_m3s / leak.first_flow_m3s
        if share < _FAINT and leak.reference_s and leak.reference_s[0] >= self.history.records["end_s"][0]:
            # The baseline is older than the leak's own reference, and has more that is unknown to mislead it.
            self.look(leak, now_s)
            if leak.looked_flow_m3s / leak.first_flow_m3s > 2 * _FAINT:
                share = leak.looked_flow_m3s / leak.first_flow_m3s
        leak.faint_days = leak.faint_days + 1 if share < _FAINT else 0
        if leak.faint_days >= _FAINT_DAYS:
            self.end(leak, now_s - DAY_S, now_s)
            return
        # A steady leak's growth is left to be weighed against a new leak beside it.
        if leak.growing:
            leak.carry(
                float(self.history.records["end_s"][-1]), leak.pipe, max(share, 0.1) * leak.first_flow_m3s
            )
        grown = leak.flow_m3s > 1.25 * leak.looked_at_flow_m3s
        new = not leak.sudden and now_s - leak.opened_s < _STEADY_S
        if leak.reported and leak.looked_s < now_s and (grown or new):
            self.look(leak, now_s)
