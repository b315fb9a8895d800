"""Taking in sensors that were added, moved or mute while the others learned."""

from dataclasses import replace

import numpy as np

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import History, Records
from mainswatch.detection.settings import DAY_S, FRAMES_A_DAY
from mainswatch.detection.signals.channels import Channels
from mainswatch.detection.signals.frames import resolution_of
from mainswatch.detection.tracking.known import Known
from mainswatch.detection.training.baseline import Baseline
from mainswatch.detection.training.noise import WEEKLY
from mainswatch.detection.training.window import learn_seasons_and_noise
from mainswatch.hydraulics.state import CLOSED

_SETTLING_S = 2 * DAY_S


def shared_channels(old: Channels, new: Channels) -> tuple[Indices, Indices]:
    """Return the places, before and after, of the channels whose sensors have kept their place and unit."""

    def places(channels: Channels) -> dict[tuple[object, ...], int]:
        sensors = [*channels.sensors, *(channels.sensors[gauge] for gauge in channels.gauges)]
        return {
            (name, s.kind, s.element, s.scale, s.offset, s.elevation_m): k
            for k, (name, s) in enumerate(zip(channels.names, sensors, strict=True))
        }

    before, after = places(old), places(new)
    pairs = np.array([(before[key], after[key]) for key in after if key in before], dtype=np.intp).reshape(
        -1, 2
    )
    return pairs[:, 0], pairs[:, 1]


def hand_over(old: Estimator, new: Estimator, records: Records, known: Known) -> Records:
    """Give the new estimator what the old one had learned, and return the records with the new channels."""
    was, now = shared_channels(old.channels, new.channels)
    baseline = Baseline.assumed(new.solver, new.channels, new.unknowns)
    for name in ("gain", "offset", "usual_step"):
        getattr(baseline, name)[now] = getattr(old.baseline, name)[was]
    calibrated = {
        name: getattr(old.baseline, name)
        for name in ("resistance_factor", "demand_factors", "resistance_std")
    }
    shut = np.setdiff1d(old.baseline.shut, [*new.solver.switches, *new.channels.meter_of_link]).astype(
        np.intp
    )
    measured, used = (
        np.full((len(records), len(new.channels)), np.nan),
        np.zeros((len(records), len(new.channels)), bool),
    )
    measured[:, now], used[:, now] = records["measured"][:, was], records["used"][:, was]
    return relearn(
        new, replace(baseline, shut=shut, **calibrated), records, measured, used, old.solver.switches, known
    )


def relearn(
    estimator: Estimator,
    baseline: Baseline,
    old: Records,
    measured: Floats,
    used: Mask,
    switches: Indices,
    known: Known,
) -> Records:
    """Explain old records anew on a calibrated baseline, and learn the rest of the baseline from them.

    Other sensors cut the network into other zones, so nothing else that was learned can be kept.
    """
    estimator.adopt(baseline)
    records = np.zeros(len(old), estimator.record_type)
    for name in ("end_s", "weight", "patterns", "level_m"):
        records[name] = old[name]
    records["measured"], records["used"] = measured, used
    on = np.tile(estimator.solver.starts_open, (len(old), 1))
    on[:, switches] = old["settings"] != CLOSED
    anomaly = np.zeros(len(estimator.unknowns))
    for record, is_on in zip(records, on[:, estimator.solver.switches], strict=True):
        carried = known.carried(estimator, record["end_s"])
        record["local_s"] = estimator.settings.local_s(record["end_s"])
        record["settings"] = estimator.settings_in(record, is_on)
        record["values"] = estimator.usual(record, record["patterns"], record["settings"], carried) + anomaly
        estimator.refit(record, carried)
        anomaly = record["anomaly"]
    normal = records["weight"] > 0
    learn_seasons_and_noise(estimator, records, normal if normal.any() else ~normal)
    return records


def settle(estimator: Estimator, history: History, sensor: int, now_s: float) -> bool:
    """Learn a sensor's offset and noise once it has run beside the others for long enough."""
    recent, baseline = history.between(now_s - 2 * _SETTLING_S), estimator.baseline
    heard_s = recent["end_s"][~np.isnan(recent["residual"][:, sensor])]
    if len(heard_s) < FRAMES_A_DAY / 2 or heard_s[-1] - heard_s[0] < _SETTLING_S:
        return False
    baseline.resolution[sensor] = resolution_of(recent["measured"], estimator.channels)[0][sensor]
    for channel in estimator.channels.of_sensor(sensor):
        heard = ~np.isnan(recent["residual"][:, channel])
        if heard.sum() < FRAMES_A_DAY / 4:
            continue
        residual = recent["residual"][heard, channel]
        spread = max(float(residual.std()), baseline.resolution[channel] / 2)
        baseline.offset[channel] += residual.mean()
        baseline.threshold[channel] = 3 * spread
        # The model was not calibrated at this spot, so its errors are taken to be slow to average out.
        baseline.noise.variance[: WEEKLY + 1, estimator.sources.steady.start + channel] = spread**2 / 2
        recent["residual"][:, channel] -= residual.mean()
        recent["used"][:, channel] = heard
    estimator.adopt(baseline)
    return True
