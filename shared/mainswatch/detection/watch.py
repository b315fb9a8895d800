"""Noticing that something has changed, deciding what, and acting on it."""

import numpy as np
from pydantic import BaseModel

from mainswatch.detection.balance import Balance
from mainswatch.detection.contrast import Contrast, Group, groups_of
from mainswatch.detection.explanations import Cause, Evidence, Explanation
from mainswatch.detection.frames import mean_of
from mainswatch.detection.health import Health
from mainswatch.detection.history import Records
from mainswatch.detection.settings import DAY_S, FRAME_S, HOUR_S
from mainswatch.detection.tracker import Tracker
from mainswatch.detection.twin import Fit

_HINT, _SURE = 3.0, 10.0
"""Log odds against "nothing has changed". A hint must be followed by certainty before anything is done."""
_CLEAR = 3.0
"""The lead in log odds over the next cause that is waited for, up to `_PATIENCE_S`."""
_PATIENCE_S = 12 * HOUR_S
_ONSET_WITHIN_S, _REFERENCE_S = 2 * DAY_S, 3 * DAY_S
_FEWEST_EARLIER = 6
_SLOW_REFERENCES_DAYS = ((6, 2), (14, 7), (35, 21))
"""From and to how many days ago. What changes too slowly to show against the oldest is taken as normal."""


class Hint(BaseModel):
    cause: Cause
    since_s: float
    log_odds: float = 0.0
    column: int = 0
    sign: float = 0.0


class Memory(BaseModel):
    changed_s: float = 0.0
    """When the last sudden change that was acted on happened."""
    reviewed_s: float = 0.0
    sudden: Hint | None = None
    slow: Hint | None = None


