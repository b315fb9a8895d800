"""Districts without a model, from series in L/s."""

import numpy as np

from mainswatch.detection import DetectionSettings, analyze
from mainswatch.network import Readings
from mainswatch.tables import make_sensor
from tests.districts.flows import START_S, ZONE, made_up

HOUR, DAY = 3600, 86400
INLET = make_sensor("in", "flow", "inlet", "L/s")
SETTINGS = DetectionSettings(timezone=ZONE)


def day(number):
    return START_S + number * DAY


def hours_after(time, number):
    return (time.timestamp() - day(number)) / HOUR


def during(time_s, first_day, last_day=np.inf):
    return (time_s > day(first_day)) & (time_s <= day(last_day))


def readings_of(sensors, time_s, *series):
    """Each series is in its sensor's unit, and NaN where there is no reading."""
    table = np.column_stack([one.scale * own + one.offset for one, own in zip(sensors, series, strict=True)])
    rows, columns = np.nonzero(~np.isnan(table))
    return Readings(time_s[rows], columns, table[rows, columns])


def report_of(time_s, *series, sensors=(INLET,), settings=SETTINGS):
    return analyze(None, sensors, readings_of(sensors, time_s, *series), settings)[0]


def usual(seed, days, kind="homes"):
    """A district of 30 L/s, with no gaps."""
    return made_up(seed, days, 30.0, kind, gaps=False)


def every_five_minutes(time_s, flow, seed=0):
    fine_s = np.arange(time_s[0], time_s[-1], 300.0)
    return fine_s, np.interp(fine_s, time_s, flow) + np.random.default_rng(seed).normal(0, 0.15, len(fine_s))
