"""Warns of sensors that read far from the model, as a wrong unit or a wrong junction makes them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.network.model import Network
from mainswatch.network.quantities import ATMOSPHERE_M, FLOW, LEVEL, OPENING, PRESSURE, SPEED
from mainswatch.network.running import solved_times_s
from mainswatch.network.sensor_kinds import KINDS, quantity_of
from mainswatch.network.sensors import Readings, Sensor
from mainswatch.network.toolkit import EpanetError, LinkValue, NodeValue, Option, Project, Time

_DAY_S = 86_400
_PRESSURE_SLACK_M = 5.0  # Half an atmosphere, and more than a usable model's error.
_FLOW_FACTOR = 2.5  # A day's swing is less, and L/s taken for m³/h is 3.6.
_SMALL_FLOW_M3S = 0.001
_METRES = 2.0  # EPANET's code for this unit of pressure
_SETTING_FACTOR = 10.0  # Operators move a setting far, but a ratio taken for a percentage is 100.
_LIKELY_UNITS = {
    PRESSURE: ("m", "bar", "psi", "kPa", "ft", "MPa", "mbar"),
    LEVEL: ("m", "ft", "cm", "mm"),
    FLOW: ("m3/h", "L/s", "gpm", "m3/s", "m3/d", "ML/d"),
    SPEED: ("ratio", "%"),
    OPENING: ("%", "ratio"),
}


@dataclass(frozen=True, eq=False)
class _ModelDay:
    """What the sensors would read (a column each) at the model's times, in SI."""

    values: Floats
    lasts_s: Floats
    peak_demand_m3s: float
    """Of the whole network."""
    full_m: Floats
    """The highest level of each node that is a tank."""


@dataclass(frozen=True, eq=False)
class _Comparison:
    network: Network
    day: _ModelDay
    sensor: Sensor
    values: Floats
    modelled: Floats

    @property
    def site(self) -> str:
        kind = KINDS[self.sensor.kind]
        return kind.element_type(self.network, self.sensor.element)


def compare_with_model(network: Network, sensors: Sequence[Sensor], readings: Readings) -> list[str]:
    """Return a warning for each sensor whose usual reading is far from a day of the model's values."""
    if network.is_empty:
        return []
    day, warnings = _model_day(network, sensors), []
    for index, sensor in enumerate(sensors if len(day.values) else ()):
        values = readings.value[readings.sensor == index]
        compare = _COMPARISONS[KINDS[sensor.kind].modelled_by.name]
        if len(values) and (
            found := compare(_Comparison(network, day, sensor, values, day.values[:, index]))
        ):
            warnings.append(f"Sensor {sensor.id} is far from the model: {found}")
    return warnings


def _model_day(network: Network, sensors: Sequence[Sensor]) -> _ModelDay:
    project = Project(network.inp)
    units, kinds = project.units, [KINDS[sensor.kind] for sensor in sensors]
    # EPANET numbers the results of nodes and of links alike, so they go by name.
    results = {kind.modelled_by.name: kind.modelled_by for kind in KINDS.values()}
    places = [
        (k.modelled_by.name, k.element_ids(network)[s.element]) for k, s in zip(kinds, sensors, strict=True)
    ]
    project.call("setoption", Option.PRESSURE_UNITS, _METRES)  # for the valves' settings
    project.set_time(Time.DURATION, _DAY_S)
    times_s, rows, demands = [], [], [0.0]
    with suppress(EpanetError):  # The hours before EPANET gives up will do.
        for now_s in solved_times_s(project):
            now = {
                name: project.link_values(one) if isinstance(one, LinkValue) else project.node_values(one)
                for name, one in results.items()
            }
            rows.append([now[name][element] for name, element in places])
            demands.append(now[NodeValue.DEMAND_FLOW.name][network.junctions].clip(min=0).sum())
            times_s.append(now_s)
    full_m = project.node_values(NodeValue.MAX_LEVEL) * units.length_m
    project.close()
    values = np.array(rows, float).reshape(len(rows), len(sensors))
    for column, kind, sensor in zip(values.T, kinds, sensors, strict=True):
        if kind.modelled_by is NodeValue.HEAD:
            column[:] = column * units.length_m - _datum_m(network, sensor)
        elif quantity_of(sensor) is FLOW:
            column *= units.flow_m3s
    lasts_s = np.diff(np.array([*times_s, max(times_s, default=0) + 1], float))
    return _ModelDay(values, lasts_s, max(demands) * units.flow_m3s, full_m)


def _datum_m(network: Network, sensor: Sensor) -> float:
    ground_m = float(network.elevation_m[network.node_index[sensor.element]])
    return ground_m if sensor.elevation_m is None else sensor.elevation_m


def _likely_scales(sensor: Sensor) -> dict[str, float]:
    quantity = quantity_of(sensor)
    return {unit: quantity.to_si(unit)[0] for unit in _LIKELY_UNITS.get(quantity, ())}


def _head_warning(one: _Comparison) -> str:
    sensor, site, usual_m = one.sensor, one.site, float(np.median(one.values))
    if quantity_of(sensor) is LEVEL:
        low_m, high_m = 0.0, one.day.full_m[one.network.node_index[sensor.element]]
        slack_m = 0.2 * high_m
    else:
        low_m, high_m = np.quantile(
            one.modelled, [0.25, 0.75], weights=one.day.lasts_s, method="inverted_cdf"
        )
        slack_m = _PRESSURE_SLACK_M
    problem = _outside(one, usual_m, (low_m, high_m), slack_m, _datum_m(one.network, sensor))
    elevation = f"that {site}'s elevation" if sensor.elevation_m is None else "its elevation_m"
    return problem and f"{problem} Check its unit ({sensor.unit}), its {site} and {elevation}."


