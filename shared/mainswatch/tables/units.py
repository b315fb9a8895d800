"""The units that sensors report in, and lengths of time."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

from mainswatch.errors import InputError
from mainswatch.network.sensor_kinds import KINDS, Quantity
from mainswatch.network.sensors import Sensor

_WATER_PA_PER_M = 9806.65
ATMOSPHERE_M = 101_325 / _WATER_PA_PER_M
_FOOT_M, _US_GALLON_M3, _IMPERIAL_GALLON_M3, _DAY_S = 0.3048, 0.003785411784, 0.00454609, 86_400

# The trade's own spellings, which Pint lacks or misreads (to it, `ml/d` is millilitres and `mgd` nothing).
# They also spare the usual files Pint's start-up. Each key lists spellings, in lower case without spaces.
_LENGTHS_M = {
    "m metre metres meter meters": 1.0,
    "ft foot feet": _FOOT_M,
    "cm": 0.01,
    "mm": 0.001,
    "in": 0.0254,
}
_HEADS_M = {
    "mh2o mwc mwg mca mce mws mhead": 1.0,
    "fth2o ftwc fthead": _FOOT_M,
    "psi": 0.45359237 * 9.80665 / 0.0254**2 / _WATER_PA_PER_M,
    "bar bars": 1e5 / _WATER_PA_PER_M,
    "mbar hpa": 100 / _WATER_PA_PER_M,
    "pa": 1 / _WATER_PA_PER_M,
    "kpa": 1e3 / _WATER_PA_PER_M,
    "mpa": 1e6 / _WATER_PA_PER_M,
    "kg/cm2 kgf/cm2": 10.0,
}
_FLOWS_M3S = {
    "m3/s cms cumec cumecs": 1.0,
    "m3/min": 1 / 60,
    "m3/h m3/hr m3h cmh": 1 / 3600,
    "m3/d m3/day cmd kl/d": 1 / _DAY_S,
    "l/s l/sec lps": 0.001,
    "l/min lpm": 0.001 / 60,
    "l/h l/hr lph": 0.001 / 3600,
    "ml/d ml/day mld": 1000 / _DAY_S,
    "cfs ft3/s cusec": _FOOT_M**3,
    "gpm usgpm gal/min": _US_GALLON_M3 / 60,
    "gpd gal/d": _US_GALLON_M3 / _DAY_S,
    "mgd usmgd": 1e6 * _US_GALLON_M3 / _DAY_S,
    "igpm": _IMPERIAL_GALLON_M3 / 60,
    "imgd": 1e6 * _IMPERIAL_GALLON_M3 / _DAY_S,
    "afd": 43_560 * _FOOT_M**3 / _DAY_S,
}
_NO_UNIT = "- none unitless dimensionless"
_PERCENT = "% percent pct"
_RATIO = "ratio fraction relative pu /"  # SenML writes a ratio as `/`.


@dataclass(frozen=True)
class _Units:
    spellings: Mapping[str, float]
    examples: str
    for_pint: Mapping[str, float] = field(default_factory=dict)
    """The units that Pint may convert to, each with its own scale."""
    may_be_absolute: bool = False

    @cached_property
    def scales(self) -> dict[str, float]:
        return {name: scale for names, scale in self.spellings.items() for name in names.split()}


_HEAD_FOR_PINT = {"m": 1.0, "Pa": 1 / _WATER_PA_PER_M}
_UNITS: Mapping[Quantity, _Units] = {
    "pressure": _Units(
        _LENGTHS_M | _HEADS_M, "m, ft, psi, bar or kPa (psia or bara if absolute)", _HEAD_FOR_PINT, True
    ),
    "level": _Units(_LENGTHS_M | _HEADS_M, "m, cm or ft above the tank's floor", _HEAD_FOR_PINT, True),
    "flow": _Units(_FLOWS_M3S, "m3/h, L/s, ML/d, gpm, mgd or cfs", {"m**3/s": 1.0}),
    "status": _Units(
        {
            f"{_NO_UNIT} 1 0/1 1/0 on/off off/on open/closed closed/open true/false running/stopped": 1.0,
            "bool boolean binary digital state status": 1.0,
        },
        "on/off, or leave it empty",
    ),
    "speed": _Units(
        {f"{_NO_UNIT} 1 {_RATIO}": 1.0, _PERCENT: 0.01}, "ratio or % of the speed of the pump's curve"
    ),
    "opening": _Units({_PERCENT: 1.0, _RATIO: 100.0}, "% or ratio"),
    "loss coefficient": _Units({f"{_NO_UNIT} 1 k": 1.0}, "K, or leave it empty"),
}
_REFERENCE = re.compile(r"(.+?)[ _,-]*[(\[]?(absolute|abs|a|gauge|gage|g)\.?[)\]]?", re.IGNORECASE)
_NAME = r"[A-Za-zμ][A-Za-z_]{0,30}(?:2O|\^[23])?"
_FOR_PINT = re.compile(rf"{_NAME}(?: ?[/* ] ?{_NAME}){{0,3}}")  # Pint would compute 9**9**9 if asked
_DURATIONS_S = {
    "s sec secs second seconds": 1,
    "m min mins minute minutes": 60,
    "h hr hrs hour hours": 3600,
    "d day days": _DAY_S,
    "w wk week weeks": 7 * _DAY_S,
}
_DURATION_PART = r"(\d{1,12}(?:[.,]\d+)?|\.\d+) *([a-z]+) *"


def to_si(unit: str, quantities: Sequence[Quantity]) -> tuple[float, float]:
    """Return the scale and offset that take a value in `unit` to SI, as the first quantity that it fits."""
    for look_up in (_by_table, _by_pint):
        for quantity in quantities:
            if conversion := _convert(unit, quantity, look_up):
                return conversion
    if len(quantities) > 1:
        raise InputError(f'"{unit}" is not a unit of {", ".join(quantities[:-1])} or {quantities[-1]}.')
    problem = f'"{unit}" is not a unit' if unit else "unit is empty, which is not a unit"
    raise InputError(f"{problem} of {quantities[0]}. Use one such as {_UNITS[quantities[0]].examples}.")


def common_to_si(unit: str, quantity: Quantity) -> tuple[float, float] | None:
    """Like `to_si` for the trade's own spellings only, for text that may not be a unit at all."""
    return _convert(unit, quantity, _by_table)


