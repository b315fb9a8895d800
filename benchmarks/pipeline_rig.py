"""What the pipeline's benchmarks share: Mosquitto, InfluxDB, a webhook and a process for each service."""

import json
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from mainswatch.tables import write_sensors
from tests.alerting.receivers import Hook
from tests.servers import Influx, Mainswatch, Mosquitto, get, start_together

SHIPPED = Path(__file__).parents[1] / "deploy/mosquitto/mosquitto.conf"
DATABASE = "water"


class Rig:
    def __init__(self, stack):
        self._stack, self.folder = stack, Path(stack.enter_context(TemporaryDirectory()))
        limits = re.findall(r"^(?:max_|set_tcp).*", SHIPPED.read_text(), re.MULTILINE)
        self.mosquitto = stack.enter_context(Mosquitto(self.folder, *limits))
        self.influx = stack.enter_context(Influx(self.folder))
        self.hook = stack.enter_context(Hook())
        self.services = {}

    def start(self, services, models, sensors, **settings):
        """`models` gives each network's name its model."""
        write_sensors(self.folder / "sensors.csv", sensors)
        settings |= {"broker": self.mosquitto.url, "store": self.influx.url(DATABASE)}
        settings |= {"webhook": self.hook.url, "sensors": "sensors.csv", "data_dir": "data"}
        lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
        lines += [f'[[networks]]\nname = "{name}"\nnetwork = "{model}"' for name, model in models.items()]
        (config := self.folder / "mainswatch.toml").write_text("\n".join(lines))
        self.services = {name: Mainswatch(self.folder, name, "--config", config) for name in services}
        for service in self.services.values():
            service.start_timeout_s = 1800
        start_together(self._stack, self.services.values())

    @property
    def servers(self):
        return self.services | {"mosquitto": self.mosquitto, "influxdb": self.influx}

    def cpu_s(self):
        """Return the CPU time that each process has used, from the clock that Linux keeps for it."""
        return {name: time.clock_gettime(~one.process.pid << 3 | 2) for name, one in self.servers.items()}

    def memory_mb(self):
        statuses = {name: Path(f"/proc/{one.process.pid}/status") for name, one in self.servers.items()}
        return {
            name: int(re.search(r"VmRSS:\s*(\d+)", path.read_text())[1]) / 1024
            for name, path in statuses.items()
        }

    def metric(self, service, name):
        """Return the metric's value for each set of labels."""
        lines = get(f"{self.services[service].url}/metrics")[1].splitlines()
        return [float(line.split()[-1]) for line in lines if line.startswith(f"mainswatch_{name}")]


@contextmanager
def servers() -> Iterator[Rig]:
    with ExitStack() as stack:
        yield Rig(stack)


def wait(condition, every_s=0.5, timeout_s=900):
    """Ask seldom, since answering costs the services time."""
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"Still waiting after {timeout_s} s.")
        time.sleep(every_s)
