"""What has changed between two stretches of frames, and how much of that chance or a wrong model could do.

Like is compared with like: the later frames are grouped by the network's state, and each group is set
against the earlier frames most similar to it. That cancels whatever the estimator gets wrong in that state.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from mainswatch.arrays import Floats, Indices
from mainswatch.detection.estimation.clusters import alike, distances, typical
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import Records, conditions_of, sound
from mainswatch.detection.estimation.sensitivity import Sensitivity
from mainswatch.detection.estimation.states import features
from mainswatch.detection.settings import DAY_S, M3H
from mainswatch.detection.signals.frames import mean_of
from mainswatch.detection.tracking.leaks import Leak, at_nodes, carried
from mainswatch.detection.training.baseline import over_span
from mainswatch.hydraulics.state import State

_GROUPS, _MOST_GROUPS, _FRAMES_A_GROUP, _MOST_ROWS = 4, 10, 8, 600
_FREE = 5.0
"""Widens the doubt of demand factor and levels until a change in them says nothing."""
_RESISTANCE_ERROR = 0.2
"""What calibration leaves of each pipe's error, as it shows in a leak's signature."""
_SIGNATURE_ERROR = 0.005
_STATE_ERROR = 0.05
"""Of a leak's whole effect in one group, whose frames are not quite the state that stands for them."""
_EBB = 0.03
"""Of a known leak's flow, which the estimator holds steady while the real one follows the pressure."""
_TWIN_ERROR = 0.02
"""Of any difference that the estimator predicts between the two stretches."""
_WEEKLY_DEMAND_WANDER, _WEEKLY_SENSOR_WANDER_M, _PATTERN_WANDER = 0.03, 0.002, 0.03
_SURGE_MARGIN, _WEEKLY_WEATHER = 1.5, 0.08
_DAILY_GROWTH_M3S = 0.7 * M3H


@dataclass(frozen=True, eq=False)
class Group:
    records: Records
    centre: Floats
    sensitivity: Sensitivity
    put_back: Floats
    """The effect of the leak under study, which the estimator had taken out of the residuals."""
    dry: State
    """The state without that leak."""


