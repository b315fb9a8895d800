"""Units and lengths of time, as tables and options write them."""

import re

from mainswatch.errors import InputError
from mainswatch.network.quantities import FLOW, PRESSURE

_DURATIONS_S = {
    "s sec secs second seconds": 1,
    "m min mins minute minutes": 60,
    "h hr hrs hour hours": 3600,
    "d day days": 86_400,
    "w wk week weeks": 7 * 86_400,
}
_DURATION_PART = r"(\d{1,12}(?:[.,]\d+)?|\.\d+) *([a-z]+) *"


def is_common_unit(text: str) -> bool:
    return bool(PRESSURE.common_to_si(text) or FLOW.common_to_si(text))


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
