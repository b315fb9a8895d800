"""Keeps the network changes that alerting has open the same as those that the detector holds."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from mainswatch.events import NetworkChanged
from mainswatch.events.base import instant

NOT_FOUND_AGAIN = "Detection has learned anew, and no longer finds this."


@dataclass
class OpenChanges:
    """Each change's latest state, by its id. The two sets differ only while a detector learns anew."""

    reported: dict[str, NetworkChanged] = field(default_factory=dict)
    held: dict[str, NetworkChanged] = field(default_factory=dict)

    def news(self, found: Iterable[NetworkChanged], reported_s: float, done_s: float) -> list[NetworkChanged]:
        """Return what to send of the states found up to `done_s`. Those up to `reported_s` are history."""
        # Alerting orders a change's states by their times, so of those at one time only the last is sent.
        states = list({(one.change, one.at): one for one in found}.values())
        _apply(self.held, states)
        news = [one for one in states if one.at.timestamp() > reported_s]
        _apply(self.reported, news)
        if done_s > reported_s:
            news += self._differences(done_s)
            self.reported = dict(self.held)
        return news

    def _differences(self, done_s: float) -> list[NetworkChanged]:
        """A model that is corrected for a closure leaves a detector that would never end that closure."""
        now = instant(done_s)
        ending = {"at": now, "ended_at": now, "note": NOT_FOUND_AGAIN}
        gone = [one.model_copy(update=ending) for key, one in self.reported.items() if key not in self.held]
        unreported = [one for key, one in self.held.items() if one != self.reported.get(key)]
        return [*gone, *(one.model_copy(update={"at": now}) for one in unreported)]


def _apply(changes: dict[str, NetworkChanged], states: Iterable[NetworkChanged]) -> None:
    for state in states:
        if state.ended_at:
            changes.pop(state.change, None)
        else:
            changes[state.change] = state
