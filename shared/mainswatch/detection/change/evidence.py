"""Weighing what could explain a comparison, each by its Bayes factor against nothing having changed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import log_ndtr, logsumexp

from mainswatch.arrays import Floats, Indices
from mainswatch.detection.change.comparison import Comparison
from mainswatch.detection.settings import M3H
from mainswatch.detection.tracking.leaks import Leak, at_nodes
from mainswatch.identification.prior import log_prior

Cause = Literal["leak", "lost demand", "sensor", "repair", "change of flow"]

# How often each happens, against a new leak anywhere. The last two are for each known leak.
_ODDS: dict[Cause, float] = {
    "leak": 1.0,
    "lost demand": 0.02,
    "sensor": 0.5,
    "repair": 1.0,
    "change of flow": 0.1,
}
_ANOTHER_SENSOR_ODDS = 0.01
_LONE_METER_ODDS = 0.001
"""Where nothing can contradict a meter, doubting it would hide every leak."""
_ODD_DAY, _ODD_DAY_ODDS = 0.1, 0.3
"""The share by which some one junction's demand departs from its habit, and the odds that any does."""
_LEAK_SIZES_M3S = np.array([5.0, 20.0, 80.0]) * M3H
_ALONG_PIPE = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_LOOKED_AT_CLOSELY = 80
_SENSOR_ERRORS_M, _METER_ERRORS = (0.1, 1.0, 10.0), (0.03, 0.3, 3.0)
_NEARLY = 0.7
"""If a repair explains this share of what lost demand does, its leak was just a little misplaced."""
POOR_FIT, _LEFT_OVER = 2.5, 0.25
_LEAST_FREEDOM, _LEAST_MISFIT = 10, 0.6
_CAUTION = 1.3
"""Divides log-likelihoods, since errors have heavier tails than the Gaussian's."""


@dataclass(frozen=True, eq=False)
class Explanation:
    cause: Cause
    log_odds: float
    index: int
    """Of the pipe, the sensor or the known leak."""
    misfit: float
    flow_m3s: float = 0.0
    """The change of flow."""
    explains_all: bool = True
    """False if it leaves much more than noise, and a good part of what there was to explain."""


@dataclass(frozen=True, eq=False)
class Scan:
    """A leak tried in every pipe."""

    log_factor: float
    log_likelihood: Floats
    probability: Floats
    flow_m3s: Floats
    misfit: float
    """χ² for each degree of freedom that the best pipe leaves."""
    effect: Floats
    """The comparison, less what the demand factor and tank levels explain of it."""

    @property
    def pipe(self) -> int:
        return int(self.probability.argmax())


class _Whitened:
    def __init__(self, covariance: Floats, change: Floats) -> None:
        # The widest priors dwarf the finest noise, so rounding could leave the matrix indefinite.
        self._lower = cholesky(
            covariance + np.diag(1e-12 * covariance.diagonal()), lower=True, check_finite=False
        )
        self.change = self(change)
        self.log_density = float(-np.log(self._lower.diagonal()).sum() - self.change @ self.change / 2)

    def __call__(self, columns: Floats, trans: str = "N") -> Floats:
        whitened: Floats = solve_triangular(self._lower, columns, trans, lower=True, check_finite=False)
        return whitened


