"""A small town with sensors on it, and what goes wrong there."""

from dataclasses import dataclass

import numpy as np

from mainswatch.detection import DetectionSettings, analyze
from mainswatch.network import Network, Readings, load
from mainswatch.network.paths import PipeDistances
from mainswatch.tables import make_sensor
from mainswatch_simulators import MONDAY_S, Realism, Simulator

DAY = 86400
SETTINGS = DetectionSettings(learn_s=7 * DAY)
SITES = ["n0-3", "n0-6", "n3-0", "n6-0", "n2-2", "n2-5", "n4-4", "n5-2", "n6-4", "n6-6", "n3-6", "low2"]
LOGGERS = [make_sensor(f"P-{site}", "pressure", site, "m") for site in SITES]
METERS = [make_sensor(f"F-{link}", "flow", link, "m3/h") for link in ("main", "pump")]
METERS += [make_sensor("L-T", "level", "T", "m")]


def day(number):
    return MONDAY_S + number * DAY


def days(time):
    return (time.timestamp() - MONDAY_S) / DAY


def keep(readings, rows):
    return Readings(readings.time_s[rows], readings.sensor[rows], readings.value[rows])


def variant(network, folder, old, new):
    """Return the network with one piece of its EPANET input replaced."""
    assert old.encode() in network.inp
    (folder / "variant.inp").write_bytes(network.inp.replace(old.encode(), new.encode(), 1))
    return load(folder / "variant.inp")


@dataclass
class Scene:
    network: Network
    sensors: list
    readings: Readings

    @classmethod
    def play(cls, network, until_day, *mishaps, sensors=(*LOGGERS, *METERS), seed=1, realism=None, **options):
        realism = realism or Realism(outages_per_day=0.0)
        simulator = Simulator(network, sensors, seed=seed, realism=realism, **options)
        simulator.schedule(*mishaps)
        return cls(network, list(sensors), simulator.advance(day(until_day)))

    def report(self, until_day=np.inf, settings=SETTINGS):
        return analyze(self.network, self.sensors, self.readings.between(0, day(until_day)), settings)[0]

    def metres(self, one, other):
        pipes = self.network.pipe_ids
        return PipeDistances(self.network).from_pipe(pipes.index(one))[pipes.index(other)]