class Watch:
    def __init__(self, tracker: Tracker, health: Health, balance: Balance, memory: Memory) -> None:
        self.tracker, self._health, self._balance, self.memory = tracker, health, balance, memory
        self._twin, self._history = tracker.twin, tracker.history

    def after_frame(self, fit: Fit, now_s: float) -> None:
        tracker, latest = self.tracker, self._history.records[-1]
        tracker.screen.add(fit, latest["weight"])
        self._look_for_sudden(fit, now_s)
        tracker.look_at_young(now_s)
        if latest["end_s"] - self.memory.reviewed_s >= DAY_S and self.memory.sudden is None:
            self.memory.reviewed_s = float(latest["end_s"])
            later = self._history.between(latest["end_s"] - DAY_S)
            if groups := groups_of(self._twin, tracker.leaks, later):
                self._look_for_slow(later, groups, now_s)
                tracker.review(now_s, groups_of(self._twin, tracker.leaks, later) if tracker.running else [])

    def _look_for_sudden(self, fit: Fit, now_s: float) -> None:
        tracker, hint = self.tracker, self.memory.sudden
        suspect = tracker.screen.suspect() or (hint and (hint.column, hint.sign))
        self.memory.sudden = None
        if not suspect or not (stretches := self._around_onset(fit, *suspect, now_s)):
            return
        later, earlier = stretches
        found = self._explain(groups_of(self._twin, tracker.leaks, later), earlier)
        if not found:
            tracker.screen.dismiss()
            return
        best = found[0]
        # Something that came and went within one frame, such as a flushed hydrant, is no leak.
        lasting = (
            hint is not None
            and len(later) > 1
            and best.log_odds > hint.log_odds / 2
            and self._lasts(later, earlier)
        )
        if hint and lasting and self._is_decided(found, now_s - hint.since_s):
            self._act(best, later, earlier, now_s, sudden=True)
        elif best.log_odds > _SURE or hint is None:
            since_s = hint.since_s if hint else now_s
            if now_s - since_s > _PATIENCE_S:
                tracker.screen.dismiss()
                return
            self.memory.sudden = Hint(
                cause=best.cause, since_s=since_s, log_odds=best.log_odds, column=suspect[0], sign=suspect[1]
            )
        else:
            tracker.screen.dismiss()

    def _lasts(self, later: Records, earlier: Records) -> bool:
        if len(later) > 4:
            return True
        return bool(self._explain(groups_of(self._twin, self.tracker.leaks, later[1:]), earlier))

    def _around_onset(
        self, fit: Fit, column: int, sign: float, now_s: float
    ) -> tuple[Records, Records] | None:
        """Split the recent frames where the suspect's filter steps the most."""
        since_s = max(self.memory.changed_s + FRAME_S, now_s - _ONSET_WITHIN_S - _REFERENCE_S)
        recent = self._history.between(since_s)
        recent = recent[recent["weight"] > 0]
        if len(recent) < 3:
            return None
        to_outflow = fit.tangent.response.to_outflow
        effect = np.hstack([to_outflow, np.eye(len(to_outflow))])[:, column]
        filter_ = fit.tangent.weigh(effect, recent["used"][-1])
        series = sign * np.nan_to_num(recent["residual"] * recent["used"]) @ filter_
        count = np.arange(1, min(len(series) - 1, _ONSET_WITHIN_S // FRAME_S) + 1)
        rise = (series[::-1] - series.mean()).cumsum()[: len(count)] / np.sqrt(
            count * (1 - count / len(series))
        )
        later = recent[-count[rise.argmax()] :]
        onset_s = float(later["end_s"][0]) - FRAME_S
        # The change may have begun late in the frame before.
        earlier = self._history.between(max(since_s, onset_s - _REFERENCE_S), onset_s - FRAME_S)
        if np.count_nonzero(earlier["weight"]) < _FEWEST_EARLIER:
            earlier = self._history.records[self._history.records["end_s"] < onset_s][
                -_REFERENCE_S // FRAME_S :
            ]
        return (later, earlier) if earlier["weight"].any() else None

    def _look_for_slow(self, later: Records, groups: list[Group], now_s: float) -> None:
        hint, self.memory.slow = self.memory.slow, None
        if now_s - self.memory.changed_s < DAY_S:
            self.memory.slow = hint
            return
        trials = []
        for from_days, to_days in _SLOW_REFERENCES_DAYS:
            earlier = self._history.between(now_s - from_days * DAY_S, now_s - to_days * DAY_S)
            if np.count_nonzero(earlier["weight"]) >= DAY_S / FRAME_S / 2 and (
                found := self._explain(groups, earlier)
            ):
                trials.append((found, earlier))
        if not trials:
            return
        found, earlier = max(trials, key=lambda trial: trial[0][0].log_odds)
        if hint and hint.cause == found[0].cause and self._is_decided(found, (now_s - hint.since_s) / 8):
            self._act(found[0], later, earlier, now_s, sudden=False)
        else:
            self.memory.slow = Hint(cause=found[0].cause, since_s=hint.since_s if hint else now_s)

    def _explain(self, groups: list[Group], earlier: Records) -> list[Explanation]:
        if not groups:
            return []
        contrast = Contrast(self._twin, self.tracker.leaks, groups, earlier)
        return Evidence(contrast).explanations(self.tracker.leaks, _HINT) if len(contrast.change) else []

    def _is_decided(self, found: list[Explanation], waited_s: float) -> bool:
        best = found[0]
        if best.cause in ("leak", "lost demand") and abs(best.flow_m3s) < self._twin.least_flow_m3s:
            return False
        rivals = [
            other
            for other in found[1:]
            if (other.cause, best.cause) != ("change of flow", "repair") or other.index != best.index
        ]
        clear = not rivals or best.log_odds - rivals[0].log_odds > _CLEAR
        return best.log_odds > _SURE and (clear or waited_s >= _PATIENCE_S)

    def _act(self, best: Explanation, later: Records, earlier: Records, now_s: float, sudden: bool) -> None:
        tracker, onset_s = self.tracker, float(later["end_s"][0]) - FRAME_S
        if best.cause == "sensor":
            sensor = best.index
            normal = np.nan_to_num(mean_of(earlier["residual"], earlier["used"])[sensor])
            self._health.suspect(sensor, onset_s, float(normal))
            fills = self._twin.channels.fills[self._twin.channels.gauges == sensor]
            self._history.between(float(earlier["end_s"][-1]))["used"][:, [sensor, *fills]] = False
            tracker.refit(onset_s)
            return
        if sudden:
            self.memory.changed_s = onset_s
            self._history.between(onset_s - 2 * FRAME_S, onset_s)["weight"][-1:] = 0.0
        if best.cause in ("leak", "lost demand"):
            tracker.open(now_s, later, earlier, best.index, best.flow_m3s, sudden)
            return
        leak = tracker.leaks[best.index]
        flow_m3s = leak.mean_flow_m3s(later["end_s"]) + best.flow_m3s
        if best.cause == "repair" or flow_m3s / leak.flow_m3s < 0.2:
            tracker.end(leak, onset_s, now_s)
        else:
            leak.growing |= flow_m3s > leak.flow_m3s
            tracker.redraw(leak, onset_s, leak.pipe, flow_m3s)
