"""What each kind of sensor measures, and how it errs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch import InputError
from mainswatch.arrays import Floats
from mainswatch.network import Network, NodeKind, Sensor
from mainswatch.network.sensors import SensorKind
from mainswatch_simulators.hydraulics.demand import HOUR_S
from mainswatch_simulators.hydraulics.true_network import TrueNetwork


@dataclass(frozen=True)
class Kind:
    true_values: Callable[[TrueNetwork], Floats]
    """At every node or every link, in SI."""
    on_link: bool
    full_scale: float
    usual_shift: float
    usual_drift_per_day: float
    is_meter: bool = False
    """Its errors are shares of the value."""
    is_exact: bool = False
    """It comes from a controller, with no noise."""


KINDS: dict[SensorKind, Kind] = {
    "pressure": Kind(TrueNetwork.pressures_m, False, 999.9, 1.0, 0.3),
    "level": Kind(TrueNetwork.pressures_m, False, 999.9, 0.5, 0.15),
    "flow": Kind(TrueNetwork.flows_m3s, True, 999_999 / HOUR_S, 0.2, 0.05, is_meter=True),
    "demand": Kind(TrueNetwork.demands_m3s, False, 999_999 / HOUR_S, 0.2, 0.05, is_meter=True),
    "status": Kind(lambda truth: truth.is_open().astype(float), True, 999.9, 1.0, 0.3, is_exact=True),
    "setting": Kind(TrueNetwork.settings, True, 999.9, 0.2, 0.05, is_meter=True, is_exact=True),
}


class TrueValues:
    """Picks what a fleet's sensors would read if they were perfect."""

    def __init__(self, network: Network, sensors: Sequence[Sensor]) -> None:
        self._elements = np.array([_element(network, sensor) for sensor in sensors], dtype=int)
        quantities = [KINDS[sensor.kind].true_values for sensor in sensors]
        self._columns = {one: np.flatnonzero([other is one for other in quantities]) for one in {*quantities}}
        self.gauged_nodes = self._elements[np.flatnonzero([sensor.kind == "pressure" for sensor in sensors])]
        surveyed = [sensor.kind == "pressure" and sensor.elevation_m is not None for sensor in sensors]
        self._surveyed = np.flatnonzero(surveyed)
        self._gauge_m = np.array(
            [sensors[column].elevation_m for column in self._surveyed.tolist()], dtype=float
        )

    def read(self, truth: TrueNetwork) -> Floats:
        values = np.empty(len(self._elements))
        for quantity, columns in self._columns.items():
            values[columns] = quantity(truth)[self._elements[columns]]
        if len(self._surveyed):
            values[self._surveyed] = truth.heads_m()[self._elements[self._surveyed]] - self._gauge_m
        return values


def _element(network: Network, sensor: Sensor) -> int:
    element = (network.link_index if KINDS[sensor.kind].on_link else network.node_index).get(sensor.element)
    if element is None:
        raise InputError(
            f"sensor {sensor.id}: {network.name} has no {sensor.element!r} at which to read a "
            f"{sensor.kind}. Give an id from the model."
        )
    if sensor.kind == "demand" and network.node_kind[element] != NodeKind.JUNCTION:
        raise InputError(f"sensor {sensor.id}: {sensor.element!r} has no demand. Give the id of a junction.")
    return element
