"""Play a scenario with live meters, and 15-minute loggers that each upload once a day at their own hour.

    python -m benchmarks.daily_loggers MODEL FOLDER [--history DAYS] [--days DAYS]

FOLDER holds sensors.csv, readings.csv.gz and true-leaks.csv. The detection service runs with its default
settings, on a simulated clock. Each incident is compared with what `analyze` makes of the same readings.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from mainswatch.detection import analyze
from mainswatch.network import load
from mainswatch.tables import read_readings, read_sensors
from tests.services.fakes import DAY, HOUR, chosen
from tests.services.two_speeds import Live, arrival_times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--history", type=float, default=21, help="days that are loaded before the start")
    parser.add_argument("--days", type=float, default=np.inf, help="play no more than these")
    args = parser.parse_args()
    network = load(args.model)
    sensors = read_sensors(args.folder / "sensors.csv", network)
    readings = read_readings(args.folder / "readings.csv.gz", sensors)[0]
    first_s = readings.time_s[0]
    is_logger = np.array([sensor.kind == "pressure" for sensor in sensors])[readings.sensor]
    kept = (~is_logger | (readings.time_s % 900 == 0)) & (readings.time_s <= first_s + args.days * DAY)
    readings = chosen(readings, kept)
    arrives_s, last_s = arrival_times(sensors, readings), readings.time_s[-1]
    with TemporaryDirectory() as folder:
        live = Live(Path(folder), network, sensors, readings, arrives_s, first_s + args.history * DAY)
        with live.closing():
            live.run_until(last_s)
    offline = analyze(network, sensors, readings)[0].incidents
    print("Pipe      m³/h  Alarm after  Located after the uploads  Live pipe  analyze's")
    for leak in pd.read_csv(args.folder / "true-leaks.csv").itertuples():
        start, end = (pd.to_datetime(each, utc=True) for each in (leak.start, leak.end))
        own, expected = (
            next((one for one in found if start <= one.opened_at <= end), None)
            for found in (live.incidents.values(), offline)
        )
        if own and expected and own.pipe and expected.located_at:
            uploaded_s = arrives_s[readings.time_s <= expected.located_at.timestamp()].max()
            alarm_h = (live.alarmed_s[own.id] - start.timestamp()) / HOUR
            located_h = (live.located_s[own.id] - uploaded_s) / HOUR
            outcome = f"{alarm_h:11.1f} h{located_h:25.2f} h  {own.pipe:11}{expected.pipe}"
        else:
            outcome = f"  live: {own and own.pipe}; analyze: {expected and expected.pipe}"
        if start.timestamp() < last_s:
            print(f"{leak.pipe:8}{leak.flow_m3h:6}{outcome}")
    print(f"{len(live.incidents)} incidents live and {len(offline)} by analyze")
    print(f"{len(live.faults)} reports of faulty sensors, and {live.late} readings too late to count")


if __name__ == "__main__":
    main()
