"""A cheap watch on every frame, which says when a proper comparison is worth its cost."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.baseline import over_span
from mainswatch.detection.twin import Fit, Twin

_SPANS = np.array([1.0, 3.0, 9.0, 27.0, 200.0])
"""Frames that each running mean remembers. The last is the one that the others are compared with."""
_KEEP = (1 - 2 / (_SPANS + 1))[:, None]
_SIGMAS = 5.0
_BAR_FADES = 0.99


class Screen:
    """Matched filters for an outflow at each node and an offset in each channel, over several spans."""

    def __init__(self, twin: Twin) -> None:
        self._twin = twin
        columns = len(twin.network.node_ids) + len(twin.channels)
        self.sums: Floats = np.zeros((2, len(_SPANS), columns))
        self.bars: Floats = np.full(len(_SPANS) - 1, _SIGMAS)
        variance = twin.baseline.demand_variance
        # Demand noise persists, so a mean is noisier than that of so many independent frames.
        self._noise = np.sqrt([over_span(variance, span) / variance[0] for span in _SPANS[:-1]])
        self._sigmas: Floats = np.zeros(len(self.bars))

    def reset(self) -> None:
        self.sums[:] = 0.0

    def add(self, fit: Fit, weight: float) -> None:
        score = fit.tangent.scores(fit.weighed)
        self.sums *= _KEEP
        self.sums += (weight * (1 - _KEEP)) * np.array([score, fit.tangent.information])[:, None, :]

    def suspect(self) -> tuple[int, float] | None:
        """Return the column that has moved most and the sign of its move, if it has moved enough."""
        scores, information = self.sums[0], self.sums[1] + 1e-9
        moves = (scores[:-1] - information[:-1] * (scores[-1] / information[-1])) / np.sqrt(information[:-1])
        sizes = np.abs(moves)
        self._sigmas = sizes.max(axis=1) / self._noise
        self.bars = _SIGMAS + _BAR_FADES * (self.bars - _SIGMAS)
        span = int((self._sigmas / self.bars).argmax())
        if self._sigmas[span] < self.bars[span]:
            return None
        column = int(sizes[span].argmax())
        return column, float(np.sign(moves[span, column]))

    def dismiss(self) -> None:
        """The comparison found nothing, so ask for more before the next."""
        self.bars = np.maximum(self.bars, 1.1 * self._sigmas)
