"""Time and memory for districts without a model, each with one hourly meter.

    python -m benchmarks.district_speed command
    python -m benchmarks.district_speed live [--districts 1000] [--days 20]

`command` times `mainswatch analyze` on two years of readings, beside a command that only reads them with
pandas. `live` runs one district and then many in one `mainswatch run`, with its embedded broker and store.
"""

import argparse
import json
import re
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import paho.mqtt.publish
import pandas as pd

from benchmarks.pipeline_rig import wait
from mainswatch.events.base import instant
from mainswatch.store import EmbeddedStore
from tests.districts.flows import ZONE, made_up
from tests.servers import Mainswatch, free_port, get

SENSORS = "id,kind,element,unit\ninflow,flow,inlet,L/s\n"
HOUR_S, LIVE_HOURS = 3600, 6


def command(folder: Path) -> None:
    time_s, flow = made_up(0, 730, 30.0)
    table = pd.DataFrame({"time": pd.to_datetime(time_s, unit="s", utc=True), "inflow": flow})
    table.to_csv(folder / "readings.csv", index=False)
    files = ["--sensors", "sensors.csv", "--readings", "readings.csv", "--timezone", ZONE]
    commands = {
        "pandas alone": ["-c", "import pandas; pandas.read_csv('readings.csv', parse_dates=['time'])"],
        "analyze": ["-m", "mainswatch_services", "analyze", *files, "--json"],
    }
    seconds: dict[str, list[float]] = {name: [] for name in commands}
    for name in [*commands] * 5:
        began = time.perf_counter()
        subprocess.run([sys.executable, *commands[name]], cwd=folder, check=True, capture_output=True)
        seconds[name].append(time.perf_counter() - began)
    baseline, own = (float(np.median(each)) for each in seconds.values())
    print(f"analyze: {own:.2f} s, which is {own / baseline:.1f} times pandas alone ({baseline:.2f} s)")


def live(folder: Path, count: int, days: int) -> float:
    """Return the process's peak memory in MB."""
    names, port, data = [f"d{number}" for number in range(count)], free_port(), folder / f"data{count}"
    flows = [np.nan_to_num(made_up(seed, days)[1], nan=6.0) for seed in range(20)]
    time_s = (time.time() // HOUR_S + np.arange(1 - 24 * days, 1)) * HOUR_S
    with closing(EmbeddedStore(data / "readings.sqlite3")) as store:
        for number, name in enumerate(names):
            past = zip(time_s[:-LIVE_HOURS].tolist(), flows[number % 20].tolist(), strict=False)
            store.write({name: [("inflow", round(at_s * 1e6), value) for at_s, value in past]})
    lines = [f'sensors = "sensors.csv"\ndata_dir = "{data.name}"\nbroker_port = {port}']
    (config := folder / "mainswatch.toml").write_text(
        "\n".join(lines + [f'[[networks]]\nname = "{n}"' for n in names])
    )
    service, began = Mainswatch(folder, "--config", config), time.monotonic()

    def have_reached(at_s: float) -> bool:
        done = re.findall(
            r"^mainswatch_detection_done\S* (\S+)", get(f"{service.url}/metrics")[1], re.MULTILINE
        )
        return sum(float(each) >= at_s for each in done) == count

    with service:
        wait(lambda: have_reached(time_s[-LIVE_HOURS - 1]), 2, 3600)
        learned_s, began = time.monotonic() - began, time.monotonic()
        for hour in range(-LIVE_HOURS, 0):
            reading = {"sensor": "inflow", "time": instant(time_s[hour]).isoformat()}
            messages = [
                (
                    f"mainswatch/{name}/readings/gateway",
                    json.dumps({"readings": [reading | {"value": flow}]}),
                    1,
                )
                for number, name in enumerate(names)
                for flow in [flows[number % 20][hour]]
            ]
            paho.mqtt.publish.multiple(messages, "127.0.0.1", port)
            wait(lambda at_s=time_s[hour]: have_reached(at_s))
        hour_s = (time.monotonic() - began) / LIVE_HOURS
        assert get(f"{service.url}/api/v1/districts?limit=1000")[0] == 200
        status = Path(f"/proc/{service.process.pid}/status").read_text()
    peak_mb = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024
    print(f"{count} districts: {peak_mb:.0f} MB; {learned_s:.0f} s for the history; {hour_s:.1f} s an hour")
    return peak_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["command", "live"])
    parser.add_argument("--districts", type=int, default=1000)
    parser.add_argument("--days", type=int, default=20)
    args = parser.parse_args()
    with TemporaryDirectory() as name:
        (Path(name) / "sensors.csv").write_text(SENSORS)
        if args.what == "command":
            command(Path(name))
        else:
            one, many = (live(Path(name), count, args.days) for count in (1, args.districts))
            print(f"{many / one:.1f} times the memory of one district")


if __name__ == "__main__":
    main()