def groups_of(
    estimator: Estimator, leaks: Sequence[Leak], records: Records, studied: Leak | None = None
) -> list[Group]:
    records = sound(records)
    if not len(records):
        return []
    seen, groups = features(estimator, records), []
    # Each state shows a leak from another side, so placing one is worth more of them.
    most = int(np.clip(len(records) // _FRAMES_A_GROUP, _GROUPS, _MOST_GROUPS)) if studied else _GROUPS
    count = max(1, min(most, (len(records) + 1) // 2, _MOST_ROWS // len(estimator.channels)))
    sets = [(rows, records[rows[typical(seen[rows])]]) for rows in alike(seen, count)]
    # In this order, most solves can start from the one before.
    sets.sort(key=lambda each: (each[1]["settings"].tobytes(), each[1]["demand_m3s"]))
    for rows, standing in sets:
        members = records[rows]
        outflow = carried(estimator.network, leaks, members["end_s"])
        state = estimator.solver.solve(conditions_of(standing, outflow), warm=True)
        if not state.converged:
            continue
        put_back, dry = np.zeros(len(estimator.channels)), state
        if studied:
            without = outflow - carried(estimator.network, [studied], members["end_s"])
            dry = estimator.solver.solve(conditions_of(standing, without), warm=True)
            if not dry.converged:
                continue
            sensitivity, put_back = (
                estimator.linearise(state, dry),
                estimator.channels.read(state) - estimator.channels.read(dry),
            )
        else:
            sensitivity = estimator.bank.near(state)
        groups.append(Group(members, seen[rows].mean(axis=0), sensitivity, put_back, dry))
    return groups


class Comparison:
    """A row for each channel in each group. With no `earlier`, the comparison is with the baseline."""

    def __init__(
        self,
        estimator: Estimator,
        leaks: Sequence[Leak],
        groups: Sequence[Group],
        earlier: Records | None,
        studied: Leak | None = None,
    ) -> None:
        self.estimator, self.groups = estimator, groups
        self.flow_doubt_m3s: dict[str, float] = {}
        self._leaks = [leak for leak in leaks if leak is not studied]
        later_s = np.concatenate([group.records["end_s"] for group in groups])
        matches = _matches(estimator, groups, earlier) if earlier is not None else [None] * len(groups)
        earlier_s = np.concatenate([[] if match is None else match["end_s"] for match in matches])
        self.lag_s = float(
            later_s.mean() - (earlier_s if len(earlier_s) else estimator.baseline.learned_s).mean()
        )
        parts = [self._against(group, match) for group, match in zip(groups, matches, strict=True)]
        difference = np.concatenate([change for change, _ in parts])
        self._kept = ~np.isnan(difference)
        self.change = difference[self._kept]
        self.group, self.channel = np.divmod(np.flatnonzero(self._kept), len(estimator.channels))
        self.to_outflow = self._stacked([group.sensitivity.response.to_outflow for group in groups])
        self.to_customers = self.to_outflow * np.array([g.sensitivity.demand_m3s for g in groups])[self.group]
        """The response to a doubling of each junction's demand."""
        self.to_unknowns = block_diag(*(group.sensitivity.to_unknowns for group in groups))[self._kept]
        self.unknown_variance = _FREE**2 * np.concatenate(
            [group.sensitivity.unknown_variance for group in groups]
        )
        self.covariance = block_diag(*(noise for _, noise in parts))[self._kept][:, self._kept]
        self.covariance += self._wander() + self._known_leaks(later_s, earlier_s)
        if (studied or estimator.channels.is_sparse) and earlier is not None:
            self._weigh_demand(matches)
        self.covariance += (self.to_unknowns * self.unknown_variance) @ self.to_unknowns.T

    def effect(self, pipe: int) -> Floats:
        """Return the rows' response to a unit leak in a pipe."""
        network = self.estimator.network
        effect: Floats = self.to_outflow[:, network.link_ends[network.pipes[pipe]]].mean(axis=1)
        return effect

    def bends(self, pipes: Indices, flow_m3s: Floats) -> Floats:
        """Return what `effect` lacks for leaks of these sizes, because head loss is not linear in flow."""
        outflows = np.array(
            [at_nodes(self.estimator.network, [each]) for each in zip(pipes, flow_m3s, strict=True)]
        )
        blocks = [
            group.sensitivity.response.to_loss
            @ group.sensitivity.linear.missed_loss_m(group.dry, outflows).T
            / flow_m3s
            for group in self.groups
        ]
        return self._stacked(blocks)

    def signature_error(self, outflow_m3s: Floats) -> Floats:
        """Return the covariance of the error in the effect that the model gives for these outflows."""
        by_link = self._stacked([_by_link(group.sensitivity, outflow_m3s) for group in self.groups])
        effect = self.to_outflow @ outflow_m3s
        in_group = _STATE_ERROR**2 * np.outer(effect, effect) * (self.group[:, None] == self.group)
        error: Floats = by_link @ by_link.T + in_group + np.diag((_SIGNATURE_ERROR * effect) ** 2)
        return error

    def place_error(self, leak: Leak, flow_m3s: float) -> Floats:
        """Return the covariance of the error from carrying so much of a leak in the wrong pipe."""
        columns = _misplacement(self.estimator, self.to_outflow, leak) * flow_m3s
        return columns @ columns.T

    def _stacked(self, blocks: Sequence[Floats]) -> Floats:
        stacked: Floats = np.vstack(blocks)
        return stacked if self._kept.all() else stacked[self._kept]

    def _against(self, group: Group, match: Records | None) -> tuple[Floats, Floats]:
        later, sensitivity = group.records, group.sensitivity
        change, noise = _mean(later, "residual") + group.put_back, _noise(self.estimator, sensitivity, later)
        mismatch = 1.0
        if match is not None:
            change, noise = (
                change - _mean(match, "residual"),
                noise + _noise(self.estimator, sensitivity, match),
            )
            moved = _mean(later, "measured") - _mean(match, "measured") - change
            moved -= sensitivity.response.to_level @ (
                later["level_m"].mean(axis=0) - match["level_m"].mean(axis=0)
            )
            error = _TWIN_ERROR * np.nan_to_num(moved)
            noise += np.outer(error, error) + np.diag(error**2)
            apart = np.linalg.norm(features(self.estimator, match).mean(axis=0) - group.centre)
            mismatch = min(1.0, 2 * float(apart) + 0.5 / np.sqrt(min(len(later), len(match))))
        network = self.estimator.network
        outflow = carried(network, self._leaks, later["end_s"])
        if outflow.any():  # the error in known leaks' effects cancels only as far as the states match
            to_outflow, running = (
                sensitivity.response.to_outflow,
                [leak for leak in self._leaks if leak.flow_m3s],
            )
            errors = [_by_link(sensitivity, outflow)]
            errors += [_misplacement(self.estimator, to_outflow, leak) * leak.flow_m3s for leak in running]
            ends = network.link_ends[network.pipes[[leak.pipe for leak in running]]]
            ebb = _EBB * to_outflow[:, ends].mean(axis=2) * [leak.flow_m3s for leak in running]
            columns = np.hstack([mismatch * np.hstack(errors), ebb])
            noise += columns @ columns.T
        return change, noise

    def _wander(self) -> Floats:
        """Over weeks customers come and go, kinds of use shift, and loggers creep."""
        weeks = max(self.lag_s, 0.0) / (7 * DAY_S)
        by_junction = self.to_customers
        by_pattern = _PATTERN_WANDER * self._stacked(
            [
                group.sensitivity.to_patterns * group.sensitivity.state.conditions.patterns
                for group in self.groups
            ]
        )
        creep = (self.channel[:, None] == self.channel) & ~self.estimator.channels.is_flow[self.channel]
        slow = _WEEKLY_DEMAND_WANDER**2 * (by_junction @ by_junction.T) + _WEEKLY_SENSOR_WANDER_M**2 * creep
        wander: Floats = weeks * slow + by_pattern @ by_pattern.T
        return wander

    def _known_leaks(self, later_s: Floats, earlier_s: Floats) -> Floats:
        """What the estimator drew for a known leak is an estimate, of its flow, its place and its signature."""
        network = self.estimator.network
        covariance: Floats = np.zeros(self.covariance.shape)
        for leak in self._leaks:
            now, then = leak.mean_flow_m3s(later_s), leak.mean_flow_m3s(earlier_s)
            if now or then:
                doubt = 0.03 * abs(now) + (0.5 if leak.growing else 0.15) * abs(now - then)
                if leak.growing and leak.ended_s is None:
                    doubt += _DAILY_GROWTH_M3S * self.lag_s / DAY_S
                effect, self.flow_doubt_m3s[leak.id] = self.effect(leak.pipe), doubt
                covariance += doubt**2 * np.outer(effect, effect) + self.place_error(leak, now - then)
        moved = carried(network, self._leaks, later_s) - carried(network, self._leaks, earlier_s)
        if moved.any():
            covariance += self.signature_error(moved)
        return covariance

    def _weigh_demand(self, matches: Sequence[Records | None]) -> None:
        """Let the total demand speak. It swings too wildly to raise alarms where pressures can."""
        unknowns = len(self.unknown_variance) // len(self.groups)
        for index, (group, match) in enumerate(zip(self.groups, matches, strict=True)):
            if match is not None:
                rise = group.records["surge"].mean() - match["surge"].mean()
                self.change = self.change + rise * self.to_unknowns[:, index * unknowns]
                variance = over_span(self.estimator.baseline.factor_variance, len(group.records))
                self.unknown_variance[index * unknowns] = _SURGE_MARGIN**2 * variance
        # Weather and season scale the whole day's demand, where a leak adds as much by night as by day.
        by_weather = self.to_unknowns[:, ::unknowns].sum(axis=1)
        weeks = max(self.lag_s, 0.0) / (7 * DAY_S)
        self.covariance += _WEEKLY_WEATHER**2 * weeks * np.outer(by_weather, by_weather)


def _matches(estimator: Estimator, groups: Sequence[Group], earlier: Records) -> list[Records]:
    earlier = sound(earlier)
    apart = distances(features(estimator, earlier), np.array([group.centre for group in groups]))
    total = sum(len(group.records) for group in groups)
    matches = []
    for index, group in enumerate(groups):
        # As large a share of the earlier frames as the group has of a day, or of the later frames.
        wanted = max(len(earlier) * len(group.records) // max(total, 48), min(16, len(earlier) // 3), 1)
        nearest = np.argsort(apart[:, index], kind="stable")[:wanted]
        matches.append(earlier[nearest[apart[nearest, index] <= apart[nearest[0], index] + 0.5]])
    return matches


def _mean(records: Records, field: str) -> Floats:
    return mean_of(records[field], records["used"] * records["weight"][:, None])


def _noise(estimator: Estimator, sensitivity: Sensitivity, records: Records) -> Floats:
    frames = float(records["weight"].sum())
    heard = np.maximum(records["weight"] @ records["used"], 0.1)
    # A channel that missed some frames has averaged other noise than its neighbours have.
    missed = sensitivity.noise().diagonal() * np.maximum(1 / heard - 1 / max(frames, 1.0), 0.0)
    noise: Floats = sensitivity.noise(max(frames, 1.0)) + np.diag(missed)
    return noise


def _by_link(sensitivity: Sensitivity, outflow_m3s: Floats) -> Floats:
    extra_loss_m = sensitivity.linear.slopes * sensitivity.linear.flows_from(outflow_m3s)
    return sensitivity.response.to_loss * (_RESISTANCE_ERROR * extra_loss_m)


def _misplacement(estimator: Estimator, to_outflow: Floats, leak: Leak) -> Floats:
    """Return columns whose outer product is the spread of a unit leak's effect over its possible places."""
    network = estimator.network
    ends = network.link_ends[network.pipes[[leak.pipe] + [rival.pipe for rival in leak.rivals]]]
    effects = (to_outflow[:, ends[:, 0]] + to_outflow[:, ends[:, 1]]) / 2
    sizes = np.array([rival.flow_m3s for rival in leak.rivals]) / (leak.looked_flow_m3s or 1.0)
    weights = np.sqrt([rival.probability for rival in leak.rivals])
    # It may lie anywhere along its own pipe, too.
    along = (to_outflow[:, ends[0, 0]] - to_outflow[:, ends[0, 1]]) / np.sqrt(12)
    return np.column_stack([(effects[:, 1:] * sizes - effects[:, :1]) * weights, along])
