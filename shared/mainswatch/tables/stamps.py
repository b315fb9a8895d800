"""One cell's date, time of day and zone, in the ways that they are written."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from mainswatch.tables.rows import clean

SECOND_US = 1_000_000
DAY_US = 86_400 * SECOND_US
_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH_DAYS = 25_569
_EXCEL_DAYS = (
    32_874,
    73_050,
)  # 1990 to 2099, narrow so that a counter or an elapsed time is not taken for one
_UNIX_S = (6e8, 4.1e9)
# English, German, French, Spanish, Italian, Dutch and Portuguese, by their first letters.
_MONTHS = (
    "jan|jän|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_NUMERIC_DATE = re.compile(r"(\d{1,4}) ?([-/.年년 ]) ?(\d\d?) ?[-/.月월 ] ?(\d{1,4})[.日일]?", re.ASCII)
_NAMED_DATE = re.compile(r"\d+|(?<!\d)(?:de|of)\b|(?<=\d)(?:st|nd|rd|th)\b|[^\W\d]+")
_ZONE = r"(?: ?(?P<zone>z|(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?|[a-z]{3,4})(?: [a-z]{3,4}| ?\(.*\)|\[.*\])?)?"
_CLOCK = re.compile(
    r"(?P<h>\d\d?)(?:[:.h](?P<m>\d\d?)(?:[:.](?P<s>\d\d?)(?:[.,:](?P<f>\d+))?)?|(?= ?[ap]))"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)?" + _ZONE,
    re.ASCII,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _-]?(\d\d)(\d\d)(\d\d)?(z|[+-][\d:]+)?)?", re.ASCII)
_CLOCK_START = re.compile(r"(?:^|[ ,t_-]+|(?<=\d{4}):)(?=\d\d?(?:[:h]\d| ?[ap]\.?m))|[ ,t]+(?=\d\d?\.\d\d\b)")
_YEAR_LAST = re.compile(r"^([a-z ]+ \d\d?) (\d\d:.*) (\d{4})$")  # as in Mon Mar 25 14:05:00 UTC 2024
_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e\+?\d\d?)?", re.ASCII)


class Day(NamedTuple):
    """A date's three numbers as they are written."""

    first: int
    second: int
    third: int
    form: str
    """`ymd` if the order is known; otherwise the separator, and `yy` if the year has two digits."""


class Stamp(NamedTuple):
    day: Day | None
    clock_us: int | None
    zone: str = ""


def parse_stamp(cell: str) -> Stamp | None:
    """Return the parts of a date, a time of day, or both; None if the cell is neither."""
    # Most cells are a day and a time of day that many others share, and so have been read before.
    day_text, _, clock_text = cell.lower().partition(" " if " " in cell else "t")
    if (
        ":" in clock_text
        and len(cell) < 80
        and (usual := _parse_day(day_text))
        and (clock := _parse_clock(clock_text))
    ):
        return Stamp(usual, *clock)
    text = " ".join(clean(cell).lower().split())
    if not 0 < len(text) < 80:
        return None
    text = _YEAR_LAST.sub(r"\1 \3 \2", text)
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("")
        text = f"{year}-{month}-{day}" + f" {hour}:{minute}:{second or 0}{zone}" * bool(hour)
    elif _NUMBER.fullmatch(number := text.replace(",", ".")):
        return _from_number(number)
    if day_only := _parse_day(text):
        return Stamp(day_only, None)
    for split in _CLOCK_START.finditer(text):
        day_text, clock = text[: split.start()], _parse_clock(text[split.end() :])
        if clock and (not day_text or _parse_day(day_text)):
            return Stamp(_parse_day(day_text), *clock)
    return None


def days_since_1970(year: int, month: int, day: int) -> int | None:
    try:
        return date(year, month, day).toordinal() - _EPOCH if 1900 < year < 2200 else None
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def _parse_day(text: str) -> Day | None:
    text = _WEEKDAY.sub("", text)
    if match := _NUMERIC_DATE.fullmatch(text):
        first, separator, second, third = match.groups()
        form = "ymd" if len(first) == 4 else {4: separator, 2: f"{separator}yy"}.get(len(third))
        return Day(int(first), int(second), int(third), form) if form else None
    if ":" in text:
        return None
    parts = [part for part in _NAMED_DATE.findall(text) if part not in ("de", "of", "st", "nd", "rd", "th")]
    numbers = [part for part in parts if part.isdecimal()]
    months = [k for part in parts for k, names in enumerate(_MONTHS, 1) if re.match(names, part)]
    if len(parts) != 3 or len(numbers) != 2 or len(months) != 1:
        return None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return Day(full_year(int(year)), months[0], int(day), "ymd") if len(day) < 3 and len(year) < 5 else None


def full_year(year: int) -> int:
    return year if year > 99 else year + (2000 if year < 70 else 1900)


@lru_cache(maxsize=4096)
def _parse_clock(text: str) -> tuple[int, str] | None:
    match = _CLOCK.fullmatch(text)
    if not match or not (match["m"] or match["half"]):
        return None
    hour, minute, second = (int(match[part] or 0) for part in "hms")
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "p")
    clock_us = ((hour * 60 + minute) * 60 + second) * SECOND_US + int((match["f"] or "").ljust(6, "0")[:6])
    possible = (
        minute < 60 and second <= 60 and clock_us <= DAY_US and not (match["half"] == "a" and hour > 12)
    )
    return (clock_us, match["zone"] or "") if possible else None


def _from_number(text: str) -> Stamp | None:
    """Read a Unix time in s, ms, µs or ns, or Excel's days, which alone carry no zone."""
    value = float(text)
    if value < 1:
        return Stamp(None, round(value * 86_400) * SECOND_US)
    if _EXCEL_DAYS[0] <= value < _EXCEL_DAYS[1]:
        return _from_microseconds(round((value - _EXCEL_EPOCH_DAYS) * 86_400) * SECOND_US, "")
    for per_second in (1, 10**3, 10**6, 10**9):
        # With an exponent and few digits, a spreadsheet has rounded the time away.
        if _UNIX_S[0] <= value / per_second < _UNIX_S[1] and ("e" not in text or len(text) > 14):
            exact = int(text) * SECOND_US // per_second if text.isdecimal() else None
            return _from_microseconds(exact or round(value * (SECOND_US / per_second)), "z")
    return None


def _from_microseconds(time_us: int, zone: str) -> Stamp:
    days, clock_us = divmod(time_us, DAY_US)
    day = date.fromordinal(_EPOCH + days)
    return Stamp(Day(day.year, day.month, day.day, "ymd"), clock_us, zone)
