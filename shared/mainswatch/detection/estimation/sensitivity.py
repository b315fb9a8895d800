"""The model's linear behaviour around one state, and a cache of such states."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.estimation.unknowns import Unknowns
from mainswatch.detection.signals.channels import Channels
from mainswatch.detection.training.baseline import Baseline
from mainswatch.detection.training.noise import SCALES, Noise
from mainswatch.hydraulics import Linearisation, Solver
from mainswatch.hydraulics.state import State

_LEVEL_PLAY_M, _METER_PLAY = 0.2, 0.03
_FREE = 5.0
"""Widens an unknown's standard deviation until a change in it says nothing."""
_MODEL_ERROR_IN_A_STEP = 0.05
_DRIFT_SHARE = 1.0
_NEAR = 0.12
_MASKS_KEPT = 6
_CACHE_SIZE, _CACHE_BYTES = 96, 200e6
_IN_ONE_FRAME = np.ones(len(SCALES))


class Sensitivity:
    def __init__(
        self,
        solver: Solver,
        channels: Channels,
        unknowns: Unknowns,
        baseline: Baseline,
        state: State,
        towards: State | None = None,
    ) -> None:
        self.state, self._baseline, self._channels, self._solver = state, baseline, channels, solver
        self._unknowns = unknowns
        self.linear = Linearisation(solver, state, towards, unknowns.holding(state.conditions.settings))
        self.response = self.linear.response(channels.probes)
        self.demand_m3s = solver.demand_m3s(state.conditions)
        by_junction = self.response.to_outflow * self.demand_m3s
        self.demand_spread = by_junction @ by_junction.T
        """The channels' covariance if each junction's demand varied alone, by all of itself."""
        self.to_unknowns = unknowns.response(self.response, state.conditions.patterns)
        self.to_zone_factors = unknowns.in_zones(by_junction)
        self.to_demand_factor = self.to_zone_factors.sum(axis=1)
        self.unknown_variance = unknowns.std**2
        self.flow_m3s = np.abs(channels.probes.read(state)) * channels.is_flow
        # A flow that a few centimetres of level would reverse is far from linear, whatever its size.
        touchy = ((_LEVEL_PLAY_M * self.response.to_level) ** 2).sum(axis=1) * channels.is_flow
        self.size = self.demand_spread.diagonal() + touchy + (_METER_PLAY * self.flow_m3s) ** 2
        """What each channel's scaled variance multiplies."""
        self.model_error: Floats | float = 0.0
        """More covariance, while the model is not yet calibrated."""
        self._without: dict[bytes, tuple[Floats, Floats]] = {}

    def to_sources(self, noise: Noise) -> Floats:
        """Return the response to each source of noise, in the order of `Sources`."""
        own = np.eye(len(self.size))
        demands = [self.to_unknowns, self.to_zone_factors, self.to_demand_factor]
        found = [self.response.to_outflow[:, noise.customers], noise.directions]
        return np.column_stack([*demands, own, own * np.sqrt(self.size), *found])

    def covariance(self, shares: Floats, noise: Noise | None = None) -> Floats:
        """Return the noise of a sum over frames that keeps these shares of each time scale's variance."""
        noise = noise or self._baseline.noise
        columns = self.to_sources(noise)
        covariance: Floats = (columns * (shares @ noise.variance)) @ columns.T
        return covariance + (shares @ noise.junctions) * self.demand_spread

    @cached_property
    def to_free(self) -> Floats:
        """Return columns whose outer product makes any change of the free unknowns count for nothing."""
        free = self._unknowns.is_free
        columns: Floats = self.to_unknowns[:, free] * (_FREE * self._unknowns.std[free])
        return columns

    @cached_property
    def unknown_spread(self) -> Floats:
        spread: Floats = (self.to_unknowns * self.unknown_variance) @ self.to_unknowns.T
        return spread

    @cached_property
    def _own_noise(self) -> Floats:
        """The frame's noise, less what the unknowns' wide standard deviations already cover."""
        noise = self._baseline.noise
        variance = noise.variance.copy()
        variance[:, : len(self._unknowns) + self._unknowns.zones.stop + 1] = 0.0
        own = Noise(variance, noise.junctions, noise.customers, noise.directions)
        # Loggers drift. Two that agreed to the millimetre must not then drag the whole estimate apart.
        drift = _DRIFT_SHARE * self._baseline.logger_noise_m * self._channels.is_pressure
        covariance: Floats = self.covariance(_IN_ONE_FRAME, own) + np.diag(drift**2) + self.model_error
        return covariance

    @cached_property
    def precision(self) -> Floats:
        return inverse(self._own_noise + self.unknown_spread)

    @cached_property
    def to_patterns(self) -> Floats:
        factors = self._solver.demand_factors * self._solver.zone_factors(self.state.conditions)
        response: Floats = (self.response.to_outflow * factors) @ self._solver.demands.by_pattern_m3s()
        return response

    @property
    def to_resistance(self) -> Floats:
        """Return the response to a relative change in each pipe's resistance."""
        pipes = self._solver.network.pipes
        return self.response.to_loss[:, pipes] * self._solver.losses.in_pipes_m(self.state.flow_m3s[pipes])

    @property
    def to_closure(self) -> Floats:
        """Return the response to shutting each pipe, times its `Linearisation.bypassed_share`."""
        pipes = self._solver.network.pipes
        return self.response.to_loss[:, pipes] * (self.linear.slopes * self.state.flow_m3s)[pipes]

    @cached_property
    def information(self) -> Floats:
        """Return how much a frame tells of an outflow at each node, then of an offset in each channel."""
        return information_in(self.precision, self.response.to_outflow)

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

    def scores(self, weighed: Floats) -> Floats:
        """Return the matched filters that `information` belongs to."""
        return np.concatenate([weighed @ self.response.to_outflow, weighed])

    def unknowns(self, weighed: Floats) -> Floats:
        """Return the changes of the unknowns that best explain a weighed residual."""
        changes: Floats = self.unknown_variance * (weighed @ self.to_unknowns)
        return changes

    @cached_property
    def log_variance(self) -> float:
        """Return the log of the pressures' typical variance."""
        return float(np.log(self._own_noise.diagonal()[self._channels.is_pressure]).sum()) / len(
            self._channels
        )

    def step_misfit(self, step: Floats, used: Mask) -> float:
        """Return χ² a channel for a change of residual between frames, in which most errors cancel."""
        covariance = (
            self._own_noise - (1 - _MODEL_ERROR_IN_A_STEP**2) * self.model_error + self.unknown_spread / 4
        )[np.ix_(used, used)]
        return float(step[used] @ np.linalg.solve(covariance, step[used])) / max(int(used.sum()), 1)

    def curvature(self, change: Floats) -> float:
        """Return a change of the unknowns as χ², less the plain rise of pressure with a level or a head."""
        plain = self._unknowns.is_head.copy()
        plain[self._unknowns.levels] = True
        through_pipes = self.to_unknowns - self._unknowns.read
        shift = np.where(self._channels.is_flow, through_pipes @ change, through_pipes @ (change * ~plain))
        return float(shift**2 @ self._inverse_variance)

    @cached_property
    def _inverse_variance(self) -> Floats:
        return 1 / self._own_noise.diagonal()


def inverse(covariance: Floats) -> Floats:
    """Invert a covariance whose rows are in very different units."""
    scale = 1 / np.sqrt(covariance.diagonal())
    both = np.outer(scale, scale)
    inverted: Floats = np.linalg.inv(covariance * both + 1e-12 * np.eye(len(scale))) * both
    return inverted


def information_in(precision: Floats, to_outflow: Floats) -> Floats:
    of_nodes = np.einsum("cn,cn->n", to_outflow, precision @ to_outflow)
    return np.concatenate([np.maximum(of_nodes, 0.0), precision.diagonal()])


class SensitivityCache:
    """Linearising costs several solves, and a network keeps returning to the same few states."""

    def __init__(self, linearise: Callable[[State], Sensitivity], channels: int, links: int) -> None:
        self._linearise = linearise
        self._room = int(np.clip(_CACHE_BYTES / (16 * links * (channels + 20)), 4, _CACHE_SIZE))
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
