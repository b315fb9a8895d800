"""A file's column of times, or its columns of dates and times of day, as seconds since 1970."""

import calendar
import re
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from mainswatch.arrays import Floats, Indices
from mainswatch.tables.columns import Column
from mainswatch.tables.options import ReadingOptions
from mainswatch.tables.stamps import DAY_US, SECOND_US, Day, Stamp, days_since_1970, full_year, parse_stamp
from mainswatch.tables.tally import Tally
from mainswatch.tables.zones import GUESSED, SKIPPED_HOUR, UNKNOWN_PASS, to_utc, zone_offset_us
from mainswatch.wording import counted

_NONE = np.iinfo(np.int64).min
_SAYS_UTC = re.compile(r"(?<![a-z])(?:utc|gmt) ?([+-]\d\d?(?::?\d\d)?)?(?![a-z/]| ?[+-])")
_SAYS_LOCAL = re.compile(r"(?<![a-z])(?:local|[cew]es?t|bst|[ecmp][sd]t|ae[sd]t|mes?z)(?![a-z])")


def read_times(
    columns: Sequence[Column], title: str, series: Indices, options: ReadingOptions, tally: Tally
) -> Floats:
    """Return each row's time, or NaN for a row that is skipped. `title` is the columns' heading."""
    zone, title = ZoneInfo(options.timezone), title.lower()
    texts, which = columns[0].distinct()
    stamps = [parse_stamp(text) for text in texts]
    time_us = _days(stamps, texts, which, title, options, tally)[which]
    dated = time_us != _NONE
    year = max((_year(stamp.day) for stamp in stamps[:1000] if stamp and stamp.day), default=2000)
    first_texts, first_which = texts, which
    if len(columns) > 1:
        texts, which = columns[1].distinct()
        stamps = [
            stamp if stamp and stamp.clock_us is not None else None for stamp in map(parse_stamp, texts)
        ]
    clock_us = np.array([(stamp.clock_us or 0) if stamp else _NONE for stamp in stamps], np.int64)
    readable = dated & (clock_us != _NONE)[which]
    time_us += clock_us[which]
    tally.skip_rows(
        ~readable,
        "no readable time",
        lambda row: texts[which[row]] if dated[row] else first_texts[first_which[row]],
    )
    offset_us = _offsets(stamps, which, title, zone, year, tally)
    local = readable & (offset_us == _NONE)[which]
    time_us -= np.where(offset_us == _NONE, 0, offset_us)[which]
    verdict = np.zeros(len(time_us), np.int8)
    time_us[local], verdict[local] = to_utc(time_us[local], series[local], zone)
    _report_clock_changes(verdict, zone, tally)
    if local.any() and zone.key == "UTC" and (named := _SAYS_LOCAL.search(title)):
        tally.warn(
            f'the heading says "{named[0]}", yet times were read as UTC. Pass --timezone if that is wrong.'
        )
    return np.where(readable & ~np.isin(verdict, (SKIPPED_HOUR, UNKNOWN_PASS)), time_us / SECOND_US, np.nan)


def _year(day: Day) -> int:
    return min(2199, max(1901, day.first if day.form == "ymd" else full_year(day.third)))


def _days(
    stamps: list[Stamp | None],
    texts: list[str],
    which: Indices,
    title: str,
    options: ReadingOptions,
    tally: Tally,
) -> Indices:
    """Return the start of each stamp's day, once the column as a whole has shown the order of its dates."""
    first_seen: dict[Day, int] = {}
    for index, stamp in enumerate(stamps):
        if stamp and stamp.day:
            first_seen.setdefault(stamp.day, index)
    open_days = [day for day in first_seen if day.form != "ymd"]

    def cite(day: Day) -> tuple[int, str]:
        return int(np.argmax(which == first_seen[day])), texts[first_seen[day]].strip()

    order = _order(open_days, title, options)
    if isinstance(order, tuple):
        day, problem = order
        row, text = cite(day)
        raise tally.error(row, f'"{text}" {problem}')
    if short := next((day for day in open_days if day.form.endswith("yy")), None):
        year, month, day_of_month = _arranged(short, order)
        tally.warn(
            f'years have two digits: "{cite(short)[1]}" was read as {year}-{month:02}-{day_of_month:02}.'
        )
    days = {day: days_since_1970(*_arranged(day, order)) for day in first_seen}
    starts: dict[Day | None, int] = {day: count * DAY_US for day, count in days.items() if count is not None}
    return np.array([starts.get(stamp.day, _NONE) if stamp else _NONE for stamp in stamps], np.int64)


