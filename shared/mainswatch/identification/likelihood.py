"""How well each signature matches a change, with the size of its cause integrated out.

Changes and signatures are whitened first. A signature's score is then its product with the change, and its
information is its product with itself. Each function returns log Bayes factors against no change.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp

from mainswatch.arrays import Floats, Indices
from mainswatch.network import Network

_ALONG_PIPE = np.array([0.1, 0.3, 0.5, 0.7, 0.9])[:, None]
_NONLINEAR = np.array([0.5, 0.75, 1.0, 1.4, 2.0, 3.0])[:, None]
_NONLINEAR_WEIGHTS = np.array([0.1, 0.2, 0.3, 0.2, 0.12, 0.08])[:, None]
_NONLINEAR_STD = 0.2
"""A closure's effect is some such multiple of its linear estimate."""


@dataclass(frozen=True, eq=False)
class Match:
    log_factor: Floats
    size: Floats


def along_pipes(
    network: Network, change: Floats, to_outflow: Floats, bent: tuple[Indices, Floats] | None = None
) -> tuple[Floats, Floats]:
    """Return the scores and the information of a leak at several points (rows) of each pipe (columns).

    `bent` gives some pipes, and what their signatures lack for being linear.
    """
    start, end = network.link_ends[network.pipes].T
    score, own = change @ to_outflow, np.einsum("rn,rn->n", to_outflow, to_outflow)
    cross = np.einsum("rp,rp->p", to_outflow[:, start], to_outflow[:, end])
    near, far = 1 - _ALONG_PIPE, _ALONG_PIPE
    scores = near * score[start] + far * score[end]
    information = near**2 * own[start] + 2 * near * far * cross + far**2 * own[end]
    if bent:
        pipes, bends = bent
        shared = [np.einsum("rp,rp->p", to_outflow[:, nodes[pipes]], bends) for nodes in (start, end)]
        scores[:, pipes] += change @ bends
        information[:, pipes] += 2 * (near * shared[0] + far * shared[1]) + (bends**2).sum(axis=0)
    return scores, np.maximum(information, 1e-9)


def of_positive_size(scores: Floats, information: Floats, sizes: Floats) -> Match:
    """Take the size from half-normal priors of several widths, and average over the rows."""
    widths = sizes[:, None, None]
    precision = information + 1 / widths**2
    sigmas = scores / np.sqrt(precision)
    terms = sigmas**2 / 2 + log_ndtr(sigmas) + np.log(2 / (widths * np.sqrt(precision)))
    top = terms.max(axis=(0, 1))
    weights = np.exp(terms - top)
    means = (np.maximum(sigmas, 0) + 0.8 / (1 + sigmas**2)) / np.sqrt(precision)
    size = (weights * means).sum(axis=(0, 1)) / weights.sum(axis=(0, 1))
    return Match(top + np.log(weights.mean(axis=(0, 1))), size)


def of_closure(scores: Floats, information: Floats) -> Match:
    """The signatures are of the whole effect, so the size is near 1."""
    variance = (_NONLINEAR_STD * _NONLINEAR) ** 2
    left, growth = scores - _NONLINEAR * information, 1 + variance * information
    terms = (
        _NONLINEAR * (scores - _NONLINEAR * information / 2)
        + (variance * left**2 / growth - np.log(growth)) / 2
    )
    terms += np.log(_NONLINEAR_WEIGHTS)
    log_factor = logsumexp(terms, axis=0)
    return Match(
        log_factor, (np.exp(terms - log_factor) * (_NONLINEAR + variance * left / growth)).sum(axis=0)
    )


def posterior(log_factor: Floats, log_prior: Floats | float) -> tuple[float, Floats]:
    """Return the log Bayes factor of all the candidates together, and each one's probability."""
    total = float(logsumexp(log_factor + log_prior))
    return total, np.exp(log_factor + log_prior - total)
