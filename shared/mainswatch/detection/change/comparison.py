"""What has changed between two stretches of frames, and how much of that chance or a wrong model could do.

Like is compared with like: each later frame is set against the earlier frames most similar to it, and the
differences are averaged in groups by the network's state. That cancels whatever the model gets wrong in that
state. After a sudden change, the last frames before it form one more group. It holds none of the change, and
shows where the slow noise stood.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import block_diag

from mainswatch.arrays import Floats, Indices
from mainswatch.detection.change.groups import Group, groups_of
from mainswatch.detection.change.matching import match_weights
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import Records, after_breaks, since_break, sound
from mainswatch.detection.estimation.sensitivity import Sensitivity
from mainswatch.detection.estimation.states import features
from mainswatch.detection.estimation.unknowns import Carried
from mainswatch.detection.settings import DAY_S, HOUR_S, M3H
from mainswatch.detection.signals.frames import mean_of
from mainswatch.detection.tracking.changes import Change
from mainswatch.detection.tracking.known import Known
from mainswatch.detection.tracking.leaks import Leak, at_nodes
from mainswatch.detection.training.baseline import RESISTANCE_STD
from mainswatch.detection.training.noise import covariances

_EDGE_FRAMES, _EDGE_S, _FEWEST_FOR_AN_EDGE = (4, 10), 8 * HOUR_S, 24
_ENOUGH_SINCE_BREAK, _REZEROED_M = 36, 0.25
"""Over a break in the readings, each logger may have been serviced or have drifted by about the second."""
_CALIBRATED_SHARE, _ALL_PIPES_SHARE = 0.7, 0.6
"""What calibration leaves of the error in each pipe's resistance, and in all together, as a leak meets it."""
_SIGNATURE_ERROR = 0.005
_CUT_OFF_M = 1000.0
_STATE_ERROR = 0.08
"""Of a leak's whole effect in one group, whose frames are not quite the state that stands for them."""
_LOCAL_SHARE = 0.15
"""Of the spread that calibration found in the resistances."""
_EBB = 0.03
"""Of a known leak's flow, which the estimator holds steady while the real one follows the pressure."""
_MODEL_ERROR, _OF_A_PLAIN_RISE = 0.02, 0.25
"""Of any difference that the model predicts between the stretches; less where all pressures move alike."""
_PATTERN_WANDER, _SLOW_SHARE = 0.02, 0.3
_DAILY_GROWTH_M3S = 0.7 * M3H
_CHANGE_ERROR, _CHANGE_CHANNEL_ERROR, _CHANGE_STATE_ERROR = 0.35, 0.12, 0.1
"""Of a carried change's effect: in each group, in each channel, and between states that are not alike."""


