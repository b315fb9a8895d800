"""Compare alarms with the starts of abrupt leaks, where there are no pressures to locate them by.

    python benchmarks/alarm_times.py MODEL FOLDER READINGS...

FOLDER holds sensors.csv and true-leaks.csv.
"""

import argparse
from pathlib import Path

import pandas as pd

from mainswatch.detection import analyze
from mainswatch.network import load
from mainswatch.tables import read_readings, read_sensors

IN_TIME = pd.Timedelta(hours=48)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("readings", type=Path, nargs="+")
    args = parser.parse_args()
    network = load(args.model)
    sensors = read_sensors(args.folder / "sensors.csv", network)
    report, _ = analyze(network, sensors, read_readings(args.readings, sensors)[0])
    alarms = sorted(incident.opened_at for incident in report.incidents)
    leaks = pd.read_csv(args.folder / "true-leaks.csv")
    abrupt, in_time = leaks[leaks["kind"] == "abrupt"], 0
    for pipe, start in zip(abrupt["pipe"], pd.to_datetime(abrupt["start"], utc=True), strict=True):
        wait = next((alarm - start for alarm in alarms if start <= alarm <= start + IN_TIME), None)
        in_time += wait is not None
        print(
            f"{pipe}: " + ("no alarm" if wait is None else f"alarm after {wait.total_seconds() / 3600:.1f} h")
        )
    print(f"{in_time} of {len(abrupt)} abrupt leaks in time; {len(alarms)} incidents for {len(leaks)} leaks")


if __name__ == "__main__":
    main()
