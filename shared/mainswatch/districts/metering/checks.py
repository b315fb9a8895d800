"""Warnings about a district's sensors and readings, before anything is judged by them."""

from collections.abc import Sequence

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.districts.clock import HOUR_S, LONGEST_INTERVAL_S
from mainswatch.districts.metering.totalisers import Totalisers, as_rate
from mainswatch.network import Network, Readings, Sensor, compare_with_model

_FEWEST = 24


def check_sensors(network: Network, sensors: Sequence[Sensor]) -> list[str]:
    return [
        f"Sensor {sensor.id} has no area_m2, so its tank's area is learned from the readings. "
        "Give it in the sensors file for a truer water balance."
        for sensor in sensors
        if network.is_empty and sensor.kind == "level" and sensor.area_m2 is None
    ]


def check_readings(network: Network, sensors: Sequence[Sensor], readings: Readings) -> list[str]:
    """Include what `check_sensors` says, and how the readings differ from the model if there is one."""
    warnings, rates = check_sensors(network, sensors), Totalisers(sensors).to_rates(readings)
    net_m3s = 0.0
    for place, sensor in enumerate(sensors):
        if sensor.kind in ("flow", "demand"):
            own = readings.sensor == place
            problem = _meter_problem(
                sensor,
                readings.time_s[own],
                readings.value[own],
                network.is_empty and sensor.element == "inlet",
            )
            warnings += [f"Sensor {sensor.id} {problem}"] * bool(problem)
            if len(flows := rates.value[rates.sensor == place]):
                usual = float(np.clip(flows, *np.quantile(flows, [0.01, 0.99])).mean())
                net_m3s += usual if sensor.element == "inlet" else -usual
    if not network.is_empty:
        return warnings + compare_with_model(network, [as_rate(sensor) for sensor in sensors], rates)
    if net_m3s < 0:
        warnings.append(
            f"On average {-net_m3s * HOUR_S:.3g} m³/h more leaves the district than enters it. "
            "Check the meters' units and directions, and that every inlet is in the sensors file."
        )
    return warnings


def _meter_problem(sensor: Sensor, time_s: Floats, values: Floats, is_needed: bool) -> str:
    if not len(values):
        if is_needed:
            return "has no readings, so the net inflow is not known and no leak can be seen."
        return "has no readings, so its water counts as use or leakage." * (sensor.element in ("", "outlet"))
    if len(values) < _FEWEST:
        return ""
    steps, is_totaliser = np.diff(values), as_rate(sensor) != sensor
    if not is_totaliser and (steps < 0).mean() < 0.01 and (steps > 0).mean() > 0.5:
        return "only ever rises, as a totaliser does. If it is one, give it a unit of volume, such as m3."
    if is_totaliser and (steps < 0).mean() > 0.3 and np.median(values) < 10 * np.ptp(values):
        return (
            "falls as often as it rises, so it may not be a running total. "
            "If each reading is one interval's volume, give it a unit of flow instead."
        )
    if (is_needed or is_totaliser or sensor.element in ("", "outlet")) and (
        interval_s := float(np.median(np.diff(time_s)))
    ) > LONGEST_INTERVAL_S:
        return (
            f"is read every {interval_s / HOUR_S:.3g} h, which is too seldom to show night flow or a burst."
        )
    return ""
