"""Each sensor's latest frame beside what was expected of it."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.signals.health import Health
from mainswatch.events.base import instant
from mainswatch.events.findings import SensorStatus


def sensor_statuses(
    estimator: Estimator, health: Health, measured: Floats, expected: Floats
) -> list[SensorStatus]:
    def number(sensor: int, value: float) -> float | None:
        return estimator.channels.shown(sensor, value) if np.isfinite(value) else None

    statuses = []
    for index, sensor in enumerate(estimator.channels.sensors):
        vitals = health[index]
        compared = not (vitals.learning or estimator.channels.is_input[index])
        faulty = vitals.fault is not None and vitals.fault.named_s is not None
        statuses.append(
            SensorStatus(
                sensor=sensor.id,
                state="faulty" if faulty else "learning" if vitals.learning else "healthy",
                last_reading_at=instant(vitals.heard_s) if vitals.frames else None,
                measured=number(index, measured[index]),
                expected=number(index, expected[index]) if compared else None,
                threshold=number(index, estimator.baseline.threshold[index]) if compared else None,
                unit=estimator.channels.unit(index),
            )
        )
    return statuses
