"""Several districts, most of them without a model, and the findings that detection would send about them."""

import json
import math
from contextlib import contextmanager
from datetime import timedelta

from mainswatch.events import Coverage, DetectionStatus, NightFlow
from mainswatch.events.diagnostics import Detectable
from mainswatch.events.findings import FlowHour, SensorStatus, Upload
from mainswatch_services.cli.wiring import running
from mainswatch_services.runtime.configuration import read_settings
from tests.console.town import NOW, call, report_leak, town_flags
from tests.servers import wait_for

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
YESTERDAY = NOW.date() - DAY
GAUGE = "<i>=top"
SENSORS = f"id,kind,element,unit\nin,flow,inlet,m3/h\ntotal,flow,outlet,m3\n{GAUGE},pressure,,m\n"
UNPLACED = {
    "candidates": [],
    "best_pipe": None,
    "probability_within_reach": 0,
    "dispatch": False,
    "changes": [],
}
# 20 m³/h at night, less 2,000 × 2.5 L/h, times 20 h, is 300 m³/d.
LEAKAGE = {"connection_count": 2000, "night_use": 2.5, "hour_day_factor": 20, "mains_km": 25}
LEAKAGE |= {"water_cost": 0.5, "currency": "EUR"}


@contextmanager
def serving_districts(folder, services, districts):
    """`districts` has each one's settings by its name. By default it has no model."""
    (folder / "meters.csv").write_text(SENSORS)
    tables = [{"name": name, "sensors": "meters.csv"} | given for name, given in districts.items()]
    lines = (
        "[[networks]]\n"
        + "".join(f"{key} = {json.dumps(value, default=str)}\n" for key, value in one.items())
        for one in tables
    )
    (folder / "county.toml").write_text("".join(lines))
    flags = {"config": folder / "county.toml", "data_dir": folder / "data", "port": 0, "broker_port": 0}
    with running(read_settings(flags, environment={}), services) as system:
        system.runtime.wait_until_ready()
        yield system.runtime


def flow_hours(end, count, leak_m3h=0.0, leak_from=NOW):
    times = [end - back * HOUR for back in reversed(range(count))]
    usual = [50 - 30 * math.cos((at.hour - 3) * math.pi / 12) for at in times]
    return [
        FlowHour(at=at, measured_m3h=flow + leak_m3h * (at > leak_from), expected_m3h=flow)
        for at, flow in zip(times, usual, strict=True)
    ]


def night(network, day, minimum_m3h=20.0, **fields):
    band = {"usual_low_m3h": 18, "usual_high_m3h": 22}
    return NightFlow(network=network, at=NOW, day=day, minimum_m3h=minimum_m3h, **band | fields)


def upload(sensor, last_at, every=DAY):
    return Upload(
        sensor=sensor, every_s=every.total_seconds(), last_at=last_at, due_at=last_at + every + 2 * HOUR
    )


def status(network, at=NOW, **fields):
    seen = {"state": "healthy", "last_reading_at": at, "measured": 50, "expected": 50, "threshold": 5}
    usual = {"learned": 1, "meters_at": at, "sensors": [SensorStatus(sensor="in", unit="m3/h", **seen)]}
    return DetectionStatus(network=network, at=at, **usual | fields)


def daily_loggers(network, *loggers, **fields):
    """The meters are live, and each logger last uploaded 20 hours ago."""
    uploads = [upload("in", NOW, HOUR / 12), *(upload(one, NOW - 20 * HOUR) for one in loggers)]
    return status(network, NOW - 20 * HOUR, **{"meters_at": NOW, "uploads": uploads} | fields)


@contextmanager
def serving_county(folder):
    """`burst` and `town` have leaks that the meters opened. Only `town` has a model."""
    names = ["calm", "creeping", "daily", "new", "silent"]
    districts = dict.fromkeys(names, LEAKAGE) | {"burst": LEAKAGE, "town": town_flags(folder)}
    districts["creeping"] = {"timezone": "Asia/Tokyo"}
    with serving_districts(folder, ["alerting", "console"], districts) as runtime:
        days = [YESTERDAY - back * DAY for back in reversed(range(35))]
        seen = {"detectable_m3h": Detectable(median=4, nine_in_ten=4), "by_pipe_m3h": [], "noise_m": {}}
        runtime.publish(
            [
                *(night(name, day) for name in ("calm", "burst", "town") for day in days),
                *(night("creeping", day, 19 + count / 7) for count, day in enumerate(days)),
                *(Coverage(network=name, at=NOW, **seen) for name in ("calm", "burst")),
                status("calm", flow=flow_hours(NOW, 24 * 60)),
                status("creeping"),
                status("burst", flow=flow_hours(NOW, 96, 70, NOW - 5 * HOUR)),
                status("silent", NOW - 9 * HOUR),
                daily_loggers("daily", GAUGE),
                daily_loggers("town", "P1", "P2", flow=flow_hours(NOW, 96, 8, NOW - 2 * HOUR)),
            ]
        )
        alone = {"locatable": False, "nearest_gauge": GAUGE, "began_at": NOW - 5 * HOUR, "water_lost_m3": 350}
        report_leak(runtime, "big", network="burst", flow_m3h=70, **UNPLACED | alone)
        report_leak(runtime, "early", flow_m3h=8, **UNPLACED)
        wait_for(lambda: call(f"{runtime.url}/api/v1/networks/town")[1]["meters"])
        yield runtime