class Comparison:
    """A row for each channel in each group."""

    def __init__(
        self, estimator: Estimator, known: Known, groups: Sequence[Group], earlier: Records, sudden: bool
    ) -> None:
        """`known` holds what the estimator carried, less anything that the groups have put back."""
        self.estimator, self.known, self.sudden, self.later_groups = estimator, known, sudden, list(groups)
        earlier = sound(earlier)
        if sudden and len(unbroken := since_break(earlier)) >= _ENOUGH_SINCE_BREAK:
            earlier = unbroken
        edge = groups_of(estimator, known, _edge(groups, earlier), most=1) if sudden else []
        self.groups = [*groups, *edge]
        self._end_s = np.concatenate([earlier["end_s"], *(group.records["end_s"] for group in self.groups)])
        self._weights = np.zeros((len(self.groups), len(self._end_s)))
        self.unknown_change = np.zeros((len(self.groups), len(estimator.unknowns)))
        self._mismatch = np.zeros(len(self.groups))
        parts = [self._against(index, earlier) for index in range(len(self.groups))]
        difference = np.concatenate([change for change, _ in parts])
        self._kept = ~np.isnan(difference)
        self.change = difference[self._kept]
        self.group, self.channel = np.divmod(np.flatnonzero(self._kept), len(estimator.channels))
        self.share: Floats = (self.group < len(groups)).astype(float)
        """How much of the change each row holds: all or none."""
        self._to_outflow = self.stacked([group.sensitivity.response.to_outflow for group in self.groups])
        self.to_outflow = self._to_outflow * self.share[:, None]
        self.to_customers = (
            self._to_outflow * np.array([g.sensitivity.demand_m3s for g in self.groups])[self.group]
        )
        """The response to a doubling of each junction's demand."""
        own = block_diag(*(own for _, own in parts))[self._kept][:, self._kept]
        self.covariance_at_known_flows = own + self._noise() + self._carried_errors()
        flow_errors = self._flow_errors()
        self.covariance = self.covariance_at_known_flows + flow_errors @ flow_errors.T

    @property
    def later_s(self) -> Floats:
        return np.sort(np.concatenate([group.records["end_s"] for group in self.later_groups]))

    def stacked(self, blocks: Sequence[Floats]) -> Floats:
        """Put each group's array, which has a row for each channel, into the rows of the comparison."""
        stacked: Floats = np.concatenate(blocks)
        return stacked if self._kept.all() else stacked[self._kept]

    def by_channel(self, rows: Floats) -> Floats:
        """Return the mean of each channel's rows over the later frames, or 0 if it has none."""
        weight = self.share * np.array([len(group.records) for group in self.groups])[self.group]
        averaging = (self.channel == np.arange(len(self.estimator.channels))[:, None]) * weight
        means: Floats = averaging / np.maximum(averaging.sum(axis=1, keepdims=True), 1.0) @ rows
        return means

    def effect(self, pipe: int) -> Floats:
        """Return the rows' response to a unit leak in a pipe."""
        return self._effect(pipe) * self.share

    def _effect(self, pipe: int) -> Floats:
        network = self.estimator.network
        effect: Floats = self._to_outflow[:, network.link_ends[network.pipes[pipe]]].mean(axis=1)
        return effect

    def solved_effect(self, carried: Callable[[Floats], Carried]) -> Floats | None:
        """Return the effect of carrying something else in the later frames, whose ends `carried` is given.

        Return None if that has no solution, or cuts customers off.
        """
        probes, blocks = self.estimator.channels.probes, []
        for group in self.later_groups:
            state = self.estimator.solve(group.inputs, carried(group.records["end_s"]))
            if not state.converged or (group.dry.head_m - state.head_m).max() > _CUT_OFF_M:
                return None
            blocks.append(probes.read(state) - probes.read(group.dry))
        return self.stacked(blocks + [np.zeros(len(probes))] * (len(self.groups) - len(blocks)))

    def bends(self, pipes: Indices, flow_m3s: Floats) -> Floats:
        """Return what `effect` lacks for leaks of these sizes, because head loss is not linear in flow."""
        outflows = np.array(
            [at_nodes(self.estimator.network, [each]) for each in zip(pipes, flow_m3s, strict=True)]
        )
        blocks = [
            group.sensitivity.response.to_loss
            @ group.sensitivity.linear.missed_loss_m(group.dry, outflows).T
            / flow_m3s
            for group in self.later_groups
        ]
        blocks += [np.zeros_like(blocks[0])] * (len(self.groups) - len(blocks))
        return self.stacked(blocks)

    def signature_error(self, outflow_m3s: Floats, share: Floats | None = None) -> Floats:
        """Return the covariance of the error in the effect that the model gives for these outflows."""
        share = self.share if share is None else share
        by_link = (
            self.stacked([self._by_link(group.sensitivity, outflow_m3s) for group in self.groups])
            * share[:, None]
        )
        effect, together = self._to_outflow @ outflow_m3s * share, by_link.sum(axis=1)
        same_group = self.group[:, None] == self.group
        error: Floats = by_link @ by_link.T + _STATE_ERROR**2 * np.outer(effect, effect) * same_group
        error += np.outer(together, together) * _ALL_PIPES_SHARE**2 * (1 + same_group) / 2
        return error + np.diag((_SIGNATURE_ERROR * effect) ** 2)

    def place_error(self, leak: Leak, flow_m3s: Floats) -> Floats:
        """Return the covariance of the error from carrying so much of a leak, by row, in the wrong pipe."""
        columns = _misplacement(self.estimator, self._to_outflow, leak) * flow_m3s[:, None]
        return columns @ columns.T

    def _local_error(self, effect: Floats) -> Floats:
        """Return what a poor model may miss of a known leak's effect, at any one sensor and time."""
        is_pressure = self.estimator.channels.is_pressure[self.channel]
        same_group = self.group[:, None] == self.group
        spread = np.sqrt(
            same_group @ (effect**2 * is_pressure) / np.maximum(same_group @ (1.0 * is_pressure), 1)
        )
        std = _LOCAL_SHARE * self.estimator.baseline.resistance_std * np.hypot(effect, spread * is_pressure)
        error: Floats = np.outer(std, std) * (self.channel[:, None] == self.channel) + np.diag(std**2)
        return error

    def change_error(self, change: Change, share: Floats) -> Floats:
        """Return the covariance of the error in so much, by row, of a carried change's effect."""
        channels = self.estimator.channels
        by_channel = channels.from_names(change.effect)
        spread = np.sqrt((by_channel**2 * channels.is_pressure).sum() / max(channels.is_pressure.sum(), 1))
        effect = by_channel[self.channel] * share
        own = np.hypot(by_channel, spread * channels.is_pressure)[self.channel] * share
        error: Floats = _CHANGE_ERROR**2 * np.outer(effect, effect) * (self.group[:, None] == self.group)
        error += _CHANGE_CHANNEL_ERROR**2 * (
            np.outer(own, own) * (self.channel[:, None] == self.channel) + np.diag(own**2) / 4
        )
        return error

    def _against(self, index: int, earlier: Records) -> tuple[Floats, Floats]:
        """Return one group's difference, and the covariance that it shares with no other group."""
        estimator, group = self.estimator, self.groups[index]
        later, sensitivity = group.records, group.sensitivity
        if index >= len(self.later_groups):
            earlier = earlier[earlier["end_s"] < later["end_s"][0]]
        matched, share = (
            match_weights(estimator, self.known, later, earlier),
            later["weight"] / later["weight"].sum(),
        )
        first = len(self._end_s) - sum(len(each.records) for each in self.groups[index:])
        self._weights[index, first : first + len(later)] = share
        self._weights[index, : len(earlier)] = -share @ matched
        matched_heard = matched @ earlier["used"]
        paired = later["used"] & (matched_heard > 0.2) & ~estimator.channels.is_input

        def difference(field: str) -> Floats:
            before = (
                matched @ np.where(earlier["used"], earlier[field], 0.0) / np.maximum(matched_heard, 1e-9)
            )
            return mean_of(later[field] - before, paired * share[:, None])

        residual = difference("residual")
        self.unknown_change[index] = share @ (later["anomaly"] - matched @ earlier["anomaly"])
        change = residual + sensitivity.to_unknowns @ self.unknown_change[index] + group.put_back
        plain = estimator.unknowns.is_head.copy()
        plain[estimator.unknowns.levels] = True
        rise = sensitivity.to_unknowns @ (share @ (later["values"] - matched @ earlier["values"]) * plain)
        moved = (
            difference("measured") - residual - (1 - _OF_A_PLAIN_RISE) * rise * ~estimator.channels.is_flow
        )
        error = _MODEL_ERROR * np.nan_to_num(moved - group.put_back)
        # A channel that missed some frames has averaged other noise than its neighbours have.
        heard = np.maximum(share @ (paired * matched_heard), 0.02)
        missed = (
            (1 / heard - 1) / len(later) + _SLOW_SHARE * (1 - heard) ** 2
        ) / sensitivity.precision.diagonal()
        apart = np.linalg.norm(
            share
            @ (features(estimator, later, usual=True) - matched @ features(estimator, earlier, usual=True))
        )
        self._mismatch[index] = min(1.0, 2 * float(apart) + 0.5 / np.sqrt(len(later)))
        return change, sensitivity.to_free @ sensitivity.to_free.T + np.outer(error, error) + np.diag(
            error**2 + missed
        )

    def _noise(self) -> Floats:
        noise, counts = self.estimator.baseline.noise, self._weights.any(axis=0)
        between = covariances(self._weights[:, counts], self._end_s[counts])[:, self.group][:, :, self.group]
        columns = self.stacked([group.sensitivity.to_sources(noise) for group in self.groups])
        covariance: Floats = np.tensordot(noise.junctions, between, 1) * (
            self.to_customers @ self.to_customers.T
        )
        for variance, shares in zip(noise.variance, between, strict=True):
            covariance += shares * ((columns * variance) @ columns.T)
        ordered_s, same_channel = np.sort(self._end_s), self.channel[:, None] == self.channel
        for back_s in ordered_s[after_breaks(ordered_s)]:
            across = (self._weights @ (self._end_s >= back_s))[self.group] * _REZEROED_M
            across *= self.estimator.channels.is_pressure[self.channel]
            covariance += np.outer(across, across) * same_channel
        # Kinds of use shift against each other.
        by_pattern = self.stacked([g.sensitivity.to_patterns * g.inputs.patterns for g in self.groups])
        return covariance + _PATTERN_WANDER**2 * by_pattern @ by_pattern.T

    def _carried_errors(self) -> Floats:
        """An error in what the estimator carries cancels only as far as both stretches hold it."""
        covariance: Floats = np.zeros((len(self.change),) * 2)
        same_group, mismatch = self.group[:, None] == self.group, self._mismatch[self.group]
        held = self._weights.clip(min=0)
        for leak in self.known.leaks:
            flows_m3s = leak.flows_m3s(self._end_s)
            step, level = (self._weights @ flows_m3s)[self.group], (held @ flows_m3s)[self.group]
            if (most := np.abs(step).max(initial=0.0)) > 0.02 * self.estimator.least_flow_m3s:
                covariance += self.place_error(leak, step) + self._local_error(self._effect(leak.pipe) * step)
                covariance += self.signature_error(
                    at_nodes(self.estimator.network, [(leak.pipe, most)]), step / most
                )
            if level.any():
                ebb = _EBB * self._effect(leak.pipe) * level
                covariance += same_group * (self.place_error(leak, mismatch * level) + np.outer(ebb, ebb))
        for index, group in enumerate(self.groups):
            if (
                outflow := self.known.carried(self.estimator, group.records["end_s"]).outflow_m3s
            ) is not None:
                rows = np.flatnonzero(self.group == index)
                by_link = (
                    self._mismatch[index] * self._by_link(group.sensitivity, outflow)[self.channel[rows]]
                )
                covariance[np.ix_(rows, rows)] += by_link @ by_link.T
        for change in self.known.carried_changes:
            runs = change.runs(self._end_s)
            step, level = (self._weights @ runs)[self.group], (held @ runs)[self.group]
            if np.abs(step).max(initial=0.0) > 1e-3:
                covariance += self.change_error(change, step)
            if level.any():
                covariance += same_group * self.change_error(
                    change, _CHANGE_STATE_ERROR / _CHANGE_ERROR * mismatch * level
                )
        return covariance

    def _flow_errors(self) -> Floats:
        columns = [np.zeros(len(self.change))]
        lag_days = (self._weights @ (self._end_s - self._end_s[0]))[self.group] / DAY_S
        for leak in self.known.leaks:
            flows_m3s = leak.flows_m3s(self._end_s)
            if flows_m3s.any():
                step, level = (
                    (weights @ flows_m3s)[self.group]
                    for weights in (self._weights, self._weights.clip(min=0))
                )
                stds = [_EBB * level * self.share, (0.5 if leak.growing else 0.15) * step]
                stds += [_DAILY_GROWTH_M3S * lag_days] * (leak.growing and leak.ended_s is None)
                columns += [self._effect(leak.pipe) * std for std in stds]
        return np.column_stack(columns)

    def _by_link(self, sensitivity: Sensitivity, outflow_m3s: Floats) -> Floats:
        extra_loss_m = sensitivity.linear.slopes * sensitivity.linear.flows_from(outflow_m3s)
        std = max(RESISTANCE_STD, _CALIBRATED_SHARE * self.estimator.baseline.resistance_std)
        return sensitivity.response.to_loss * (std * extra_loss_m)


def _edge(groups: Sequence[Group], earlier: Records) -> Records:
    first_s = min(group.records["end_s"][0] for group in groups)
    frames = int(np.clip(sum(len(group.records) for group in groups), *_EDGE_FRAMES))
    edge = earlier[-frames:] if len(earlier) >= _FEWEST_FOR_AN_EDGE else earlier[:0]
    near: Records = edge[edge["end_s"] >= first_s - _EDGE_S]
    return near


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
