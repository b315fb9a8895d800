"""Times, as EPANET spells them and as people do."""

import re

_TIME = re.compile(r"\+?((?:\d+\.?\d*|\.\d+)(?:E[+-]?\d\d?)?(?::\d+\.?\d*){0,2}):? ?([A-Z.()]*)", re.ASCII)
_UNITS = {
    "SEC": r"S|SEC.*",
    "MIN": r"M|MIN.*",
    "HOURS": r"H|HRS?|HOU.*",
    "DAYS": r"D|DAY.*",
    "AM": r"AM.*",
    "PM": r"PM.*",
    "": r"",
}
_PER_HOUR = {"SEC": 3600, "MIN": 60, "DAYS": 1 / 24}
MAX_YEARS = 60  # EPANET counts seconds in a C long, which may have 32 bits


def spell_time(text: str) -> str | None:
    """Return the time as EPANET reads it, such as `15 MIN`, or None if it is no time."""
    match = _TIME.fullmatch(text.upper().replace(",", "."))
    if not match or len(match[1]) > 30:
        return None
    clock, spelt_unit = match[1], re.sub(r"[.()]", "", match[2])
    unit = next((unit for unit, names in _UNITS.items() if re.fullmatch(names, spelt_unit)), None)
    if unit is None or (":" in clock and unit in _PER_HOUR):
        return None
    if unit == "HOURS" or (unit == "PM" and 13 <= hours(clock) < 24):
        return clock if hours(clock) <= MAX_YEARS * 8766 else None
    time = f"{clock} {unit}".strip()
    return (
        time if hours(clock) < 13 or (unit not in ("AM", "PM") and hours(time) <= MAX_YEARS * 8766) else None
    )


def hours(time: str) -> float:
    """Return the hours in a time that `spell_time` gave."""
    clock, _, unit = time.partition(" ")
    value = sum(
        float(part) / per_hour for part, per_hour in zip(clock.split(":"), (1, 60, 3600), strict=False)
    )
    if unit in ("AM", "PM"):
        return value % 12 + 12 * (unit == "PM")
    return value / _PER_HOUR.get(unit, 1)
