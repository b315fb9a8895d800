"""Fitting the model's resistances and demands, and the sensors' offsets and gains, to the learning period.

There are far more parameters than equations, so the prior decides the rest, and each Gauss-Newton step is
solved in the space of the equations. The prior's widths are learned too: an old model is further out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.estimation.clusters import alike, typical
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import Records
from mainswatch.detection.estimation.sensitivity import Sensitivity
from mainswatch.detection.estimation.states import features
from mainswatch.detection.estimation.unknowns import NOTHING
from mainswatch.detection.signals.frames import mean_of
from mainswatch.detection.training.baseline import DEMAND_STD, GAIN_STD, OFFSET_STD_M, RESISTANCE_STD
from mainswatch.detection.training.noise import of_step
from mainswatch.events.changes import ElementCandidate
from mainswatch.events.diagnostics import ShutPipe
from mainswatch.identification.likelihood import of_closure, posterior
from mainswatch.identification.prior import shortlist

_MOST_STATES, _MOST_EQUATIONS = 16, 800
_LEVEL_OFFSET_STD_M, _ALL_PIPES_STD = 0.1, 0.25
_FREE = 5.0
_WIDEST_LOG_FACTOR, _LONGEST_STEP = 2.5, 0.8
_OFFSET, _RESISTANCE, _DEMAND, _BOUNDARY, _PRESSURE_MISFIT, _FLOW_MISFIT = range(6)
_FIRST_STD = np.array([OFFSET_STD_M, RESISTANCE_STD, DEMAND_STD, 0.1, 0.02, 0.1])
_LEAST_STD = np.array([0.2, 0.15, 0.08, 0.003, 0.002, 0.01])
_MOST_STD = np.array([5.0, 0.8, 0.8, 5.0, 2.0, 10.0])
_PRIOR_ROUNDS = 3
_MOST_SHUT, _SURE_OF_SHUT, _TEMPERATURE = 8, 4.0, 2.0
"""The log odds for taking a pipe to be shut, after dividing by the last for errors that the states share."""
_MOST_RIVALS, _RIVAL_SHARE = 10, 0.05
_THROTTLED, _STEPS_AFTER_SHUTTING = 2.0, 4


@dataclass(frozen=True, eq=False)
class _Solution:
    sensitivities: list[Sensitivity]
    rows: list[Mask]
    precision: Floats
    weighed: Floats
    log_evidence: float


class Calibrator:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._std = estimator, _FIRST_STD.copy()
        self.shut: list[ShutPipe] = []

    def fit(self, records: Records, steps: int, look_for_shut: bool = False) -> None:
        """Give the estimator a better baseline, from a few states that stand for these records."""
        estimator = self._estimator
        seen = features(estimator, records)
        groups = alike(seen, int(np.clip(_MOST_EQUATIONS // len(estimator.channels), 2, _MOST_STATES)))
        self._states = records[[group[typical(seen[group])] for group in groups]]
        self._counts = [len(group) for group in groups]
        for state, group in zip(self._states, groups, strict=True):
            members = records[group]
            # A channel that the standing frame missed has no expected value to add the mean residual to.
            if fit := estimator.refit(state, NOTHING):
                state["measured"] = fit.expected + mean_of(members["residual"], members["used"])
                state["used"] = ~np.isnan(state["measured"]) & ~estimator.channels.is_input
        solution = None
        for _ in range(steps):
            solution = self._step()
        while look_for_shut and solution and len(self.shut) < _MOST_SHUT:
            solution = self._shut_one(solution)

    def _shut_one(self, solution: _Solution) -> _Solution | None:
        """Shut the pipe that would explain most, and keep it so if the readings are then likelier."""
        estimator, network = self._estimator, self._estimator.network
        scale = estimator.closure_scale
        if not scale.any():
            return None
        columns = np.vstack(
            [s.to_closure[rows] for s, rows in zip(solution.sensitivities, solution.rows, strict=True)]
        )
        columns *= scale
        information = np.einsum("rp,rp->p", columns, solution.precision @ columns)
        match = of_closure(
            solution.weighed @ columns / _TEMPERATURE, np.maximum(information, 0.0) / _TEMPERATURE
        )
        log_odds, probability = posterior(
            match.log_factor, np.where(scale > 0, -np.log(np.count_nonzero(scale)), -np.inf)
        )
        pipe, before, std = int(probability.argmax()), estimator.baseline, self._std.copy()
        usual = np.median(before.resistance_factor[network.pipes])
        # The fit has already explained much of a closure by high resistances around it.
        if log_odds < _SURE_OF_SHUT and before.resistance_factor[network.pipes[pipe]] < _THROTTLED * usual:
            return None
        trial = replace(
            before,
            shut=np.append(before.shut, network.pipes[pipe]),
            resistance_factor=before.resistance_factor.clip(usual / _THROTTLED, usual * _THROTTLED),
        )
        estimator.adopt(trial, estimator.calibrated)
        after = [self._step() for _ in range(_STEPS_AFTER_SHUTTING)][-1]
        gain = (
            (after.log_evidence - solution.log_evidence) / _TEMPERATURE - np.log(np.count_nonzero(scale))
            if after
            else -np.inf
        )
        if gain < 0:
            estimator.adopt(before, estimator.calibrated)
            self._std = std
            return None
        candidates = [
            ElementCandidate(element=network.pipe_ids[each], probability=round(float(probability[each]), 4))
            for each in shortlist(probability)[:_MOST_RIVALS]
            if probability[each] > _RIVAL_SHARE * probability[pipe]
        ]
        # A throttled valve, or a pipe that the model has too wide, looks much the same.
        chance = min(1 / (1 + np.exp(-gain)), 0.9)
        self.shut.append(
            ShutPipe(pipe=network.pipe_ids[pipe], probability=round(float(chance), 2), candidates=candidates)
        )
        return after

    def _step(self) -> _Solution | None:
        estimator = self._estimator
        baseline, channels, unknowns = estimator.baseline, estimator.channels, estimator.unknowns
        hidden = unknowns.is_boundary & ~unknowns.is_free
        sensitivities, rows, residuals, noises = [], [], [], []
        for state, count in zip(self._states, self._counts, strict=True):
            if state["used"].any() and (fit := estimator.refit(state, NOTHING)):
                sensitivity, used = estimator.linearise(fit.state), state["used"].copy()
                free = sensitivity.to_unknowns * (_FREE * unknowns.std * ~hidden)
                noise = sensitivity.covariance(of_step(count, count, 3600) / 2 * [1, 1, 1, 0]) + free @ free.T
                noise += np.diag(np.nan_to_num(0.05 * state["residual"]) ** 2)
                residuals.append(
                    (state["residual"] + sensitivity.to_unknowns @ (state["values"] * hidden))[used]
                )
                sensitivities.append(sensitivity)
                rows.append(used)
                noises.append(noise[np.ix_(used, used)])
        if not rows:
            return None

        def stacked(blocks: list[Floats]) -> Floats:
            return np.concatenate([block[used] for block, used in zip(blocks, rows, strict=True)])

        by_pipe = stacked([each.to_resistance for each in sensitivities])
        by_demand = stacked([each.response.to_outflow * each.demand_m3s for each in sensitivities])
        by_offset = stacked([np.eye(len(channels))] * len(rows))
        by_gain = (
            by_offset
            * stacked([channels.probes.read(each.state) * channels.is_flow for each in sensitivities])[
                :, None
            ]
        )
        by_boundary = stacked([(each.to_unknowns * unknowns.std)[:, hidden] for each in sensitivities])
        state_of = np.repeat(np.arange(len(rows)), [used.sum() for used in rows])
        resistance, demand = np.log(baseline.resistance_factor), np.log(baseline.demand_factors)
        innovation = np.concatenate(residuals) + by_pipe @ resistance + by_demand @ demand
        innovation += by_gain @ (baseline.gain - 1) + by_offset @ baseline.offset
        # A logger that is metres out has a wrong elevation, which no pipe should be bent to explain.
        out = np.abs(
            baseline.offset + np.concatenate(residuals) @ by_offset / np.maximum(by_offset.sum(axis=0), 1)
        )
        offset_std = np.where(channels.is_pressure, out * (out > 4 * self._std[_OFFSET]), _LEVEL_OFFSET_STD_M)
        offset_std[channels.is_flow] = channels.finest[channels.is_flow]
        fixed = np.column_stack(
            [by_offset * offset_std, GAIN_STD * by_gain, by_boundary, _ALL_PIPES_STD * by_pipe.sum(axis=1)]
        )
        is_pressure, by_logger = by_offset @ channels.is_pressure, by_offset[:, channels.is_pressure]
        kernels = [
            by_logger @ by_logger.T,
            by_pipe @ by_pipe.T,
            by_demand @ by_demand.T,
            by_boundary @ by_boundary.T * (state_of[:, None] == state_of),
            np.diag(is_pressure),
            np.diag(stacked([each.size * channels.is_flow for each in sensitivities])),
        ]
        precision, log_evidence = self._likeliest_prior(
            kernels, fixed @ fixed.T + block_diag(*noises), innovation
        )
        weighed, variance = precision @ innovation, self._std**2
        by_each_pipe = weighed @ by_pipe
        estimator.adopt(
            replace(
                baseline,
                resistance_factor=_towards(
                    resistance, variance[_RESISTANCE] * by_each_pipe + _ALL_PIPES_STD**2 * by_each_pipe.sum()
                ),
                demand_factors=_towards(demand, variance[_DEMAND] * (weighed @ by_demand)),
                resistance_std=float(self._std[_RESISTANCE]),
                gain=1 + GAIN_STD**2 * (weighed @ by_gain),
                offset=(offset_std**2 + variance[_OFFSET] * channels.is_pressure) * (weighed @ by_offset),
            ),
            estimator.calibrated,
        )
        return _Solution(sensitivities, rows, precision, weighed, log_evidence)

    def _likeliest_prior(
        self, kernels: list[Floats], fixed: Floats, innovation: Floats
    ) -> tuple[Floats, float]:
        """Scale each width by what it explains over what it should. Return the precision and the evidence."""
        for done in range(_PRIOR_ROUNDS):
            covariance = fixed + sum(std**2 * kernel for std, kernel in zip(self._std, kernels, strict=True))
            scale = 1 / np.sqrt(covariance.diagonal())
            factor = cho_factor(
                covariance * np.outer(scale, scale) + 1e-11 * np.eye(len(scale)), check_finite=False
            )
            precision = cho_solve(factor, np.diag(scale), check_finite=False) * scale[:, None]
            weighed = precision @ innovation
            if done < _PRIOR_ROUNDS - 1:
                found = np.array([weighed @ kernel @ weighed for kernel in kernels])
                due = np.array([np.vdot(precision, kernel) for kernel in kernels])
                ratio = np.where(due > 0, found / np.maximum(due, 1e-30), 1.0).clip(0.05, 20.0)
                self._std = (self._std * np.sqrt(ratio)).clip(_LEAST_STD, _MOST_STD)
        log_determinant = np.log(factor[0].diagonal() / scale).sum()
        return precision, float(-log_determinant - innovation @ weighed / 2)


def _towards(log_now: Floats, log_best: Floats) -> Floats:
    step = (log_best - log_now).clip(-_LONGEST_STEP, _LONGEST_STEP)
    factor: Floats = np.exp((log_now + step).clip(-_WIDEST_LOG_FACTOR, _WIDEST_LOG_FACTOR))
    return factor
