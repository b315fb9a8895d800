"""Made-up hourly inflow of small districts, with the things that mislead a burst alarm."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
from scipy.signal import lfilter

ZONE = "Europe/Rome"
START_S = datetime(2021, 1, 4, tzinfo=ZoneInfo(ZONE)).astimezone(UTC).timestamp()
"""A Monday's midnight."""
HOLIDAYS = {(1, 1), (1, 6), (4, 25), (5, 1), (6, 2), (8, 15), (11, 1), (12, 8), (12, 25), (12, 26)}
KINDS = ("homes", "gardens", "large user", "unsteady", "all")


def made_up(seed, days, mean_ls=6.0, kind="homes", gaps=True):
    """Return the end of each hour, and its flow in L/s. An hour in a gap is NaN."""
    random = np.random.default_rng(seed)
    time_s = START_S + 3600.0 * np.arange(1, 24 * days + 1)
    clock = [datetime.fromtimestamp(each - 1800, ZoneInfo(ZONE)) for each in time_s]
    hour = np.array([each.hour + 0.5 for each in clock])
    day = np.array([(each.date() - clock[0].date()).days for each in clock])
    rest = np.array([each.weekday() > 4 or (each.month, each.day) in HOLIDAYS for each in clock])

    def wander(memory, count=days + 1):
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=count))

    def peak(at, width):
        return np.exp(-0.5 * (((hour - at + 12) % 24 - 12) / width) ** 2)

    morning = 7.5 + 1.8 * rest + 0.25 * wander(0)[day]
    use = 0.08 + 1.0 * peak(morning, 1.3) + (0.75 + 0.2 * rest) * peak(13, 3.2) + 0.95 * peak(20, 2)
    use *= 0.65 / use.mean() * (1 + 0.04 * wander(0.6)[day] + 0.05 * wander(0.98)[day])
    flow = use + 0.35 * (1 + 0.06 * wander(0.98)[day])
    # Few households average out badly.
    flow += np.sqrt(use / mean_ls) * 0.19 * wander(0.3, len(hour))
    flow += (0.08 if kind in ("unsteady", "all") else 0.02) * wander(0.7, len(hour))
    if kind in ("gardens", "all"):
        heat = np.clip(-np.cos(2 * np.pi * (np.arange(days + 1) - 15) / 365) + 0.45 * wander(0.85), 0, None)
        rain = np.minimum(lfilter([1], [1, -0.6], random.random(days + 1) < 0.12), 1)
        watering = 0.9 * peak(20, 2) + 0.5 * peak(6, 1.3) + 0.15 * peak(13, 4) + 0.1 * peak(1, 3)
        flow += 0.7 * (heat * (1 - rain))[day] * watering * np.exp(0.25 * wander(0.4, len(hour)))
    if kind in ("large user", "all"):
        for first in random.integers(len(hour), size=int(1.2 * days)):
            flow[first : first + random.geometric(0.45)] += random.uniform(0.1, 0.6)
    flow *= mean_ls / flow.mean()
    for first in random.integers(len(hour), size=days // 25 * gaps):
        flow[first : first + int(random.lognormal(1.5, 1.4)) + 1] = np.nan
    return time_s, np.round(np.maximum(flow, 0.02), 3)
