"""Warns of sensors that read far from the model, as a wrong unit or a wrong junction makes them."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.network.model import Network
from mainswatch.network.running import pressures_m, solved_times_s
from mainswatch.network.sensors import Readings, Sensor
from mainswatch.network.toolkit import EpanetError, LinkValue, NodeValue, Project, Time

_DAY_S = 86_400
_PRESSURE_SLACK_M = 5.0  # Half an atmosphere, and more than a usable model's error.
_FLOW_FACTOR = 2.5  # A day's swing is less, and L/s taken for m³/h is 3.6.
_SMALL_FLOW_M3S = 0.001
_ATMOSPHERE_M = 10.33
# Only to suggest a unit, so three figures do.
_LIKELY_UNITS = {
    "pressure": {
        "m": 1.0,
        "bar": 10.2,
        "psi": 0.703,
        "kPa": 0.102,
        "ft": 0.305,
        "MPa": 102.0,
        "mbar": 0.0102,
    },
    "level": {"m": 1.0, "ft": 0.305, "cm": 0.01, "mm": 0.001},
    "flow": {"m3/h": 2.78e-4, "L/s": 1e-3, "gpm": 6.31e-5, "m3/s": 1.0, "m3/d": 1.16e-5, "ML/d": 0.0116},
}


def compare_with_model(network: Network, sensors: Sequence[Sensor], readings: Readings) -> list[str]:
    """Return a warning for each sensor whose usual reading is far from a day of the model's values."""
    project = Project(network.inp)
    modelled, weights_s = _model_day(project, network, sensors)
    full_m = project.node_values(NodeValue.MAX_LEVEL) * project.units.length_m
    project.close()
    warnings = []
    for index, sensor in enumerate(sensors if len(modelled) else ()):
        values = readings.value[readings.sensor == index]
        if not len(values):
            continue
        low, high = np.quantile(modelled[:, index], [0.25, 0.75], weights=weights_s, method="inverted_cdf")
        if sensor.kind == "flow":
            warning = _flow_warning(sensor, values, modelled[:, index])
        else:
            node = network.node_index[sensor.element]
            low, high = (0.0, full_m[node]) if sensor.kind == "level" else (low, high)
            warning = _head_warning(sensor, float(np.median(values)), low, high, network.elevation_m[node])
        if warning:
            warnings.append(f"Sensor {sensor.id} is far from the model: {warning}")
    return warnings


def _model_day(project: Project, network: Network, sensors: Sequence[Sensor]) -> tuple[Floats, Floats]:
    """Return what the sensors would read at each of the model's times, and how long each time lasts."""
    nodes = len(network.node_ids)
    places = [
        nodes + network.link_index[s.element] if s.kind == "flow" else network.node_index[s.element]
        for s in sensors
    ]
    project.set_time(Time.DURATION, _DAY_S)
    times_s, rows = [], []
    with suppress(EpanetError):  # The hours before EPANET gives up will do.
        for now_s in solved_times_s(project):
            flows_m3s = project.link_values(LinkValue.FLOW) * project.units.flow_m3s
            rows.append(np.concatenate([pressures_m(project, network), flows_m3s])[places])
            times_s.append(now_s)
    return np.array(rows), np.diff(np.array([*times_s, max(times_s, default=0) + 1], float))


def _head_warning(sensor: Sensor, usual_m: float, low_m: float, high_m: float, elevation_m: float) -> str:
    slack_m = _PRESSURE_SLACK_M if sensor.kind == "pressure" else 0.2 * high_m

    def miss_m(value_m: float) -> float:
        return max(low_m - value_m, value_m - high_m, 0.0)

    if miss_m(usual_m) <= slack_m:
        return ""
    reported = (usual_m - sensor.offset) / sensor.scale
    guesses = {f"if its unit were {unit}": reported * m for unit, m in _LIKELY_UNITS[sensor.kind].items()}
    guesses["if the elevation were taken off"] = usual_m - elevation_m
    if sensor.kind == "pressure" and sensor.offset:
        guesses["if it were gauge pressure, not absolute"] = usual_m - sensor.offset
    elif sensor.kind == "pressure":
        guesses[f'if it were absolute pressure (unit "{sensor.unit} abs")'] = usual_m - _ATMOSPHERE_M
    fitting = [guess for guess, value_m in guesses.items() if miss_m(value_m) <= slack_m / 2 and reported]
    fitting.sort(key=lambda guess: abs(guesses[guess] - (low_m + high_m) / 2))
    hint = f" It would fit {', or '.join(fitting[:2])}." if fitting else ""
    site = "junction" if sensor.kind == "pressure" else "tank"
    span = " to ".join(dict.fromkeys((f"{low_m:.1f}", f"{high_m:.1f}")))
    return (
        f"it reads about {usual_m:.1f} m, and {site} {sensor.element} has {span} m."
        f"{hint} Check its unit ({sensor.unit}), its {site} and that {site}'s elevation."
    )


def _flow_warning(sensor: Sensor, values: Floats, modelled: Floats) -> str:
    # Peaks are compared, because a pump may run for more of the day than the model has it.
    peak, model_peak = float(np.quantile(np.abs(values), 0.95)), float(np.abs(modelled).max())
    if max(peak, model_peak) < _SMALL_FLOW_M3S:
        return ""
    # A link may be idle nearly always, as to a full tank, so it reads too little only if it always does.
    if peak > model_peak * _FLOW_FACTOR or np.abs(values).max() < model_peak / _FLOW_FACTOR:
        ratios = {
            unit: peak / sensor.scale * m3s / max(model_peak, 1e-12)
            for unit, m3s in _LIKELY_UNITS["flow"].items()
        }
        fitting = [unit for unit, ratio in ratios.items() if 1 / 1.5 < ratio < 1.5]
        hint = f" It would fit if its unit were {' or '.join(fitting)}." if fitting else ""
        return (
            f"it reads up to about {peak * 3600:.4g} m³/h, and link {sensor.element} carries up to "
            f"{model_peak * 3600:.4g} m³/h.{hint} Check its unit ({sensor.unit}) and its link."
        )
    if np.mean(values) * np.mean(modelled) < -0.1 * peak * model_peak:
        return (
            f"its flow runs against that in link {sensor.element}, which counts from the link's first node "
            "to its second. Swap the link's nodes, or change the readings' sign."
        )
    return ""
