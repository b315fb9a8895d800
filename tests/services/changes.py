"""Network changes, coverage and calibration as a detector would give them."""

from mainswatch.events import Calibrated, Coverage, NetworkChanged
from mainswatch.events.base import instant
from tests.services.fakes import HOUR, T

NET1_PIPES = ["10", "11", "12", "21", "22", "31", "110", "111", "112", "113", "121", "122"]
POOR = "Only bursts over 60 m³/h would be seen. The loggers read in steps of 0.7 m."


def change(name, hours=0, kind="closure", element="111", *, ended=False, start_s=T, **fields):
    """The state of a change some hours after it opened."""
    at = instant(start_s + hours * HOUR)
    times = {
        "opened_at": instant(start_s),
        "began_at": instant(start_s - HOUR),
        "ended_at": at if ended else None,
    }
    candidates = [{"element": element, "probability": 0.6}] if element else []
    usual = {"change": name, "kind": kind, "element": element, "candidates": candidates}
    return NetworkChanged(network="town", at=at, **times | usual | fields)


def coverage(at_s=T, median=4.0, warning="", **fields):
    """For Net1, whose last pipe cannot be seen."""
    usual = {
        "detectable_m3h": {"median": median, "nine_in_ten": None if warning else 11.0},
        "by_pipe_m3h": [*(median and median + place for place in range(11)), None],
        "noise_m": {"P10": 0.02},
    }
    return Coverage(network="town", at=instant(at_s), warning=warning, **usual | fields)


def calibrated(at_s=T, **fields):
    offset = {"subject": "sensor", "name": "P10", "modelled": 80.0, "observed": 82.5, "unit": "m"}
    usual = {
        "disagreements": [offset | {"note": "It reads 2.5 m high. Check its elevation."}],
        "probably_shut": [{"pipe": "22", "probability": 0.8, "candidates": []}],
        "error_before_m": 1.2,
        "error_after_m": 0.1,
    }
    return Calibrated(network="town", at=instant(at_s), **usual | fields)