def is_common_unit(text: str) -> bool:
    return bool(common_to_si(text, "pressure") or common_to_si(text, "flow"))


def quantity_of(sensor: Sensor) -> Quantity:
    """Return what a sensor reads. Where that depends on its element, its unit and scale tell."""
    first, *others = dict.fromkeys(KINDS[sensor.kind].quantities.values())
    for look_up in (_by_table, _by_pint) if others else ():
        for quantity in (first, *others):
            if _convert(sensor.unit, quantity, look_up) == (sensor.scale, sensor.offset):
                return quantity
    return first


def parse_duration(text: str) -> float:
    """Return the seconds in a length of time such as `14d`, `90 min` or `1h30m`."""
    spelt = text.strip().lower()
    if spelt == "0":
        return 0.0
    units_s = {name: seconds for names, seconds in _DURATIONS_S.items() for name in names.split()}
    parts = re.findall(_DURATION_PART, spelt) if re.fullmatch(f"(?:{_DURATION_PART})+", spelt) else []
    if not parts or any(unit not in units_s for _, unit in parts):
        raise InputError(
            f'"{text}" is not a length of time. Give a number and a unit, as in 14d, 6h or 30min.'
        )
    return sum(float(number.replace(",", ".")) * units_s[unit] for number, unit in parts)


def _convert(
    unit: str, quantity: Quantity, look_up: Callable[[str, _Units], float | None]
) -> tuple[float, float] | None:
    unit, units = unicodedata.normalize("NFKC", unit).strip(), _UNITS[quantity]
    if scale := look_up(unit, units):
        return scale, 0.0
    if unit.lower() == "ma":  # a transmitter's milliamperes, not metres absolute
        return None
    if (
        units.may_be_absolute
        and (match := _REFERENCE.fullmatch(unit))
        and (scale := look_up(match[1], units))
    ):
        return scale, -ATMOSPHERE_M if match[2][0] in "aA" else 0.0
    return None


def _by_table(unit: str, units: _Units) -> float | None:
    return units.scales.get(re.sub(r"[\s^*._]", "", unit.lower()) or "-")


def _by_pint(unit: str, units: _Units) -> float | None:
    unit = re.sub(r"(?<=[a-z])(?:\*\*)?([23])\b", r"^\1", unit)
    if not units.for_pint or not _FOR_PINT.fullmatch(unit):
        return None
    import pint

    try:
        quantity = _registry().Quantity(1.0, unit)
    except (pint.PintError, ValueError, TypeError):
        return None
    for target, scale in units.for_pint.items():
        if quantity.is_compatible_with(target):
            return float(quantity.m_as(target)) * scale
    return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
