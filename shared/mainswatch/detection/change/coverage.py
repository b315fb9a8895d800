"""How small a burst would raise an alarm within a day, in each pipe."""

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.change.comparison import Comparison
from mainswatch.detection.change.evidence import Evidence
from mainswatch.detection.change.groups import groups_of
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.settings import DAY_S, FRAMES_A_DAY, M3H
from mainswatch.detection.tracking.tracker import Tracker
from mainswatch.events.base import instant
from mainswatch.events.diagnostics import Coverage, Detectable
from mainswatch.hydraulics import at_pipes

_ALARM_SIGMAS = 6.5
"""A leak whose day of readings stands out this far reaches the log odds at which an alarm is raised."""
_HOPELESS = 3.0
"""Times the mean demand."""
_POOR_SHARE, _POOR_M3H = 0.15, (5.0, 15.0)
"""Coverage is poor if the median detectable burst is over this share of the mean demand, within these."""
_FEWEST_LOGGERS, _COARSE_M, _NOISY_M = 3, 0.3, 0.15
UNSOLVED = (
    "Leaks may go unseen. For half of the last day, the model had no solution with the flows, levels and "
    "states that were read. Check the meters, and whether the model is still the network's."
)
NO_READINGS = "No leak can be seen. The sensors are silent, faulty or still learning."


def coverage_of(tracker: Tracker, in_use: Mask, now_s: float) -> Coverage | None:
    """Set the last day against the week before it, as would be done if a burst had begun a day ago."""
    estimator, records = tracker.estimator, tracker.history.recent[-9 * FRAMES_A_DAY :]
    records = records[records["weight"] > 0]
    for sensor in np.flatnonzero(~in_use).tolist():
        records["used"][:, estimator.channels.of_sensor(sensor)] = False
    if not len(records):
        return None
    first = max(int((records["end_s"] <= records["end_s"][-1] - DAY_S).sum()), len(records) // 2)
    groups = groups_of(estimator, tracker.known, records[first:])
    if not groups or first < 2:
        return None
    comparison = Comparison(estimator, tracker.known, groups, records[:first], sudden=True)
    if not len(comparison.change):
        return None
    signatures = at_pipes(estimator.network, Evidence(comparison).to_outflow)
    smallest = np.maximum(
        _ALARM_SIGMAS / (np.linalg.norm(signatures, axis=0) + 1e-9), estimator.least_flow_m3s
    )
    demand_m3s = max(float(estimator.baseline.mean[estimator.unknowns.zones].sum()), estimator.least_flow_m3s)
    by_pipe = np.where(smallest <= _HOPELESS * max(demand_m3s, 30 * M3H), smallest / M3H, np.inf)
    lengths = estimator.network.length_m[estimator.network.pipes]
    median, nine_in_ten = np.quantile(by_pipe, [0.5, 0.9], weights=lengths, method="inverted_cdf")
    channels, heard = estimator.channels, np.zeros(len(estimator.channels), dtype=bool)
    heard[comparison.channel] = True
    noise_m = estimator.baseline.threshold / 3
    poor = median > np.clip(_POOR_SHARE * demand_m3s / M3H, *_POOR_M3H) or not np.isfinite(nine_in_ten)
    return Coverage(
        network=tracker.name,
        at=instant(now_s),
        detectable_m3h=Detectable(median=_shown(median), nine_in_ten=_shown(nine_in_ten)),
        by_pipe_m3h=[_shown(each) for each in by_pipe.tolist()],
        noise_m={
            channels.names[k]: round(float(noise_m[k]), 4)
            for k in np.flatnonzero(heard & channels.is_pressure)
        },
        warning=_warning(estimator, heard, float(median), poor),
    )


def no_coverage(tracker: Tracker, now_s: float, warning: str) -> Coverage:
    return Coverage(
        network=tracker.name,
        at=instant(now_s),
        detectable_m3h=Detectable(median=None, nine_in_ten=None),
        by_pipe_m3h=[None] * len(tracker.estimator.network.pipes),
        noise_m={},
        warning=warning,
    )


def _shown(m3h: float) -> float | None:
    return round(float(m3h), 1) if np.isfinite(m3h) else None


def _warning(estimator: Estimator, heard: Floats, median_m3h: float, poor: bool) -> str:
    channels, baseline = estimator.channels, estimator.baseline
    loggers = channels.is_pressure & (heard > 0)
    if not poor:
        few = "Leaks can be noticed but not located, because fewer than three pressure sensors are in use."
        return few if loggers.sum() < _FEWEST_LOGGERS else ""
    if not np.isfinite(median_m3h):
        extent = "No burst would raise an alarm in most of the pipes."
    else:
        extent = (
            f"In half of the pipes, only a burst over {median_m3h:.0f} m³/h raises an alarm within a day."
        )
    sensors = len(channels.sensors)
    absent = int((~channels.is_input & (heard == 0))[:sensors].sum())
    if 4 * absent > sensors:
        reason = f"{absent} of the {sensors} sensors are silent, faulty or still learning."
    elif loggers.sum() < _FEWEST_LOGGERS:
        reason = "There are too few pressure sensors."
    elif (step_m := np.median(baseline.resolution[loggers])) > _COARSE_M:
        reason = f"The loggers report in steps of {step_m:.1f} m. Export finer readings."
    elif not (channels.is_flow & (heard > 0)).any():
        reason = "No flow meter is in use, so a leak cannot be told from demand."
    elif np.median(baseline.threshold[loggers]) / 3 > _NOISY_M:
        reason = "Pressures move in ways that the model does not explain. See the calibration report."
    else:
        reason = "Demand varies much, and a leak moves pressures little. More flow meters would help most."
    return f"Coverage is poor. {extent} {reason}"
