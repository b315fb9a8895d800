"""The quantities that sensors read: their units, their limits, and how they are shown."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Literal

from mainswatch.errors import InputError

QuantityName = Literal[
    "pressure", "level", "flow", "volume", "status", "speed", "opening", "loss coefficient"
]
Conversion = tuple[float, float]
"""A scale and an offset."""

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
_VOLUMES_M3 = {
    "m3 kl": 1.0,
    "l litre litres liter liters": 0.001,
    "ml megalitre megalitres": 1000.0,
    "ft3 cf": _FOOT_M**3,
    "ccf hcf": 100 * _FOOT_M**3,
    "gal usgal gallon gallons": _US_GALLON_M3,
    "kgal": 1000 * _US_GALLON_M3,
    "mg mgal": 1e6 * _US_GALLON_M3,
    "igal impgal": _IMPERIAL_GALLON_M3,
}
_PERCENT = "% percent pct"
_RATIO = "ratio fraction relative pu /"  # SenML writes a ratio as `/`.
_NO_UNIT = "- 1 none unitless dimensionless"
_STATES = (
    ("on", "off"),
    ("open", "closed"),
    ("opened", "shut"),
    ("true", "false"),
    ("running", "stopped"),
    ("run", "stop"),
)
_REFERENCE = re.compile(r"(.+?)[ _,-]*[(\[]?(absolute|abs|a|gauge|gage|g)\.?[)\]]?", re.IGNORECASE)
_NAME = r"[A-Za-zμ][A-Za-z_]{0,30}(?:2O|\^[23])?"
_FOR_PINT = re.compile(rf"{_NAME}(?: ?[/* ] ?{_NAME}){{0,3}}")  # Pint would compute 9**9**9 if asked


@dataclass(frozen=True, eq=False)
class Quantity:
    name: QuantityName
    units: Mapping[str, float]
    """What one of each unit is in SI. Each key lists spellings, and `-` stands for an empty unit."""
    examples: str
    shown_unit: Literal["m", "m3/h", ""] = ""
    """The unit of events and of the API."""
    shown_per_si: float = 1.0
    pint_units: Mapping[str, float] = field(default_factory=dict)
    """For other spellings: the units that Pint may convert to, and what one of each is in SI."""
    may_be_absolute: bool = False
    limits: tuple[float, float] = (-math.inf, math.inf)
    """In SI. A value beyond them is a code or has the wrong unit, and is not stored."""
    words: Mapping[str, float] = field(default_factory=dict)
    """What may be written in place of a number, in lower case."""

    def to_si(self, unit: str) -> Conversion:
        """Return the scale and offset that take a value in `unit` to SI."""
        return first_to_si(unit, [self])

    def common_to_si(self, unit: str) -> Conversion | None:
        """Like `to_si` for the trade's own spellings only, for text that may not be a unit at all."""
        return _convert(unit, self, _by_table) if unit else None

    def value_of(self, word: str) -> float | None:
        return self.words.get(word.strip().casefold())

    @cached_property
    def scales(self) -> dict[str, float]:
        return {name: scale for names, scale in self.units.items() for name in names.split()}


_HEAD_IN_PINT = {"m": 1.0, "Pa": 1 / _WATER_PA_PER_M}
PRESSURE = Quantity(
    "pressure",
    _LENGTHS_M | _HEADS_M,
    "m, ft, psi, bar or kPa (psia or bara if absolute)",
    shown_unit="m",
    pint_units=_HEAD_IN_PINT,
    may_be_absolute=True,
)
LEVEL = Quantity(
    "level",
    _LENGTHS_M | _HEADS_M,
    "m, cm or ft above the tank's floor",
    shown_unit="m",
    pint_units=_HEAD_IN_PINT,
    may_be_absolute=True,
)
FLOW = Quantity(
    "flow",
    _FLOWS_M3S,
    "m3/h, L/s, ML/d, gpm, mgd or cfs",
    shown_unit="m3/h",
    shown_per_si=3600.0,
    pint_units={"m**3/s": 1.0},
)
VOLUME = Quantity("volume", _VOLUMES_M3, "m3, L, ML, gal or ft3")
"""A totaliser's running total. It is turned into a flow before anything is judged or shown."""
STATUS = Quantity(
    "status",
    {f"{_NO_UNIT} bool boolean binary digital state status": 1.0}
    | {f"{on}/{off} {off}/{on}": 1.0 for on, off in (("1", "0"), *_STATES)},
    "on/off, or leave it empty",
    limits=(0.0, 1.0),  # A historian's mean over an interval lies between the two.
    words={word: value for pair in _STATES for word, value in zip(pair, (1.0, 0.0), strict=True)},
)
SPEED = Quantity(
    "speed",
    {f"{_NO_UNIT} {_RATIO}": 1.0, _PERCENT: 0.01},
    "ratio or %, of the speed that the pump's curve is for",
    limits=(0.0, 3.0),
)
OPENING = Quantity("opening", {_PERCENT: 1.0, _RATIO: 100.0}, "% or ratio", limits=(0.0, 100.0))
LOSS_COEFFICIENT = Quantity("loss coefficient", {"k": 1.0}, "K", limits=(0.0, math.inf))


def first_to_si(unit: str, quantities: Sequence[Quantity]) -> Conversion:
    """Convert a unit as the first of these quantities that has it."""
    for look_up in (_by_table, _by_pint):
        for quantity in quantities:
            if conversion := _convert(unit, quantity, look_up):
                return conversion
    *others, last = (quantity for quantity in quantities if quantity is not VOLUME or len(quantities) == 1)
    problem = f'"{unit}" is not a unit' if unit else "unit is empty, which is not a unit"
    if others:
        raise InputError(f"{problem} of {', '.join(other.name for other in others)} or {last.name}.")
    total = f" A totaliser has one such as {VOLUME.examples}." * (last is not VOLUME and VOLUME in quantities)
    raise InputError(f"{problem} of {last.name}. Use one such as {last.examples}.{total}")


def converted_as(unit: str, conversion: Conversion, quantities: Sequence[Quantity]) -> Quantity | None:
    """Return the first of these quantities that gives a unit this scale and offset."""
    tried = ((quantity, look_up) for look_up in (_by_table, _by_pint) for quantity in quantities)
    return next((one for one, look_up in tried if _convert(unit, one, look_up) == conversion), None)


def _convert(
    unit: str, quantity: Quantity, look_up: Callable[[str, Quantity], float | None]
) -> Conversion | None:
    unit = unicodedata.normalize("NFKC", unit).strip()
    if scale := look_up(unit, quantity):
        return scale, 0.0
    if unit.lower() == "ma":  # a transmitter's milliamperes, not metres absolute
        return None
    if (
        quantity.may_be_absolute
        and (match := _REFERENCE.fullmatch(unit))
        and (scale := look_up(match[1], quantity))
    ):
        return scale, -ATMOSPHERE_M if match[2][0] in "aA" else 0.0
    return None


def _by_table(unit: str, quantity: Quantity) -> float | None:
    return quantity.scales.get(re.sub(r"[\s^*._]", "", unit.lower()) or "-")


def _by_pint(unit: str, quantity: Quantity) -> float | None:
    unit = re.sub(r"(?<=[a-z])(?:\*\*)?([23])\b", r"^\1", unit)
    if not quantity.pint_units or not _FOR_PINT.fullmatch(unit):
        return None
    import pint

    try:
        one = _registry().Quantity(1.0, unit)
    except (pint.PintError, ValueError, TypeError):
        return None
    for target, scale in quantity.pint_units.items():
        if one.is_compatible_with(target):
            return float(one.m_as(target)) * scale
    return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
