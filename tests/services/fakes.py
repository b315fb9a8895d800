"""A detector whose findings change if a single reading is missed, and readings for it.

`python -m tests.services.fakes run ...` is `mainswatch run` with this detector.
"""

import json
import math
import sys

import numpy as np

from mainswatch.events import Anomaly, DetectionStatus, Location, SensorHealth, WaterBalance
from mainswatch.events.base import instant
from mainswatch.events.report import Report, SensorFault, updated
from mainswatch.network import Readings, Sensor
from mainswatch.tables import write_sensors

T, HOUR, DAY = 1_704_067_200, 3600, 86400
SENSORS = [Sensor(f"P{junction}", "pressure", junction) for junction in ("10", "11", "12", "13")]


class CountingDetector:
    """Sees a leak in every frame of each odd day, and a fault in the first sensor each day from 6 to 12."""

    meter_ids = ()
    meters_done_s = property(lambda self: self.done_s)

    def __init__(self, district):
        self.name, self.done_s, self.total = district.name, None, 0.0

    def advance(self, readings, until_s):
        found = []
        end_s = (self.done_s or (math.ceil(readings.time_s[0] / 1800) - 1) * 1800) + 1800
        while end_s <= until_s:
            self.total += float(readings.between(end_s - 1800, end_s).value.sum())
            found += self._findings(end_s)
            self.done_s, end_s = end_s, end_s + 1800
        return found

    def _findings(self, end_s):
        day, clock_s = divmod(end_s - T, DAY)
        about, midnight_s = {"network": self.name, "at": instant(end_s)}, end_s - clock_s
        if day % 2:
            times = {"opened_at": instant(midnight_s), "began_at": instant(midnight_s)}
            times["ended_at"] = instant(end_s) if clock_s == DAY - 1800 else None
            sizes = {"flow_m3h": clock_s / HOUR, "water_lost_m3": self.total}
            yield Anomaly(**about, **times, **sizes, incident=f"leak-{day}", changes=[], fits=[])
        if clock_s in (6 * HOUR, 12 * HOUR):
            ended_at = instant(end_s) if clock_s > 6 * HOUR else None
            opened_at = instant(midnight_s + 6 * HOUR)
            yield SensorHealth(**about, sensor="P10", kind="stuck", opened_at=opened_at, ended_at=ended_at)
        if clock_s == 0:
            volumes = {"inflow_m3": self.total, "stored_m3": 0, "consumed_m3": 0}
            yield WaterBalance(**about, **volumes, day=instant(end_s - 1).date(), minimum_night_flow_m3h=None)

    def network_changes(self):
        return []

    def coverage(self):
        return None

    def calibration(self):
        return None

    def status(self):
        return self.done_s and DetectionStatus(
            network=self.name, at=instant(self.done_s), learned=1, sensors=[]
        )

    def snapshot(self):
        return json.dumps([self.done_s, self.total]).encode()

    def learn_anew(self, data, done_s):
        """It starts from the oldest reading."""

    def restore(self, data):
        self.done_s, self.total = json.loads(data)


def locate(anomaly):
    """Name another pipe each time, so that a lost or overtaken estimate sends the crew elsewhere."""
    shared = {name: value for name, value in anomaly if name in Location.model_fields}
    guess = {"best_pipe": f"pipe-{anomaly.flow_m3h}", "dispatch": anomaly.flow_m3h >= 3}
    return Location(**shared, **guess, nearest_signatures=[], candidates=[], probability_within_reach=0.5)


def make_readings(days, start_s=T, missing=0.0, step_s=300):
    """Whole numbers, so that their sums do not depend on the order."""
    rng = np.random.default_rng(1)
    time_s = np.repeat(
        np.arange(start_s + step_s, start_s + days * DAY + 1, step_s, dtype=float), len(SENSORS)
    )
    sensor = np.arange(len(time_s)) % len(SENSORS)
    readings = Readings(time_s, sensor, rng.integers(1, 100, len(time_s)).astype(float))
    return chosen(readings, rng.random(len(time_s)) >= missing)


def chosen(readings, rows):
    return Readings(readings.time_s[rows], readings.sensor[rows], readings.value[rows])


def payload(readings, sensors=SENSORS, **more):
    rows = zip(readings.time_s.tolist(), readings.sensor.tolist(), readings.value.tolist(), strict=True)
    items = [{"sensor": sensors[s].id, "time": instant(t).isoformat(), "value": v} for t, s, v in rows]
    return json.dumps({"readings": items, **more})


def in_messages(readings, size):
    return [chosen(readings, slice(start, start + size)) for start in range(0, len(readings), size)]


def undisturbed_report(readings, name="town"):
    """Return the report of one pass over all the readings, with no broker and no store."""
    district = type("District", (), {"name": name})
    incidents, faults, balances = {}, {}, []
    for found in CountingDetector(district).advance(readings, readings.time_s[-1]):
        if isinstance(found, Anomaly):
            incidents[found.incident] = updated(incidents.get(found.incident), locate(found))
        elif isinstance(found, SensorHealth):
            faults[found.opened_at] = SensorFault.of(found)
        else:
            balances.append(found)
    report = Report(incidents=[*incidents.values()], sensor_faults=[*faults.values()], water_balance=balances)
    return report.model_dump(mode="json")


def write_settings(folder, names=("town",), **settings):
    """Write a file that lists Net1 under each name, and return its path."""
    write_sensors(folder / "sensors.csv", SENSORS)
    settings = {"network": "Net1", "sensors": "sensors.csv", "data_dir": "data", "broker_port": 0} | settings
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    lines += [f'[[networks]]\nname = "{name}"' for name in names]
    (folder / "mainswatch.toml").write_text("\n".join(lines), "utf-8")
    return folder / "mainswatch.toml"


if __name__ == "__main__":
    from mainswatch_services.cli import main, wiring

    wiring.make_detector, wiring.make_locate = CountingDetector, lambda network: locate
    sys.exit(main.main())
