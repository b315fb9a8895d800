"""A cheap test on every frame, of whether a comparison is worth its cost and of when the change began."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import Records
from mainswatch.detection.estimation.sensitivity import Sensitivity, information_in, inverse
from mainswatch.detection.settings import FRAME_S
from mainswatch.detection.training.noise import of_step

WINDOWS = ((2, 8), (6, 12), (16, 32), (44, 48))
"""So many of the latest frames are set against so many before them."""
_IN_ONE_STATE = 2
"""The first so many windows are judged in the latest frame's state, and the others in a typical one."""
LIMIT_SIGMAS = 4.2
_FADES = np.array([1 - 1 / (2 * after + 4) for after, _ in WINDOWS])
_SEARCHED = 2 * sum(WINDOWS[-1])
_FEWEST_BEFORE, _BOX_MARGIN = 3, 1.25


@dataclass(frozen=True)
class Suspect:
    window: int
    column: int
    """A node, then a channel."""
    sign: float


@dataclass(frozen=True)
class Span:
    onset_s: float
    """The start of the frame in which the column most likely stepped."""
    box_s: tuple[float, float] | None
    """The start and the end, if it more likely stepped and came back."""


class Prefilter:
    """Matched filters for an outflow at each node and an offset in each channel, over several windows."""

    def __init__(self, estimator: Estimator, limits: list[float]) -> None:
        """`limits` are the control limits, one a window. They are changed in place."""
        self._estimator, self._limits = estimator, limits
        self._filters: WeakKeyDictionary[Sensitivity, dict[int, tuple[Floats, Floats]]] = WeakKeyDictionary()
        self._sigmas = np.zeros(len(WINDOWS))

    def suspect(self, records: Records, latest: Sensitivity) -> Suspect | None:
        """Return the column that has moved most, if it has moved enough."""
        records = records[-sum(WINDOWS[-1]) :]
        counts = np.flatnonzero(records["weight"] > 0)[::-1]
        used = records["used"][counts]
        residual, heard = np.where(used, records["residual"][counts], 0.0).cumsum(axis=0), used.cumsum(axis=0)
        anomaly = records["anomaly"][counts].cumsum(axis=0)
        suspects = []
        for window, (after, before) in enumerate(WINDOWS):
            middle, last = after - 1, min(after + before, len(counts)) - 1
            if last - middle < before / 2:
                self._sigmas[window] = 0.0
                suspects.append(Suspect(window, 0, 0.0))
                continue
            earlier = heard[last] - heard[middle]
            step = residual[middle] / np.maximum(heard[middle], 1) - (
                residual[last] - residual[middle]
            ) / np.maximum(earlier, 1)
            moved = anomaly[middle] / after - (anomaly[last] - anomaly[middle]) / (last - middle)
            sensitivity, precision, weights = self._filter(window, latest)
            weighed = precision @ (step * (heard[middle] * earlier > 0) + sensitivity.to_unknowns @ moved)
            moves = sensitivity.scores(weighed) * weights
            column = int(np.abs(moves).argmax())
            self._sigmas[window] = abs(moves[column])
            suspects.append(Suspect(window, column, float(np.sign(moves[column]))))
        self._limits[:] = (LIMIT_SIGMAS + _FADES * (np.array(self._limits) - LIMIT_SIGMAS)).tolist()
        window = int((self._sigmas / self._limits).argmax())
        return suspects[window] if self._sigmas[window] >= self._limits[window] else None

    def dismiss(self, suspect: Suspect) -> None:
        """The comparison found nothing, so ask for more before the next."""
        self._limits[suspect.window] = max(
            self._limits[suspect.window], 1.15 * float(self._sigmas[suspect.window])
        )

    def span(self, suspect: Suspect, records: Records, latest: Sensitivity, since_s: float) -> Span | None:
        """Find when a column moved. The search reaches back to `since_s` at least."""
        records = records[-_SEARCHED:]
        records = records[records["weight"] > 0]
        after, before = WINDOWS[suspect.window]
        records = records[-(max(2 * after, int((records["end_s"] > since_s).sum()) + 2) + before) :]
        count = len(records)
        if count <= _FEWEST_BEFORE:
            return None
        series = self._series(suspect, records, latest)
        total = np.concatenate([[0.0], (series - series.mean()).cumsum()])
        length = np.arange(count + 1) - np.arange(count + 1)[:, None]
        inside = (length > 0) & (length < count)
        # Row and column are the first frame inside and the first after, so the last column holds the steps.
        sigmas = (total - total[:, None]) / np.sqrt(np.where(inside, length * (1 - length / count), np.inf))
        sigmas[:_FEWEST_BEFORE] = 0.0
        onset = int((suspect.sign * sigmas[:-1, -1]).argmax())
        boxes = (
            np.abs(sigmas)
            * (count - np.arange(count + 1) >= np.maximum(2, length / 4))
            * (length < count / 2)
        )
        first, stop = np.unravel_index(boxes.argmax(), boxes.shape)
        starts_s, box_s = records["end_s"] - FRAME_S, None
        if boxes[first, stop] > _BOX_MARGIN * abs(sigmas[onset, -1]):
            box_s = float(starts_s[first]), float(records["end_s"][stop - 1])
        return Span(float(starts_s[onset]), box_s) if onset or box_s else None

    def _series(self, suspect: Suspect, records: Records, latest: Sensitivity) -> Floats:
        sensitivity, precision, _ = self._filter(suspect.window, latest)
        channel = suspect.column - sensitivity.response.to_outflow.shape[1]
        weights = (
            precision[channel]
            if channel >= 0
            else precision @ sensitivity.response.to_outflow[:, suspect.column]
        )
        # A missing reading is given its channel's last residual.
        last_heard = np.maximum.accumulate(records["used"] * np.arange(len(records))[:, None], axis=0)
        last_heard = np.maximum(last_heard, records["used"].argmax(axis=0))
        residual = np.take_along_axis(np.where(records["used"], records["residual"], 0.0), last_heard, axis=0)
        series: Floats = residual @ weights + records["anomaly"] @ (weights @ sensitivity.to_unknowns)
        return series

    def _filter(self, window: int, latest: Sensitivity) -> tuple[Sensitivity, Floats, Floats]:
        """Return a window's sensitivity and precision, and what turns each column's score into sigmas."""
        sensitivity = latest if window < _IN_ONE_STATE else self._estimator.typical or latest
        filters = self._filters.setdefault(sensitivity, {})
        if window not in filters:
            after, before = WINDOWS[window]
            covariance = sensitivity.covariance(of_step(before, after, FRAME_S))
            precision = inverse(covariance + sensitivity.to_free @ sensitivity.to_free.T)
            filters[window] = (
                precision,
                1 / np.sqrt(information_in(precision, sensitivity.response.to_outflow) + 1e-9),
            )
        return sensitivity, *filters[window]