class Evidence:
    def __init__(self, comparison: Comparison) -> None:
        self._comparison, self._network = comparison, comparison.estimator.network
        self._log_prior = log_prior(self._network)
        self._sizes_m3s = np.append(_LEAK_SIZES_M3S, 0.15 * comparison.estimator.mean_demand_m3s + M3H)
        self._freedom = max(len(comparison.change) - len(comparison.unknown_variance) - 1, _LEAST_FREEDOM)
        self._plain = _Whitened(comparison.covariance, comparison.change)

    @cached_property
    def _to_outflow(self) -> Floats:
        return self._plain(self._comparison.to_outflow)

    def explanations(self, leaks: Sequence[Leak], worth_a_look: float) -> list[Explanation]:
        """Return the likeliest of each cause, best first, if its log odds exceed `worth_a_look`."""
        found = [self._sensors()]
        causes: tuple[tuple[Cause, int], ...] = (("leak", 1), ("lost demand", -1))
        if self._strongest() ** 2 / 2 > worth_a_look:
            for cause, sign in causes:
                scan = self._scan(self._plain, self._to_outflow, sign)
                if scan.log_factor > worth_a_look:
                    scan = self.scan(sign, scan.pipe, scan.flow_m3s[scan.pipe])
                    found.append(
                        Explanation(cause, scan.log_factor, scan.pipe, scan.misfit, scan.flow_m3s[scan.pipe])
                    )
            for index, leak in enumerate(leaks):
                found += self._known(index, leak) if leak.ended_s is None else []
        # What even the best explanation leaves over shows how far the noise has been underrated.
        caution = max(1.0, min(each.misfit for each in found))
        odds = _ODDS | ({"sensor": _LONE_METER_ODDS} if self._comparison.estimator.channels.is_sparse else {})
        usual = self._customers() if max(each.log_odds for each in found) > worth_a_look else 0.0
        tolerated = max(POOR_FIT, _LEFT_OVER * float(self._plain.change @ self._plain.change) / self._freedom)
        found = [
            replace(
                each,
                log_odds=(each.log_odds - usual) / caution + np.log(odds[each.cause]),
                explains_all=each.misfit < tolerated,
            )
            for each in found
        ]
        found = sorted(
            (each for each in found if each.log_odds > worth_a_look), key=lambda each: -each.log_odds
        )
        repair = next((each for each in found if each.cause == "repair"), None)
        if repair and found[0].cause == "lost demand" and repair.log_odds > _NEARLY * found[0].log_odds:
            return [
                replace(repair, log_odds=found[0].log_odds),
                *(each for each in found if each is not repair),
            ]
        return found

    def scan(self, sign: int, pipe: int, flow_m3s: float, closely: bool = False) -> Scan:
        """Try every pipe, allowing for the model's error in the signature of a leak like the one given.

        `closely` goes on to correct the likeliest pipes' linear signatures for the size of the leak.
        """
        comparison = self._comparison
        for _ in range(2):
            error = comparison.signature_error(at_nodes(self._network, [(pipe, flow_m3s)]))
            whitened = _Whitened(comparison.covariance + error, comparison.change)
            to_outflow = whitened(comparison.to_outflow)
            scan = self._scan(whitened, to_outflow, sign)
            if (
                scan.probability[pipe] > 0.01 * scan.probability.max()
                and scan.flow_m3s[pipe] / flow_m3s < 1.5
            ):
                break
            pipe, flow_m3s = scan.pipe, float(scan.flow_m3s[scan.pipe])
        if not closely:
            return scan
        pipes = np.argsort(-scan.probability, kind="stable")[:_LOOKED_AT_CLOSELY]
        bends = whitened(comparison.bends(pipes, scan.flow_m3s[pipes]))
        return self._scan(whitened, to_outflow, sign, (pipes, bends))

    def flow_errors(self, leaks: Sequence[Leak]) -> Floats:
        """Return by how much each leak's flow exceeds what the estimator drew for it."""
        effects = self._plain(np.column_stack([self._comparison.effect(leak.pipe) for leak in leaks]))
        spread = np.linalg.inv(effects.T @ effects + 1e-9 * np.eye(len(leaks)))
        errors = spread @ effects.T @ self._plain.change
        # The comparison holds a wide doubt of each flow. Swap it for what a day can change.
        spread -= np.diag([self._comparison.flow_doubt_m3s.get(leak.id, 0.0) ** 2 for leak in leaks])
        daily = np.diag(
            [(0.1 * abs(leak.flow_m3s) + (2 * M3H if leak.growing else 0.0)) ** 2 for leak in leaks]
        )
        shrunk: Floats = daily @ np.linalg.solve(daily + spread, errors)
        return shrunk

    def _customers(self) -> float:
        """Return the log of how much likelier "nothing" is, given that one customer may have an odd day."""
        effects = self._plain(_ODD_DAY * self._comparison.to_customers)
        precision = 1 + np.einsum("rn,rn->n", effects, effects) / _CAUTION
        log_factors = (self._plain.change @ effects / _CAUTION) ** 2 / precision / 2 - np.log(precision) / 2
        return float(np.logaddexp(0.0, logsumexp(log_factors) + np.log(_ODD_DAY_ODDS / len(precision))))

    def _strongest(self) -> float:
        information = np.einsum("rn,rn->n", self._to_outflow, self._to_outflow)
        return float((np.abs(self._plain.change @ self._to_outflow) / np.sqrt(information + 1e-9)).max())

    def _scan(
        self, whitened: _Whitened, to_outflow: Floats, sign: int, bent: tuple[Indices, Floats] | None = None
    ) -> Scan:
        comparison = self._comparison
        start, end = self._network.link_ends[self._network.pipes].T
        score, own = sign * whitened.change @ to_outflow, np.einsum("rn,rn->n", to_outflow, to_outflow)
        cross = np.einsum("rp,rp->p", to_outflow[:, start], to_outflow[:, end])
        near, far = 1 - _ALONG_PIPE[:, None], _ALONG_PIPE[:, None]
        scores = near * score[start] + far * score[end]
        information = near**2 * own[start] + 2 * near * far * cross + far**2 * own[end]
        if bent:
            pipes, bends = bent
            shared = [np.einsum("rp,rp->p", to_outflow[:, nodes[pipes]], bends) for nodes in (start, end)]
            scores[:, pipes] += sign * whitened.change @ bends
            information[:, pipes] += 2 * (near * shared[0] + far * shared[1]) + (bends**2).sum(axis=0)
        information = np.maximum(information, 1e-9)
        explained = (np.maximum(scores, 0) ** 2 / information).max()
        misfit = float(whitened.change @ whitened.change - explained) / self._freedom
        caution = _CAUTION * max(_LEAST_MISFIT, misfit)
        # The flow is integrated out against half-normal priors of several sizes.
        sizes = self._sizes_m3s[:, None, None]
        precision = information / caution + 1 / sizes**2
        sigmas = scores / caution / np.sqrt(precision)
        terms = sigmas**2 / 2 + log_ndtr(sigmas) + np.log(2 / (sizes * np.sqrt(precision)))
        top = terms.max(axis=(0, 1))
        weights = np.exp(terms - top)
        log_likelihood = top + np.log(weights.mean(axis=(0, 1)))
        flows = (np.maximum(sigmas, 0) + 0.8 / (1 + sigmas**2)) / np.sqrt(precision)
        flow_m3s = sign * (weights * flows).sum(axis=(0, 1)) / weights.sum(axis=(0, 1))
        total = float(logsumexp(log_likelihood + self._log_prior))
        probability = np.exp(log_likelihood + self._log_prior - total)
        # Causes are compared on one scale, so the caution that a poor fit adds is taken back here.
        gained = explained / 2 * (1 / _CAUTION - 1 / caution)
        log_factor = total + gained + (whitened.log_density - self._plain.log_density) / _CAUTION
        best = int(probability.argmax())
        rest = whitened(whitened(comparison.change - flow_m3s[best] * comparison.effect(best)), "T")
        unknowns = comparison.unknown_variance * (rest @ comparison.to_unknowns)
        effect = comparison.change - comparison.to_unknowns @ unknowns
        return Scan(log_factor, log_likelihood - log_likelihood.max(), probability, flow_m3s, misfit, effect)

    def _known(self, index: int, leak: Leak) -> list[Explanation]:
        comparison, effect = self._comparison, self._comparison.effect(leak.pipe)
        seen = self._plain(effect)
        information = float(seen @ seen) + 1e-9
        change_m3s = float(seen @ self._plain.change) / information
        if abs(change_m3s) * np.sqrt(information) < 2:
            return []
        outflow = at_nodes(self._network, [(leak.pipe, change_m3s)])
        covariance = (
            comparison.covariance
            + comparison.signature_error(outflow)
            + comparison.place_error(leak, change_m3s)
        )
        size = abs(leak.flow_m3s)
        cases: tuple[tuple[Cause, float, float], ...] = (
            ("repair", -leak.flow_m3s, 0.2 * size),
            ("change of flow", 0.0, size + 5 * M3H),
        )
        found = []
        for cause, mean, doubt in cases:
            whitened = _Whitened(
                covariance + doubt**2 * np.outer(effect, effect), comparison.change - mean * effect
            )
            flow_m3s = mean + doubt**2 * float(whitened(effect) @ whitened.change)
            log_factor = (whitened.log_density - self._plain.log_density) / _CAUTION
            misfit = float(whitened.change @ whitened.change) / self._freedom
            found.append(Explanation(cause, log_factor, index, misfit, flow_m3s))
        return found

    def _sensors(self) -> Explanation:
        """Blame the sensor that explains most, and up to two more with it."""
        comparison, channels = self._comparison, self._comparison.estimator.channels
        inverse = self._plain(np.eye(len(comparison.change)))
        precision, weighed = inverse.T @ inverse, self._plain.change @ inverse
        member = (comparison.channel == np.arange(len(channels.sensors))[:, None]).astype(float)
        total, best, first, left = 0.0, -np.inf, -1, float(self._plain.change @ self._plain.change)
        for blamed in range(3):
            strength = (member @ weighed) ** 2 / (((member @ precision) * member).sum(axis=1) + 1e-12)
            trials = [
                (*self._sensor_error(precision, weighed, sensor, size), sensor)
                for sensor in np.argsort(-strength)[:2].tolist()
                if member[sensor].any()
                for size in range(len(_SENSOR_ERRORS_M))
            ]
            if not trials:
                break
            log_factor, inner, sensor = max(trials, key=lambda trial: trial[0])
            total += log_factor / _CAUTION - np.log(len(member) * len(_SENSOR_ERRORS_M))
            total += np.log(_ANOTHER_SENSOR_ODDS) if blamed else 0.0
            if total < max(best, 0.0):
                break
            best, first = total, sensor if first < 0 else first
            rows = member[sensor] > 0
            left -= weighed[rows] @ inner @ weighed[rows]
            gain = precision[:, rows] @ inner
            precision, weighed = precision - gain @ precision[rows], weighed - gain @ weighed[rows]
            member[sensor] = 0.0
        return Explanation("sensor", best, first, left / self._freedom)

    def _sensor_error(
        self, precision: Floats, weighed: Floats, sensor: int, size: int
    ) -> tuple[float, Floats]:
        """Return the log Bayes factor of an error of one size in one sensor, and its posterior covariance."""
        comparison = self._comparison
        rows = np.flatnonzero(comparison.channel == sensor)
        if comparison.estimator.channels.is_flow[sensor]:
            flows = np.array(
                [comparison.groups[group].sensitivity.flow_m3s[sensor] for group in comparison.group[rows]]
            )
            flows = flows + 0.3 * flows.mean() + M3H
            prior = _METER_ERRORS[size] ** 2 * np.outer(flows, flows)
        else:
            prior = np.full((len(rows),) * 2, _SENSOR_ERRORS_M[size] ** 2)
        prior += 0.1 * np.diag(prior.diagonal())  # a drifting or stuck sensor is not equally wrong throughout
        growth = np.eye(len(rows)) + prior @ precision[np.ix_(rows, rows)]
        posterior = np.linalg.solve(growth, prior)
        return float(weighed[rows] @ posterior @ weighed[rows] - np.linalg.slogdet(growth)[1]) / 2, posterior
