"""What the model is compared with: each sensor, and the rate at which each gauged tank fills."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.detection.settings import M3H
from mainswatch.hydraulics import Probes
from mainswatch.network import Network, Sensor
from mainswatch.network.quantities import FLOW, LEVEL, PRESSURE
from mainswatch.network.sensor_kinds import KINDS, quantity_of
from mainswatch.network.sensors import SensorKind

Unit = Literal["m", "m3/h", ""]


class Channels:
    """This is the one place in detection that knows the kinds of sensor by name."""

    def __init__(self, network: Network, sensors: Sequence[Sensor]) -> None:
        def of_kind(kind: SensorKind) -> dict[int, int]:
            elements = KINDS[kind].element_ids(network)
            return {elements[sensor.element]: i for i, sensor in enumerate(sensors) if sensor.kind == kind}

        self.sensors = tuple(sensors)
        self.meter_of_link, self.meter_of_customer = of_kind("flow"), of_kind("demand")
        self.status_of_link, self.setting_of_link = of_kind("status"), of_kind("setting")
        self.logger_of_node, gauge = of_kind("pressure"), of_kind("level")
        self.gauged_tanks = np.flatnonzero(np.isin(network.tanks, list(gauge)))
        """Places in `network.tanks`."""
        self.gauges = np.array([gauge[node] for node in network.tanks[self.gauged_tanks]], dtype=np.intp)
        self.fills = len(sensors) + np.arange(len(self.gauges))
        """The channels after the sensors' own, one for each gauged tank."""
        self.probes = Probes.of_sensors(network, sensors)
        self.probes += Probes.of_inflows(network, network.tanks[self.gauged_tanks])
        kinds = np.array([sensor.kind for sensor in sensors] + ["flow"] * len(self.fills))
        self.is_flow, self.is_pressure = np.isin(kinds, ("flow", "demand")), kinds == "pressure"
        self.is_input = np.isin(kinds, ("status", "setting"))
        """These tell the model how to run, and are not compared with it."""
        self.finest: Floats = np.where(self.is_flow, 0.03 * M3H, 0.003)
        """No channel is trusted more finely than this."""
        self.names = [sensor.id for sensor in sensors] + [f"\0{sensors[i].id}" for i in self.gauges]
        self.index = {name: channel for channel, name in enumerate(self.names)}

    def __len__(self) -> int:
        return len(self.probes)

    def of_sensor(self, sensor: int) -> list[int]:
        """Return the channels that rest on a sensor."""
        return [sensor, *self.fills[self.gauges == sensor].tolist()]

    def unit(self, sensor: int) -> Unit:
        """Return the unit in which events show a sensor."""
        quantity = quantity_of(self.sensors[sensor])
        return "m3/h" if quantity is FLOW else "m" if quantity in (PRESSURE, LEVEL) else ""

    def shown(self, sensor: int, value: float) -> float:
        return round(float(value / M3H if self.unit(sensor) == "m3/h" else value), 3)

    def by_name(self, values: Floats) -> dict[str, float]:
        """Return values in a form that outlasts a change of sensors."""
        return {name: value for name, value in zip(self.names, values.tolist(), strict=True) if value}

    def from_names(self, values: dict[str, float]) -> Floats:
        return np.array([values.get(name, 0.0) for name in self.names])
