"""Noticing that something has changed, deciding what, and acting on it."""

import numpy as np
from pydantic import BaseModel

from mainswatch.detection.balance import Balance
from mainswatch.detection.change.comparison import Comparison, Group, groups_of
from mainswatch.detection.change.evidence import Cause, Evidence, Explanation
from mainswatch.detection.estimation.estimator import Fit
from mainswatch.detection.estimation.history import Records, sound
from mainswatch.detection.settings import DAY_S, FRAME_S, FRAMES_A_DAY, HOUR_S
from mainswatch.detection.signals.health import Health
from mainswatch.detection.tracking.leaks import Leak
from mainswatch.detection.tracking.tracker import Tracker

_HINT, _SURE = 3.0, 10.0
"""Log odds against "nothing has changed": to look again, and to act."""
_SURE_OF_BURST = 15.0
"""Every frame is a chance of a false alarm, and a real burst soon gives more."""
_SURE_OF_REPAIR, _REPAIR_FRAMES = 20.0, 12
"""Until it has held so long. Ending an incident late costs little; wrongly, a second crew."""
_FREAK = 30.0
_CLEAR = 3.0
"""The lead in log odds over the next cause that is waited for, up to `_PATIENCE_S`."""
_PATIENCE_S = 12 * HOUR_S
_REFERENCE_S = 3 * DAY_S
_FLOW_CAUSES = ("leak", "lost demand", "change of flow")
_FEWEST_EARLIER = 6
_REMNANT = 0.25
_SLOW_REFERENCES_DAYS = ((10, 5), (35, 21))
"""From and to how many days ago. The learned baseline is a third, trusted less as it ages."""


class Hint(BaseModel):
    cause: Cause
    since_s: float
    column: int = 0
    sign: float = 0.0


class Memory(BaseModel):
    changed_s: float = 0.0
    """When the last sudden change that was acted on happened."""
    reviewed_s: float = 0.0
    sudden: Hint | None = None
    slow: Hint | None = None


