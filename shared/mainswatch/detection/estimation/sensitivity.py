"""The estimator's linear behaviour around one state, and a bank of such states."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.signals.channels import Channels
from mainswatch.detection.training.baseline import Baseline, over_span
from mainswatch.hydraulics import Linearisation, Solver
from mainswatch.hydraulics.state import State

_FACTOR_DOUBT, _LEVEL_DOUBT_M = 0.2, 0.2
"""How far from the expected a frame's demand factor and tank levels are taken to lie, before it is read."""
_LEVEL_PLAY_M, _METER_PLAY = 0.2, 0.03
_DOUBT_IN_A_STEP = 0.05
_NEAR = 0.12
_MASKS_KEPT = 6
_BANK_SIZE, _BANK_BYTES = 96, 200e6


class Sensitivity:
    def __init__(
        self,
        solver: Solver,
        channels: Channels,
        baseline: Baseline,
        state: State,
        towards: State | None = None,
    ) -> None:
        self.state, self._baseline, self._channels, self._solver = state, baseline, channels, solver
        self.linear = Linearisation(solver, state, towards)
        self.response = self.linear.response(channels.probes)
        self.demand_m3s = solver.demand_m3s(state.conditions)
        by_junction = self.response.to_outflow * self.demand_m3s
        self.demand_spread = by_junction @ by_junction.T
        """The channels' covariance if each junction's demand varied alone, by all of itself."""
        to_factor = by_junction.sum(axis=1) / state.conditions.demand_factor
        self.to_unknowns = np.column_stack([to_factor, self.response.to_level])
        """The response to the demand factor, then to each tank's level."""
        doubts = [_FACTOR_DOUBT * baseline.usual_factor[0]] + [_LEVEL_DOUBT_M] * len(solver.network.tanks)
        self.unknown_variance = np.array(doubts) ** 2
        self.flow_m3s = np.abs(channels.read(state)) * channels.is_flow
        # A flow that a few centimetres of level would reverse is far from linear, whatever its size.
        touchy = ((_LEVEL_PLAY_M * self.response.to_level) ** 2).sum(axis=1) * channels.is_flow
        self.size = self.demand_spread.diagonal() + touchy + (_METER_PLAY * self.flow_m3s) ** 2
        """What each channel's scaled variance multiplies."""
        self.doubt: Floats | float = 0.0
        """More covariance, while the model is not yet calibrated."""
        self._without: dict[bytes, tuple[Floats, Floats]] = {}

    def own_variance(self, frames: float = 1.0) -> Floats:
        baseline = self._baseline
        variance = baseline.steady_variance + baseline.scaled_variance * self.size
        own: Floats = variance * over_span(baseline.own_decay, frames)
        return own

    def noise(self, frames: float = 1.0) -> Floats:
        """Return the covariance of a mean over so many frames."""
        from_demand = over_span(self._baseline.demand_variance, frames) * self.demand_spread
        noise: Floats = from_demand + np.diag(self.own_variance(frames)) + self.doubt
        return noise

    @cached_property
    def unknown_spread(self) -> Floats:
        spread: Floats = (self.to_unknowns * self.unknown_variance) @ self.to_unknowns.T
        return spread

    @cached_property
    def precision(self) -> Floats:
        return np.linalg.inv(self.noise() + self.unknown_spread)

    @cached_property
    def to_patterns(self) -> Floats:
        at_nodes = self.response.to_outflow * self._solver.demand_factors
        response: Floats = at_nodes @ self._solver.demands.by_pattern_m3s()
        return response

    @cached_property
    def information(self) -> Floats:
        """Return how much a frame tells of an outflow at each node, then of an offset in each channel."""
        to_outflow = self.response.to_outflow
        of_nodes = np.einsum("cn,cn->n", to_outflow, self.precision @ to_outflow)
        return np.concatenate([np.maximum(of_nodes, 0.0), self.precision.diagonal()])

    def weigh(self, residual: Floats, used: Mask) -> Floats:
        """Return the precision times the residual, as if the channels not used did not exist."""
        residual = np.where(used, residual, 0.0)
        if used.all():
            return self.precision @ residual
        if (key := used.tobytes()) not in self._without:
            if len(self._without) >= _MASKS_KEPT:
                self._without.clear()
            out = np.flatnonzero(~used)
            columns = self.precision[:, out]
            self._without[key] = columns, np.linalg.solve(columns[out], columns.T)
        columns, rows = self._without[key]
        weighed: Floats = (self.precision @ residual - columns @ (rows @ residual)) * used
        return weighed

    @cached_property
    def passes_for_demand(self) -> Floats:
        """Return how far each of the same causes would move the estimate of the demand factor."""
        return self.scores(self.unknown_variance[0] * self.precision @ self.to_unknowns[:, 0])

    def scores(self, weighed: Floats) -> Floats:
        """Return the matched filters that `information` belongs to."""
        return np.concatenate([weighed @ self.response.to_outflow, weighed])

    def unknowns(self, weighed: Floats) -> Floats:
        """Return the changes of demand factor and tank levels that best explain a weighed residual."""
        changes: Floats = self.unknown_variance * (weighed @ self.to_unknowns)
        return changes

    @cached_property
    def log_variance(self) -> float:
        """Return the log of the pressures' typical variance."""
        return float(np.log(self.noise().diagonal()[self._channels.is_pressure]).sum()) / len(self._channels)

    def step_misfit(self, step: Floats, used: Mask) -> float:
        """Return χ² a channel for a change of residual between frames, in which most of the doubt cancels."""
        covariance = (self.noise() - (1 - _DOUBT_IN_A_STEP**2) * self.doubt + self.unknown_spread / 4)[
            np.ix_(used, used)
        ]
        return float(step[used] @ np.linalg.solve(covariance, step[used])) / max(int(used.sum()), 1)

    def curvature(self, change: Floats) -> float:
        """Return a change of the unknowns as χ², leaving out the plain rise of head with level."""
        shift = np.where(
            self._channels.is_flow, self.to_unknowns @ change, self.to_unknowns[:, 0] * change[0]
        )
        return float(shift**2 @ self._inverse_variance)

    @cached_property
    def _inverse_variance(self) -> Floats:
        return 1 / self.noise().diagonal()


