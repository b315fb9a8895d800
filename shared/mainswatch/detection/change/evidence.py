"""A comparison made ready for weighing causes, each by its Bayes factor against nothing having changed."""

from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import logsumexp

from mainswatch.arrays import Floats
from mainswatch.detection.change.comparison import Comparison

TEMPERATURE = 1.3
"""Divides log-likelihoods, since errors have heavier tails than the Gaussian's."""
POOR_FIT = 2.5
"""As χ² for each degree of freedom."""
_LEAST_FREEDOM = 10
_QUIET_SIGMAS, _QUIET_MISFIT = 3.5, 1.8
_ODD_DAY, _ODD_DAY_ODDS = 0.1, 0.3
"""The share by which some one junction's demand departs from its usual, and the odds that any does."""
_SAME_CHANNEL, _EACH_ROW = 0.5, 0.1
"""Beside head losses anywhere, an unknown cause may move each logger by these shares of their variance."""


class Whitened:
    """Turns a change and signatures into units in which the noise is the same in every direction."""

    def __init__(self, covariance: Floats, change: Floats) -> None:
        # The widest priors dwarf the finest noise, so rounding could leave the matrix indefinite.
        self._lower = cholesky(
            covariance + np.diag(1e-11 * covariance.diagonal()), lower=True, check_finite=False
        )
        self.change = self(change)
        self.chi2 = float(self.change @ self.change)
        self.log_density = float(-np.log(self._lower.diagonal()).sum() - self.chi2 / 2)

    def __call__(self, columns: Floats, trans: str = "N") -> Floats:
        whitened: Floats = solve_triangular(self._lower, columns, trans, lower=True, check_finite=False)
        return whitened

    @property
    def weighed(self) -> Floats:
        """The precision times the change."""
        return self(self.change, "T")


class Evidence:
    def __init__(self, comparison: Comparison) -> None:
        self.comparison, self.estimator, self.known = comparison, comparison.estimator, comparison.known
        free = int(self.estimator.unknowns.is_free.sum()) * len(comparison.groups)
        self.freedom = max(len(comparison.change) - free - 1, _LEAST_FREEDOM)
        self.plain = Whitened(comparison.covariance, comparison.change)

    @cached_property
    def to_outflow(self) -> Floats:
        return self.plain(self.comparison.to_outflow)

    @cached_property
    def is_quiet(self) -> bool:
        """Whether it is plain that no change in the pipes needs to be looked for."""
        information = np.einsum("rn,rn->n", self.to_outflow, self.to_outflow)
        sigmas = np.abs(self.plain.change @ self.to_outflow) / np.sqrt(information + 1e-9)
        return bool(sigmas.max() < _QUIET_SIGMAS and self.plain.chi2 < _QUIET_MISFIT * self.freedom)

    def given(self, error: Floats | float, effect: Floats | float = 0.0) -> Whitened:
        """Take out a cause's effect, and allow for the covariance of its error."""
        return Whitened(self.comparison.covariance + error, self.comparison.change - effect)

    def log_factor(self, given: Whitened) -> float:
        return (given.log_density - self.plain.log_density) / TEMPERATURE

    def misfit(self, given: Whitened) -> float:
        return given.chi2 / self.freedom

    def ordinary(self) -> float:
        """Return the log of how much likelier "nothing" is, given that one customer may have an odd day."""
        effects = self.plain(_ODD_DAY * self.comparison.to_customers * self.comparison.share[:, None])
        precision = 1 + np.einsum("rn,rn->n", effects, effects) / TEMPERATURE
        log_factors = (self.plain.change @ effects / TEMPERATURE) ** 2 / precision / 2 - np.log(precision) / 2
        return float(np.logaddexp(0.0, logsumexp(log_factors) + np.log(_ODD_DAY_ODDS / len(precision))))

    @cached_property
    def seen(self) -> Floats:
        """The change in each row, less what the demands and the free unknowns explain of it."""
        comparison, unknowns = self.comparison, self.estimator.unknowns
        moved = comparison.unknown_change * (unknowns.is_free | ~unknowns.is_boundary)
        by_unknowns = [
            g.sensitivity.to_unknowns @ each for g, each in zip(comparison.groups, moved, strict=True)
        ]
        seen: Floats = (comparison.change - comparison.stacked(by_unknowns)) * comparison.share
        return seen

    @cached_property
    def unknown_cause(self) -> Floats:
        """The covariance of any change as large as this one that makes or loses no water."""
        comparison = self.comparison
        is_pressure = self.estimator.channels.is_pressure[comparison.channel] * comparison.share
        if not is_pressure.any():
            return np.zeros(comparison.covariance.shape)
        by_pipe = comparison.stacked([group.sensitivity.to_resistance for group in comparison.groups])
        by_pipe *= comparison.share[:, None]
        covariance: Floats = by_pipe @ by_pipe.T
        covariance /= covariance.diagonal() @ is_pressure / is_pressure.sum() + 1e-12
        same = (comparison.channel[:, None] == comparison.channel) * np.outer(is_pressure, is_pressure)
        covariance += _SAME_CHANNEL * same + _EACH_ROW * np.diag(is_pressure)
        return covariance * float(self.seen**2 @ is_pressure / is_pressure.sum())