class ChangeMonitor:
    def __init__(self, tracker: Tracker, health: Health, balance: Balance, memory: Memory) -> None:
        self.tracker, self._health, self._balance, self.memory = tracker, health, balance, memory
        self._estimator, self._history = tracker.estimator, tracker.history

    def after_frame(self, fit: Fit, now_s: float) -> None:
        tracker, latest = self.tracker, self._history.records[-1]
        tracker.screen.add(fit, latest)
        self._look_for_sudden(now_s)
        tracker.look_at_young(now_s)
        if latest["end_s"] - self.memory.reviewed_s >= DAY_S and self.memory.sudden is None:
            self.memory.reviewed_s = float(latest["end_s"])
            later = self._history.between(latest["end_s"] - DAY_S)
            if groups := groups_of(self._estimator, tracker.leaks, later):
                if self._look_for_slow(later, groups, now_s):
                    groups = groups_of(self._estimator, tracker.leaks, later)
                tracker.review(now_s, groups)

    def _look_for_sudden(self, now_s: float) -> None:
        screen, hint = self.tracker.screen, self.memory.sudden
        self.memory.sudden = None
        suspect = screen.suspect() or (hint and (hint.column, hint.sign))
        if not suspect or (onset_s := screen.onset_s(*suspect)) is None:
            return
        later, earlier = self._history.between(onset_s), self._before(onset_s)
        found = self._explain(groups_of(self._estimator, self.tracker.leaks, later), earlier)
        since_s = hint.since_s if hint else now_s
        if found and self._is_decided(found, now_s - since_s) and self._lasts(found[0], later, earlier):
            self._act(found[0], later, earlier, now_s, sudden=True)
        elif found and now_s - since_s <= _PATIENCE_S and (hint is None or self._matters(found[0])):
            self.memory.sudden = Hint(
                cause=found[0].cause, since_s=since_s, column=suspect[0], sign=suspect[1]
            )
        else:
            screen.dismiss()

    def _before(self, onset_s: float) -> Records:
        """Return the frames to compare with: since the last change, if those are enough."""
        until_s = onset_s - FRAME_S  # the change may have begun late in the frame before
        earlier = self._history.between(max(self.memory.changed_s + FRAME_S, until_s - _REFERENCE_S), until_s)
        if np.count_nonzero(earlier["weight"]) < _FEWEST_EARLIER:
            earlier = self._history.between(-np.inf, until_s)
            earlier = earlier[earlier["weight"] > 0][-_REFERENCE_S // FRAME_S :]
        return earlier

    def _lasts(self, best: Explanation, later: Records, earlier: Records) -> bool:
        """A flushed hydrant comes and goes, and the smaller a draw the likelier that it is a customer's."""
        if best.cause == "repair" and best.log_odds < _SURE_OF_REPAIR and len(later) < _REPAIR_FRAMES:
            return False
        if best.cause in _FLOW_CAUSES:
            if best.log_odds < _SURE_OF_BURST:
                return False
            needed_s = DAY_S * (self._estimator.least_flow_m3s / best.flow_m3s) ** 2
            if later["end_s"][-1] - later["end_s"][0] + FRAME_S < needed_s:
                return False
        if len(later) < 2 or (later["misfit"][-1] > _FREAK * np.maximum(later["misfit"][-2], 1.0)).any():
            return False
        lately = groups_of(self._estimator, self.tracker.leaks, later[len(later) // 2 :])
        return any(found.cause == best.cause for found in self._explain(lately, earlier))

    def _look_for_slow(self, later: Records, groups: list[Group], now_s: float) -> bool:
        """Return whether a change was found and acted on."""
        if now_s - self.memory.changed_s < DAY_S:
            return False
        hint, self.memory.slow = self.memory.slow, None
        references: list[Records | None] = [None]
        for from_days, to_days in _SLOW_REFERENCES_DAYS:
            earlier = self._history.between(now_s - from_days * DAY_S, now_s - to_days * DAY_S)
            references += [earlier] if np.count_nonzero(earlier["weight"]) >= FRAMES_A_DAY / 2 else []
        if hint is None:  # slow changes can wait, so the references take turns until one sees something
            references = [references[int(now_s // DAY_S) % len(references)]]
        trials = [(found, earlier) for earlier in references if (found := self._explain(groups, earlier))]
        if not trials:
            return False
        found, reference = max(trials, key=lambda trial: trial[0][0].log_odds)
        # A day's wait here counts for as much as three hours' does after a sudden change.
        if hint and hint.cause == found[0].cause and self._is_decided(found, (now_s - hint.since_s) / 8):
            self._act(found[0], later, reference, now_s, sudden=False)
            return True
        self.memory.slow = Hint(cause=found[0].cause, since_s=hint.since_s if hint else now_s)
        return False

    def _explain(self, groups: list[Group], earlier: Records | None) -> list[Explanation]:
        if not groups or (earlier is not None and not earlier["weight"].any()):
            return []
        comparison = Comparison(self._estimator, self.tracker.leaks, groups, earlier)
        return Evidence(comparison).explanations(self.tracker.leaks, _HINT) if len(comparison.change) else []

    def _matters(self, best: Explanation) -> bool:
        large = best.cause not in _FLOW_CAUSES or abs(best.flow_m3s) >= self._estimator.least_flow_m3s
        return large and best.log_odds > _SURE

    def _is_decided(self, found: list[Explanation], waited_s: float) -> bool:
        best = found[0]
        same = ("lost demand", "change of flow") if best.cause == "repair" else ()
        lead = min(
            (best.log_odds - other.log_odds for other in found[1:] if other.cause not in same), default=np.inf
        )
        return self._matters(best) and ((lead > _CLEAR and best.explains_all) or waited_s >= _PATIENCE_S)

    def _act(
        self, best: Explanation, later: Records, earlier: Records | None, now_s: float, sudden: bool
    ) -> None:
        tracker, onset_s = self.tracker, float(later["end_s"][0]) - FRAME_S
        if best.cause == "sensor":
            self._leave_out(best.index, later, earlier)
            return
        if sudden:
            self.memory.changed_s = onset_s
            self._history.between(onset_s - FRAME_S, onset_s)["weight"] = 0.0
        if best.cause in ("leak", "lost demand"):
            tracker.open(now_s, onset_s, earlier, best.index, best.flow_m3s, sudden)
            return
        leak = tracker.leaks[best.index]
        flow_m3s = leak.mean_flow_m3s(later["end_s"]) + best.flow_m3s
        mended = best.cause == "repair" or flow_m3s / leak.flow_m3s < _REMNANT
        if mended and not (leak.growing and (flow_m3s := self._remnant_m3s(leak, later, earlier))):
            tracker.end(leak, onset_s, now_s)
        else:
            leak.growing |= not sudden
            if mended:
                leak.first_flow_m3s = 2 * flow_m3s  # so that it soon counts as faint, unless it holds up
            tracker.redraw(leak, onset_s, leak.pipe, flow_m3s)

    def _remnant_m3s(self, leak: Leak, later: Records, earlier: Records | None) -> float:
        """What passed for one leak's growth may have been a second beside it, and only one was mended."""
        leaks, lately = self.tracker.leaks, later[len(later) // 2 :]
        for found in self._explain(groups_of(self._estimator, leaks, lately), earlier):
            if found.cause == "change of flow" and leaks[found.index] is leak:
                left_m3s = leak.mean_flow_m3s(lately["end_s"]) + found.flow_m3s
                if left_m3s > max(_REMNANT * leak.flow_m3s, 3 * self._estimator.least_flow_m3s):
                    return left_m3s
        return 0.0

    def _leave_out(self, sensor: int, later: Records, earlier: Records | None) -> None:
        channels, onset_s = self._estimator.channels.of_sensor(sensor), float(later["end_s"][0]) - FRAME_S
        normal, sound_s = 0.0, onset_s
        if earlier is not None:
            normal, sound_s = _usual_residual(earlier, sensor), float(earlier["end_s"][-1])
            if abs(_usual_residual(later, sensor)) < abs(normal) / 2:  # it is back at its baseline
                self._history.between(earlier["end_s"][0] - FRAME_S, sound_s)["used"][:, channels] = False
                self.tracker.refit(onset_s)
                return
        self._health.suspect(sensor, onset_s, normal)
        self._history.between(sound_s)["used"][:, channels] = False
        self.tracker.refit(onset_s)


def _usual_residual(records: Records, channel: int) -> float:
    records = sound(records)
    residuals = records["residual"][records["used"][:, channel], channel]
    return float(np.median(residuals)) if len(residuals) else 0.0
