"""Trying a leak in every pipe against a comparison."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_softmax

from mainswatch.arrays import Floats, Indices
from mainswatch.detection.change.evidence import TEMPERATURE, Evidence, Whitened
from mainswatch.detection.settings import M3H
from mainswatch.detection.tracking.leaks import at_nodes
from mainswatch.events.findings import PipeFit
from mainswatch.identification.likelihood import along_pipes, of_positive_size, posterior
from mainswatch.identification.prior import log_prior
from mainswatch.network import Network

_SIZES_M3S = np.array([5.0, 20.0, 80.0]) * M3H
_LOOKED_AT_CLOSELY, _BENDING_ROUNDS, _SETTLED = 80, 4, 0.15
_LEAST_MISFIT = 0.6
_EARLIER_LOOKS = 0.6
"""Their share in the average. From 0.5 to 0.7 halves the crews wasted on bursts laid over real readings."""
_WRONG_MODEL = ((0.15, 0.1), (0.5, 0.01))
"""Now and then the model is wrong around the leak by such a share of its effect; and the odds of that."""


@dataclass(frozen=True, eq=False)
class Scan:
    log_factor: float
    log_likelihood: Floats
    probability: Floats
    flow_m3s: Floats
    misfit: float
    """χ² for each degree of freedom that the best pipe leaves."""

    @property
    def pipe(self) -> int:
        return int(self.probability.argmax())

    def averaged(self, network: Network, earlier: list[PipeFit]) -> "Scan":
        """Average the probabilities with those of an earlier look.

        A wrong model errs differently in each set of states, so one look can be sure of the wrong place.
        """
        prior, place = log_prior(network), {pipe: place for place, pipe in enumerate(network.pipe_ids)}
        was = np.full(len(prior), -np.inf)
        was[[place[fit.pipe] for fit in earlier]] = [fit.log_likelihood for fit in earlier]
        logs = np.logaddexp(
            log_softmax(prior + was) + np.log(_EARLIER_LOOKS),
            log_softmax(prior + self.log_likelihood) + np.log1p(-_EARLIER_LOOKS),
        )
        return replace(self, probability=np.exp(logs), log_likelihood=logs - prior - (logs - prior).max())


def leak_sizes_m3s(evidence: Evidence) -> Floats:
    return np.append(_SIZES_M3S, 0.15 * evidence.estimator.mean_demand_m3s + M3H)


def first_scan(evidence: Evidence, sign: int) -> Scan:
    """Take the model's signatures to be exact."""
    return _scan(evidence, evidence.plain, evidence.to_outflow, sign, 0.0)


def scan(evidence: Evidence, sign: int, pipe: int, flow_m3s: float, closely: bool = False) -> Scan:
    """Allow for the model's error in the signature of a leak like the one given.

    `closely` goes on to correct the likeliest pipes' linear signatures for the size of the leak.
    """
    comparison = evidence.comparison
    for _ in range(2):
        error = comparison.signature_error(at_nodes(evidence.estimator.network, [(pipe, flow_m3s)]))
        whitened = evidence.given(error)
        to_outflow = whitened(comparison.to_outflow)
        found = _scan(evidence, whitened, to_outflow, sign, 0.0)
        if (
            found.probability[pipe] > 0.01 * found.probability.max()
            and 0.5 < found.flow_m3s[pipe] / flow_m3s < 1.5
        ):
            break
        pipe, flow_m3s = found.pipe, float(found.flow_m3s[found.pipe])
    effect, log_odds = comparison.effect(found.pipe), 0.0
    trials = [(whitened, 0.0)]
    trials += [
        (evidence.given(error + share**2 * evidence.unknown_cause), np.log(odds))
        for share, odds in _WRONG_MODEL
    ]
    best, log_odds = max(trials, key=lambda trial: _at_one_pipe(evidence, trial[0], effect) + trial[1])
    if best is not whitened:
        whitened, to_outflow = best, best(comparison.to_outflow)
        found = _scan(evidence, whitened, to_outflow, sign, log_odds)
    if not closely:
        return found
    pipes = np.argsort(-found.probability, kind="stable")[:_LOOKED_AT_CLOSELY]
    flows_m3s = found.flow_m3s[pipes]
    for _ in range(_BENDING_ROUNDS):
        bends = whitened(comparison.bends(pipes, flows_m3s))
        found = _scan(evidence, whitened, to_outflow, sign, log_odds, (pipes, bends))
        ratio = found.flow_m3s[pipes] / flows_m3s
        if found.probability[pipes] @ np.abs(np.log(ratio)) < _SETTLED:
            break
        flows_m3s = flows_m3s * np.sqrt(ratio)  # head loss goes nearly as the flow squared
    return found


def _at_one_pipe(evidence: Evidence, whitened: Whitened, effect: Floats) -> float:
    signature = whitened(effect)
    information = float(signature @ signature) + 1e-9
    return (
        evidence.log_factor(whitened)
        + float(signature @ whitened.change) ** 2 / information / (2 * TEMPERATURE)
        - float(np.log(information)) / 2
    )


def _scan(
    evidence: Evidence,
    whitened: Whitened,
    to_outflow: Floats,
    sign: int,
    log_odds: float,
    bent: tuple[Indices, Floats] | None = None,
) -> Scan:
    network = evidence.estimator.network
    scores, information = along_pipes(network, sign * whitened.change, to_outflow, bent)
    explained = float((np.maximum(scores, 0) ** 2 / information).max())
    misfit = (whitened.chi2 - explained) / evidence.freedom
    temperature = TEMPERATURE * max(_LEAST_MISFIT, misfit)
    match = of_positive_size(scores / temperature, information / temperature, leak_sizes_m3s(evidence))
    total, probability = posterior(match.log_factor, log_prior(network))
    # Causes are compared on one scale, so the temperature that a poor fit adds is taken back here.
    total += explained / 2 * (1 / TEMPERATURE - 1 / temperature) + evidence.log_factor(whitened) + log_odds
    return Scan(total, match.log_factor - match.log_factor.max(), probability, sign * match.size, misfit)
