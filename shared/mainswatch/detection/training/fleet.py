"""Taking in sensors that were added, moved or mute while the others learned."""

from dataclasses import replace

import numpy as np

from mainswatch.arrays import Indices
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import History, Records
from mainswatch.detection.settings import DAY_S, FRAMES_A_DAY
from mainswatch.detection.signals.channels import Channels

_BY_CHANNEL = (
    "gain",
    "offset",
    "habits",
    "usual_step",
    "steady_variance",
    "scaled_variance",
    "own_decay",
    "threshold",
)
_SETTLING_S = 2 * DAY_S


def shared_channels(old: Channels, new: Channels) -> tuple[Indices, Indices]:
    """Return the places, before and after, of the channels whose sensors have stayed where they were."""

    def places(channels: Channels) -> dict[tuple[object, ...], int]:
        sensors = [*channels.sensors, *(channels.sensors[gauge] for gauge in channels.gauges)]
        return {
            (name, s.kind, s.element): k
            for k, (name, s) in enumerate(zip(channels.names, sensors, strict=True))
        }

    before, after = places(old), places(new)
    pairs = np.array([(before[key], after[key]) for key in after if key in before], dtype=np.intp).reshape(
        -1, 2
    )
    return pairs[:, 0], pairs[:, 1]


def hand_over(old: Estimator, new: Estimator, records: Records) -> Records:
    """Give the new estimator what the old one had learned, and return the records with the new channels."""
    was, now = shared_channels(old.channels, new.channels)
    arrays = {name: getattr(new.baseline, name).astype(float) for name in _BY_CHANNEL}
    for name, array in arrays.items():
        array[..., now] = getattr(old.baseline, name)[..., was]
    new.adopt(replace(old.baseline, **arrays))
    moved = np.zeros(len(records), new.record_type)
    moved["measured"] = moved["residual"] = np.nan
    for name in new.record_type.names or ():
        if name in ("measured", "residual", "used"):
            moved[name][:, now] = records[name][:, was]
        else:
            moved[name] = records[name]
    return moved


def settle(estimator: Estimator, history: History, sensor: int, now_s: float) -> bool:
    """Learn a sensor's offset and noise once it has run beside the others for long enough."""
    recent, baseline = history.between(now_s - 2 * _SETTLING_S), estimator.baseline
    heard_s = recent["end_s"][~np.isnan(recent["residual"][:, sensor])]
    if len(heard_s) < FRAMES_A_DAY / 2 or heard_s[-1] - heard_s[0] < _SETTLING_S:
        return False
    for channel in (sensor, *estimator.channels.fills[estimator.channels.gauges == sensor]):
        heard = ~np.isnan(recent["residual"][:, channel])
        if heard.sum() < FRAMES_A_DAY / 4:
            continue
        residual = recent["residual"][heard, channel]
        spread = max(float(residual.std()), estimator.channels.resolution[channel])
        baseline.offset[channel] += residual.mean()
        baseline.steady_variance[channel], baseline.threshold[channel] = spread**2, 3 * spread
        # The model was not calibrated at this spot, so its errors are taken to be slow to average out.
        baseline.own_decay[:, channel] = np.sqrt(baseline.own_decay[:, channel])
        recent["residual"][:, channel] -= residual.mean()
        recent["used"][:, channel] = heard
    estimator.adopt(baseline)
    return True