def _order(days: list[Day], title: str, options: ReadingOptions) -> str | tuple[Day, str]:
    """Return `dmy`, `mdy` or `ymd`; or a date that stands in the way, and what to do about it."""
    if not days:
        return "ymd"
    two_digit_years = all(day.form.endswith("yy") for day in days)
    year_leads = len({day.first for day in days}) < len({day.third for day in days}) - 1
    if two_digit_years and options.day_first is None and (year_leads or re.search(r"yy.mm.dd", title)):
        return "ymd"
    day_first = [day for day in days if 12 < day.first <= 31 and day.second <= 12]
    month_first = [day for day in days if 12 < day.second <= 31 and day.first <= 12]
    if options.day_first is not None:
        order, against = ("dmy", month_first) if options.day_first else ("mdy", day_first)
        flag = "--day-first" if options.day_first else "--month-first"
        return (
            (against[0], f"is no date with {flag}. Leave the flag out, or pass the other.")
            if against
            else order
        )
    if day_first and month_first:
        fewer = min(day_first, month_first, key=len)
        return fewer[0], "has its day and month the other way round from other rows. Export the file again."
    if day_first or month_first:
        return "dmy" if day_first else "mdy"
    if named := re.search(r"(dd|tt|jj|gg).mm|mm.dd", title):
        return "dmy" if named[1] else "mdy"
    # Nobody writes the month first with dots.
    doubtful = [
        d for d in days if d.first != d.second and 0 < min(d[:2]) <= max(d[:2]) <= 12 and d.form[0] != "."
    ]
    if not doubtful:
        return "dmy"
    first, second = doubtful[0][:2]
    either = f"{first} {calendar.month_name[second]} or {second} {calendar.month_name[first]}"
    return doubtful[0], f"could be {either}. Pass --day-first or --month-first."


def _arranged(day: Day, order: str) -> tuple[int, int, int]:
    parts = dict(zip("ymd" if day.form == "ymd" else order, day[:3], strict=True))
    return full_year(parts["y"]) if day.form.endswith("yy") else parts["y"], parts["m"], parts["d"]


def _offsets(
    stamps: list[Stamp | None], which: Indices, title: str, zone: ZoneInfo, year: int, tally: Tally
) -> Indices:
    """Return the offset from UTC that each stamp, or else the heading, states."""
    names = [stamp.zone if stamp else "" for stamp in stamps]
    offsets = {name: zone_offset_us(name, zone, year) for name in dict.fromkeys(names) if name}
    for name, offset in offsets.items():
        if offset is None:
            row = int(np.argmax(which == names.index(name)))
            raise tally.error(
                row, f'the zone "{name.upper()}" is unknown or has several meanings. Pass --timezone.'
            )
    stated = _SAYS_UTC.search(title)
    if stated and "" in names and not _SAYS_LOCAL.search(title):
        offsets[""] = zone_offset_us(stated[1] or "z", zone, year)
        if zone.key != "UTC":
            tally.warn(f"the heading says {stated[0].upper().strip()}, so --timezone was not applied.")
    known = {name: offset for name, offset in offsets.items() if offset is not None}
    return np.array([known.get(name, _NONE) for name in names], np.int64)


def _report_clock_changes(verdict: Indices, zone: ZoneInfo, tally: Tally) -> None:
    tally.skip_rows(
        verdict == SKIPPED_HOUR,
        f"a time that clocks in {zone.key} jumped over",
        fix="If the logger ignores summer time, give --timezone a fixed zone, such as Etc/GMT-1 for UTC+1.",
    )
    tally.skip_rows(
        verdict == UNKNOWN_PASS,
        "a time that came twice as the clocks went back, in rows whose order does not tell which",
    )
    if (guessed := np.flatnonzero(verdict == GUESSED)).size:
        tally.warn(
            f"the hour that came twice as the clocks went back is not all in the file twice. Summer time "
            f"was taken for the first pass of {counted(len(guessed), 'time')}.",
            int(guessed[0]),
        )
