"""Frames grouped by the state of the network, with the model linearised in each."""

from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.estimation.clusters import alike, typical
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import Records, inputs_of, sound
from mainswatch.detection.estimation.sensitivity import Sensitivity
from mainswatch.detection.estimation.states import features
from mainswatch.detection.estimation.unknowns import Inputs
from mainswatch.detection.tracking.changes import Change
from mainswatch.detection.tracking.known import Known
from mainswatch.detection.tracking.leaks import Leak
from mainswatch.hydraulics.state import State

_GROUPS, _MOST_GROUPS, _FRAMES_A_GROUP, _MOST_ROWS = 4, 8, 8, 450
_EARLY_FRAMES, _EARLY = 6, 0.7
"""The first frames are set apart, since slow noise has had least time to move them."""


@dataclass(frozen=True, eq=False)
class Group:
    records: Records
    inputs: Inputs
    """Of the frame that stands for the others."""
    sensitivity: Sensitivity
    put_back: Floats
    """The effect of what is under study, which the estimator had taken out of the residuals."""
    dry: State
    """The state without that."""


def groups_of(
    estimator: Estimator,
    known: Known,
    records: Records,
    studied: Leak | Change | None = None,
    most: int = _GROUPS,
) -> list[Group]:
    records = sound(records)
    if not len(records):
        return []
    early = _EARLY * (np.arange(len(records)) < _EARLY_FRAMES) * (len(records) > 2 * _EARLY_FRAMES)
    seen = np.column_stack([features(estimator, records), early])
    if studied:  # each state shows a leak from another side, so placing one is worth more of them
        most = int(np.clip(len(records) // _FRAMES_A_GROUP, _GROUPS, _MOST_GROUPS))
    count = max(1, min(most, (len(records) + 1) // 2, _MOST_ROWS // len(estimator.channels)))
    sets = [(records[rows], inputs_of(records[rows[typical(seen[rows])]])) for rows in alike(seen, count)]
    # In this order, most solves can start from the one before.
    sets.sort(key=lambda each: (each[1].settings.tobytes(), each[1].values[estimator.unknowns.zones].sum()))
    groups = (_group(estimator, known, members, inputs, studied) for members, inputs in sets)
    return [group for group in groups if group]


def _group(
    estimator: Estimator, known: Known, members: Records, inputs: Inputs, studied: Leak | Change | None
) -> Group | None:
    carried, probes = known.carried(estimator, members["end_s"]), estimator.channels.probes
    state = estimator.solve(inputs, carried)
    if not state.converged:
        return None
    if studied is None:
        return Group(members, inputs, estimator.cache.near(state), np.zeros(len(probes)), state)
    others = known.without(studied).carried(estimator, members["end_s"])
    dry = estimator.solve(inputs, others)
    if not dry.converged:
        return None
    same_links = carried.toggled == others.toggled
    sensitivity = estimator.linearise(state, dry) if same_links else estimator.cache.near(dry)
    put_back = probes.read(state) - probes.read(dry) + carried.offset - others.offset
    zones = estimator.unknowns.zones
    unmet = [estimator.unknowns.achieved(each, inputs.values)[zones] for each in (dry, state)]
    put_back += sensitivity.to_unknowns[:, zones] @ (unmet[0] - unmet[1])
    return Group(members, inputs, sensitivity, put_back, dry)