def _outside(
    one: _Comparison, usual_m: float, span_m: tuple[float, float], slack_m: float, datum_m: float
) -> str:
    """Describe a head that lies outside the model's span, with the mistakes that would explain it."""
    sensor, (low_m, high_m) = one.sensor, span_m

    def miss_m(value_m: float) -> float:
        return max(low_m - value_m, value_m - high_m, 0.0)

    if miss_m(usual_m) <= slack_m:
        return ""
    reported = (usual_m - sensor.offset) / sensor.scale
    guesses = {f"if its unit were {unit}": reported * m for unit, m in _likely_scales(sensor).items()}
    guesses["if the elevation were taken off"] = usual_m - datum_m
    if quantity_of(sensor) is PRESSURE and sensor.offset:
        guesses["if it were gauge pressure, not absolute"] = usual_m - sensor.offset
    elif quantity_of(sensor) is PRESSURE:
        guesses[f'if it were absolute pressure (unit "{sensor.unit} abs")'] = usual_m - ATMOSPHERE_M
    fitting = [guess for guess, value_m in guesses.items() if miss_m(value_m) <= slack_m / 2 and reported]
    fitting.sort(key=lambda guess: abs(guesses[guess] - (low_m + high_m) / 2))
    hint = f" It would fit {', or '.join(fitting[:2])}." if fitting else ""
    span = " to ".join(dict.fromkeys((f"{low_m:.1f}", f"{high_m:.1f}")))
    return f"it reads about {usual_m:.1f} m, and {one.site} {sensor.element} has {span} m.{hint}"


def _unit_hint(sensor: Sensor, measured: float, modelled: float) -> str:
    ratios = {
        u: measured / sensor.scale * si / max(modelled, 1e-12) for u, si in _likely_scales(sensor).items()
    }
    fitting = [unit for unit, ratio in ratios.items() if 1 / 1.5 < ratio < 1.5]
    return f" It would fit if its unit were {' or '.join(fitting)}." if fitting else ""


def _flow_warning(one: _Comparison) -> str:
    sensor, values, modelled = one.sensor, one.values, one.modelled
    # Peaks are compared, because a pump may run for more of the day than the model has it.
    peak, model_peak = float(np.quantile(np.abs(values), 0.95)), float(np.abs(modelled).max())
    if max(peak, model_peak) < _SMALL_FLOW_M3S:
        return ""
    # A link may be idle nearly always, as to a full tank, so it reads too little only if it always does.
    if peak > model_peak * _FLOW_FACTOR or np.abs(values).max() < model_peak / _FLOW_FACTOR:
        hint = _unit_hint(sensor, peak, model_peak)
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


def _status_warning(one: _Comparison) -> str:
    # A pump's hours differ from the model's, so only a link that never changes can be compared.
    is_open, open_in_model = one.values >= 0.5, one.modelled > 0
    if not ((is_open.all() and not open_in_model.any()) or (open_in_model.all() and not is_open.any())):
        return ""
    return (
        f"it always reads {int(is_open[0])}, and {one.site} {one.sensor.element} is always "
        f"{'open' if open_in_model[0] else 'closed'}. Check its link, and that 1 means running or open."
    )


def _setting_warning(one: _Comparison) -> str:
    # A stopped pump has the setting 0, and so has a valve that is held open or shut.
    sensor, values, modelled = one.sensor, one.values[one.values > 0], one.modelled[one.modelled > 0]
    if not len(values) or not len(modelled):
        return ""
    quantity, usual, in_model = quantity_of(sensor), float(np.median(values)), float(np.median(modelled))
    advice = f" Check its unit ({sensor.unit or 'none'}), its link and the model's setting."
    if quantity is PRESSURE:
        problem = _outside(one, usual, (modelled.min(), modelled.max()), _PRESSURE_SLACK_M, datum_m=0.0)
        return problem and problem + advice
    factor = _FLOW_FACTOR if quantity is FLOW else _SETTING_FACTOR
    if modelled.min() / factor <= usual <= modelled.max() * factor:
        return ""
    read, set_to = (f"{(value / sensor.scale):.4g} {sensor.unit}".strip() for value in (usual, in_model))
    hint = _unit_hint(sensor, usual, in_model)
    return f"it reads about {read}, and {one.site} {sensor.element} is set to {set_to}.{hint}{advice}"


def _demand_warning(one: _Comparison) -> str:
    # The model may lump a customer with others or lack it, so its junction's demand is no test.
    sensor, peak = one.sensor, float(np.quantile(one.values, 0.95))
    if peak > max(one.day.peak_demand_m3s, _SMALL_FLOW_M3S):
        return (
            f"it reads up to about {peak * 3600:.4g} m³/h, and all the junctions together draw up to "
            f"{one.day.peak_demand_m3s * 3600:.4g} m³/h.{_unit_hint(sensor, peak, one.modelled.max())} "
            f"Check its unit ({sensor.unit}), and that it gives a flow and not a running total."
        )
    if np.median(one.values) < 0 <= one.modelled.min():
        return f"it is mostly negative, and junction {sensor.element} supplies no water. Change its sign."
    return ""


_COMPARISONS: dict[str, Callable[[_Comparison], str]] = {
    NodeValue.HEAD.name: _head_warning,
    NodeValue.DEMAND_FLOW.name: _demand_warning,
    LinkValue.FLOW.name: _flow_warning,
    LinkValue.STATUS.name: _status_warning,
    LinkValue.SETTING.name: _setting_warning,
}
