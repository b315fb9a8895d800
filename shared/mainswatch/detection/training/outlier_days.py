"""Finding the days of the learning period that a leak or a faulty sensor has distorted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import Records
from mainswatch.detection.estimation.sensitivity import Sensitivity
from mainswatch.detection.settings import FRAMES_A_DAY

_FEWEST_DAYS = 3
_SURE, _SUSPECT = 7.0, 3.0
_MOST_FINDS = 4
_PERSISTENCE = 3.0
"""About this many frames in a row share their noise."""


@dataclass(frozen=True)
class OutlierDays:
    leaky: list[tuple[float, float]]
    faulty: list[tuple[int, float, float]]
    """A sensor, and the ends of the first and last frame that it is not believed in."""

    def clean(self, records: Records) -> Mask:
        """Return the records with no leak, having taken the faulty sensors out of use in all of them."""
        end_s, clean = records["end_s"], np.ones(len(records), dtype=bool)
        for sensor, first_s, last_s in self.faulty:
            records["used"][(first_s <= end_s) & (end_s <= last_s), sensor] = False
        for first_s, last_s in self.leaky:
            clean &= (end_s < first_s) | (last_s < end_s)
        return clean

    def trusted(self, trusted: Mask, end_s: float) -> Mask:
        trusted = trusted.copy()
        trusted[[sensor for sensor, first_s, last_s in self.faulty if first_s <= end_s <= last_s]] = False
        return trusted


def find_outlier_days(
    estimator: Estimator, records: Records, sensitivities: Sequence[Sensitivity]
) -> OutlierDays:
    outliers, nodes = OutlierDays([], []), len(estimator.network.node_ids)
    days = np.array_split(np.arange(len(records)), max(len(records) // FRAMES_A_DAY, 1))
    while len(days) > _FEWEST_DAYS + 1 and len({s for s, _, _ in outliers.faulty}) < _MOST_FINDS:
        size, noise = _daily_sizes(estimator, records, sensitivities, days)
        # The days with least outflow are the sound ones, but a sensor may be off either way.
        ordered = np.sort(size, axis=0)
        normal = np.where(
            np.arange(size.shape[1]) < nodes, ordered[_FEWEST_DAYS - 1], ordered[len(days) // 2]
        )
        excess = size - normal
        excess[:, nodes:] = np.abs(excess[:, nodes:])
        column = int((excess / noise).max(axis=0).argmax())
        scatter = max(noise[:, column].mean(), float(np.median(np.abs(np.diff(size[:, column])))))
        least = estimator.least_flow_m3s if column < nodes else 0.0
        odd = excess[:, column] > max(_SUSPECT * scatter, least / 2)
        if excess[:, column].max() < max(_SURE * scatter, least) or (~odd).sum() < _FEWEST_DAYS:
            break
        spans = [
            (records["end_s"][day[0]], records["end_s"][day[-1]])
            for day, o in zip(days, odd, strict=True)
            if o
        ]
        if column < nodes:
            outliers.leaky.extend(spans)
            days = [day for day, is_odd in zip(days, odd, strict=True) if not is_odd]
        elif column - nodes in {sensor for sensor, _, _ in outliers.faulty}:
            break
        else:
            outliers.faulty.extend((column - nodes, *span) for span in spans)
            outliers.clean(records)
    return outliers


def _daily_sizes(
    estimator: Estimator, records: Records, sensitivities: Sequence[Sensitivity], days: Sequence[Indices]
) -> tuple[Floats, Floats]:
    """Return each day's estimate of an outflow at each node and an offset in each sensor, and its noise."""
    columns = len(estimator.network.node_ids) + len(estimator.channels.sensors)
    score, information = np.zeros((2, len(days), columns))
    for day, rows in enumerate(days):
        for row in rows:
            weighed = sensitivities[row].weigh(records["residual"][row], records["used"][row])
            score[day] += sensitivities[row].scores(weighed)[:columns]
            information[day] += sensitivities[row].information[:columns]
    information += 1e-9
    return score / information, np.sqrt(_PERSISTENCE / information)