class SensitivityCache:
    """Linearising costs several solves, and a network keeps returning to the same few states."""

    def __init__(self, linearise: Callable[[State], Sensitivity], channels: int, links: int) -> None:
        self._linearise = linearise
        self._room = int(np.clip(_BANK_BYTES / (16 * links * (channels + 20)), 4, _BANK_SIZE))
        self.sensitivities: list[Sensitivity] = []
        self.last_used: list[int] = []
        self._statuses: list[bytes] = []
        self._roots = np.zeros((self._room, links), dtype=np.float32)
        self._norms = np.zeros(self._room, dtype=np.float32)

    @property
    def latest(self) -> Sensitivity | None:
        return self.sensitivities[self.last_used.index(max(self.last_used))] if self.sensitivities else None

    def near(self, state: State) -> Sensitivity:
        # A pipe's slope goes nearly as its flow, and small pipes matter too, hence the root.
        root, status = np.sqrt(np.abs(state.flow_m3s)).astype(np.float32), state.status.tobytes()
        count, norm = len(self.sensitivities), root @ root
        distance = self._norms[:count] - 2 * (self._roots[:count] @ root) + norm
        close = np.flatnonzero(distance <= _NEAR**2 * norm)
        alike = (int(place) for place in close[distance[close].argsort()] if self._statuses[place] == status)
        place = next(alike, None)
        if place is None:
            place = self.add(state)
        self.last_used[place] = max(self.last_used) + 1
        return self.sensitivities[place]

    def add(self, state: State) -> int:
        place = (
            len(self.sensitivities)
            if len(self.sensitivities) < self._room
            else int(np.argmin(self.last_used))
        )
        here = slice(place, place + 1)
        sensitivity = self._linearise(state)
        state = sensitivity.state
        self.sensitivities[here], self._statuses[here] = [sensitivity], [state.status.tobytes()]
        self.last_used[here] = [max(self.last_used, default=0)]
        self._roots[place] = np.sqrt(np.abs(state.flow_m3s))
        self._norms[place] = self._roots[place] @ self._roots[place]
        return place
