"""What the estimator is compared with: each sensor, and the rate at which each gauged tank fills."""

from collections.abc import Sequence

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.settings import M3H
from mainswatch.hydraulics import Probes
from mainswatch.hydraulics.state import State
from mainswatch.network import Network, Sensor

_FEWEST_PRESSURES = 5


class Channels:
    def __init__(self, network: Network, sensors: Sequence[Sensor]) -> None:
        self.sensors = tuple(sensors)
        gauge = {network.node_index[s.element]: i for i, s in enumerate(sensors) if s.kind == "level"}
        self.meter_of_link = {
            network.link_index[s.element]: i for i, s in enumerate(sensors) if s.kind == "flow"
        }
        self.gauged_tanks = np.flatnonzero(np.isin(network.tanks, list(gauge)))
        """Places in `network.tanks`."""
        self.gauges = np.array([gauge[node] for node in network.tanks[self.gauged_tanks]], dtype=np.intp)
        self.fills = len(sensors) + np.arange(len(self.gauges))
        """The channels after the sensors' own, one for each gauged tank."""
        self.probes = Probes.of_sensors(network, sensors)
        self.probes += Probes.of_inflows(network, network.tanks[self.gauged_tanks])
        kinds = np.array([sensor.kind for sensor in sensors] + ["flow"] * len(self.fills))
        self.is_flow, self.is_pressure = kinds == "flow", kinds == "pressure"
        self.resolution: Floats = np.where(self.is_flow, 0.03 * M3H, 0.003)
        """No channel is trusted more finely than this."""
        self.is_sparse = bool(self.is_pressure.sum() < _FEWEST_PRESSURES)
        """With so few pressures, a rise in the total demand is most of what a leak shows."""
        self.names = [sensor.id for sensor in sensors] + [f"\0{sensors[i].id}" for i in self.gauges]

    def __len__(self) -> int:
        return len(self.probes)

    def of_sensor(self, sensor: int) -> list[int]:
        """Return the channels that rest on a sensor."""
        return [sensor, *self.fills[self.gauges == sensor].tolist()]

    def read(self, state: State) -> Floats:
        return self.probes.read(state)
