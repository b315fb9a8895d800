"""Tells a leak that still runs from a flush that has stopped.

Detection fits one steady flow to all the readings since the onset. After a flush it may take days to
withdraw the leak, and meanwhile the estimated flow falls and its place blurs.
"""

from mainswatch.events.operations import Alert, Trend
from mainswatch.events.report import Incident

OF_PEAK = 0.85
"""The estimates of a steady leak stay above this share of their highest."""
STEADY, RISING = 0.9, 1.25
"""A flow, as a multiple of the estimate before it. Estimates jitter by a tenth."""
SHARP = 0.8
"""The probability within reach of a place that has not blurred."""


def trend_after(before: Alert | None, incident: Incident) -> Trend:
    flow_m3h = incident.flow_m3h
    running = Trend(peak_m3h=flow_m3h, running_at=incident.updated_at, running_pipe=incident.best_pipe)
    if not (before and before.incident and before.trend):
        return running
    if incident.ended_at:
        return before.trend
    previous_m3h, peak_m3h = before.incident.flow_m3h, max(before.trend.peak_m3h, flow_m3h)
    has_settled = flow_m3h >= STEADY * previous_m3h and incident.probability_within_reach >= SHARP
    if flow_m3h >= OF_PEAK * peak_m3h or flow_m3h > RISING * previous_m3h or has_settled:
        return running.model_copy(update={"peak_m3h": peak_m3h})
    return before.trend


def is_fading(alert: Alert) -> bool:
    return bool(alert.incident and alert.trend and alert.trend.running_at < alert.incident.updated_at)
