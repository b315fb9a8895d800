"""A cheap watch on every frame, which says when a proper comparison is worth its cost."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.estimation.estimator import Estimator, Fit
from mainswatch.detection.settings import FRAME_S
from mainswatch.detection.training.baseline import over_span

_SPANS = np.array([1.0, 3.0, 9.0, 27.0, 200.0])
"""Frames that each running mean remembers. The last is the one that the others are compared with."""
_KEEP = (1 - 2 / (_SPANS + 1))[:, None, None]
_RECENT = 72
_SIGMAS, _FREAK = 5.0, 4.0
_BAR_FADES = 0.99


class Prefilter:
    """Matched filters for an outflow at each node and an offset in each channel, over several spans."""

    STATE = ("sums", "recent", "recent_s", "bars", "usual_surge", "last_misfit")

    def __init__(self, estimator: Estimator) -> None:
        columns = len(estimator.network.node_ids) + len(estimator.channels)
        self.sums: Floats = np.zeros((len(_SPANS), 2, columns))
        """Running means of the scores, and of the information."""
        self.recent: Floats = np.zeros((_RECENT, 2, columns), dtype=np.float32)
        self.recent_s: Floats = np.zeros(_RECENT)
        self.bars: Floats = np.full(len(_SPANS) - 1, _SIGMAS)
        self.last_misfit: Floats = np.ones(1)
        self.usual_surge: Floats = np.full(1, np.nan)
        self._surge_variance = float(estimator.baseline.factor_variance[0]) * estimator.channels.is_sparse
        variance = estimator.baseline.demand_variance
        # Demand noise persists, so a mean is noisier than that of so many independent frames.
        self._noise = np.sqrt([over_span(variance, span) / variance[0] for span in _SPANS[:-1]])
        self._sigmas: Floats = np.zeros(len(self.bars))

    def reset(self) -> None:
        self.sums[:], self.recent_s[:] = 0.0, 0.0

    def add(self, fit: Fit, record: np.void) -> None:
        # One freak frame must not ring on in the means. If the next fits as badly, that one counts in full.
        trust = min(1.0, _FREAK * max(float(self.last_misfit[0]), 1.0) / max(fit.misfit, 1.0))
        self.last_misfit[0] = fit.misfit
        frame = (
            trust
            * record["weight"]
            * np.array([fit.sensitivity.scores(fit.weighed), fit.sensitivity.information])
        )
        if self._surge_variance:
            self.usual_surge = (
                _KEEP[-1, 0] * np.nan_to_num(self.usual_surge, nan=record["surge"])
                + (1 - _KEEP[-1, 0]) * record["surge"]
            )
            shown = fit.sensitivity.passes_for_demand
            frame += np.array([shown * (record["surge"] - self.usual_surge), shown**2]) / self._surge_variance
        self.sums *= _KEEP
        self.sums += (1 - _KEEP) * frame
        oldest = self.recent_s.argmin()
        self.recent[oldest], self.recent_s[oldest] = frame, record["end_s"]

    def suspect(self) -> tuple[int, float] | None:
        """Return the column that has moved most and the sign of its move, if it has moved enough."""
        scores, information = self.sums[:, 0], self.sums[:, 1] + 1e-9
        moves = (scores[:-1] - information[:-1] * (scores[-1] / information[-1])) / np.sqrt(information[:-1])
        sizes = np.abs(moves)
        self._sigmas = sizes.max(axis=1) / self._noise
        self.bars = _SIGMAS + _BAR_FADES * (self.bars - _SIGMAS)
        span = int((self._sigmas / self.bars).argmax())
        if self._sigmas[span] < self.bars[span]:
            return None
        column = int(sizes[span].argmax())
        return column, float(np.sign(moves[span, column]))

    def onset_s(self, column: int, sign: float) -> float | None:
        """Return the start of the frame in which a column most likely stepped."""
        newest_first = np.argsort(-self.recent_s)[: np.count_nonzero(self.recent_s)]
        if len(newest_first) < 3:
            return None
        score, information = self.recent[newest_first, :, column].astype(float).cumsum(axis=0).T
        share = information[:-1] / (information[-1] + 1e-9)
        step = sign * (score[:-1] - share * score[-1]) / np.sqrt(information[:-1] * (1 - share) + 1e-9)
        return float(self.recent_s[newest_first[step.argmax()]]) - FRAME_S

    def dismiss(self) -> None:
        """The comparison found nothing, so ask for more before the next."""
        self.bars = np.maximum(self.bars, 1.1 * self._sigmas)
