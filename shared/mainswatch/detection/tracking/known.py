"""All the leaks and changes that have been found, and what the estimator carries for them."""

from dataclasses import dataclass, field

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.unknowns import Carried
from mainswatch.detection.settings import DAY_S
from mainswatch.detection.tracking.changes import Change
from mainswatch.detection.tracking.leaks import Leak, at_nodes


@dataclass(eq=False)
class Known:
    leaks: list[Leak] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)

    @property
    def running_leaks(self) -> list[Leak]:
        return [leak for leak in self.leaks if leak.ended_s is None]

    @property
    def carried_changes(self) -> list[Change]:
        return [change for change in self.changes if change.is_carried]

    def shows_work(self, since_s: float) -> bool:
        """Say whether water was rerouted since some time, or what was taken for a burst stopped in a day."""
        rerouted = [each.began_s for each in self.changes if each.kind not in ("draw", "setpoint")]
        stopped = [
            leak.began_s for leak in self.leaks if leak.ended_s and leak.ended_s - leak.began_s < DAY_S
        ]
        return max(rerouted + stopped, default=-np.inf) >= since_s

    def without(self, studied: Leak | Change | None) -> "Known":
        return Known(
            [each for each in self.leaks if each is not studied],
            [each for each in self.changes if each is not studied],
        )

    def carried(self, estimator: Estimator, end_s: Floats | float) -> Carried:
        """Return the leaks' mean outflow over the frames that end at these times, and the changes in most."""
        end_s = np.atleast_1d(end_s)
        flows = [flow for leak in self.leaks for flow in leak.drawn(end_s) if flow[1]]
        outflow = at_nodes(estimator.network, flows) if flows else None
        changes = [change for change in self.carried_changes if 2 * change.runs(end_s).sum() > len(end_s)]
        if not changes:
            return Carried(outflow)
        toggled: set[int] = set()
        shift, offset = np.zeros(len(estimator.unknowns)), np.zeros(len(estimator.channels))
        for change in changes:
            toggled ^= set() if change.link is None else {change.link}
            if change.boundary in estimator.unknowns.names:
                shift[estimator.unknowns.names.index(change.boundary)] += change.shift
            if change.offsets:
                offset += estimator.channels.from_names(change.offsets)
        return Carried(outflow, tuple(sorted(toggled)), shift, offset)

    def regimes(self, end_s: Floats) -> Floats:
        """Return a column for each leak and change, with 1 for the frames that hold it."""
        columns = [leak.flows_m3s(end_s) != 0 for leak in self.leaks]
        columns += [change.runs(end_s) for change in self.carried_changes if change.effect]
        return np.array(columns, dtype=float).reshape(-1, len(end_s)).T
