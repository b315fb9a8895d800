import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from mainswatch import InputError
from mainswatch.tables import ReadingOptions


def file_of(*times, header="time"):
    return f"{header};P1\n" + "".join(f"{time};{index}\n" for index, time in enumerate(times))


@pytest.mark.parametrize(
    "spelt",
    [
        *("2024-03-25 14:05", "2024-03-25T14:05:00.000Z", "2024/3/25 2:05 PM", "2024-03-25t15:05:00+01:00"),
        *(
            "2024-03-25 09:05:00 -0500",
            "2024-03-25 15:05 CET",
            "2024-03-25 19:35 UTC+5:30",
            "2024-03-25_14:05",
        ),
        *(
            "25/03/2024 14:05",
            "3/25/2024 2:05:00 p.m.",
            "25.03.2024, 14.05",
            "25-03-24 14:05",
            "25/03/2024 14h05",
        ),
        *(
            "25-Mar-24 14:05",
            "Mon, 25 Mar 2024 14:05:00 GMT",
            "March 25th, 2024 2:05pm",
            "25. März 2024 14:05",
        ),
        *("Mon Mar 25 14:05:00 UTC 2024", "25MAR2024:14:05:00", "2024年3月25日 14:05", " 2024-03-25  14:05 "),
        *("20240325T140500Z", "20240325140500", "202403251405", "2024-03-25T15:05+01:00[Europe/Rome]"),
        *(
            "1711375500",
            "1711375500.0",
            "1711375500000",
            "1711375500000000000",
            "45376.58681",
            "45376,586805556",
        ),
    ],
)
def test_every_spelling_gives_the_same_instant(read, spelt):
    assert read(file_of(spelt))[0] == [("2024-03-25T14:05:00", "P1", 0)]


@pytest.mark.parametrize(
    "cells",
    [
        "25/03/2024;14:05",
        "2024-03-25T00:00:00;2:05 PM",
        "20240325;14:05:00",
        "45376;0.586805556",
        "2024-03-25;1899-12-30 14:05",
    ],
)
def test_date_and_time_may_be_two_columns(read, cells):
    assert read(file_of(cells, header="Date;Time"))[0] == [("2024-03-25T14:05:00", "P1", 0)]


@pytest.mark.parametrize(
    ("times", "header", "options", "first"),
    [
        (["03/04/2024"], "time", {"day_first": True}, "2024-04-03T00:00:00"),
        (["03/04/2024"], "time", {"day_first": False}, "2024-03-04T00:00:00"),
        (["03/04/2024", "13/04/2024"], "time", {}, "2024-04-03T00:00:00"),
        (["03/04/2024", "03/13/2024"], "time", {}, "2024-03-04T00:00:00"),
        (["03/04/2024"], "Date (MM/DD/YYYY)", {}, "2024-03-04T00:00:00"),
        (["03.04.2024"], "time", {}, "2024-04-03T00:00:00"),
        (["24/03/04", "24/03/05", "24/03/06"], "time", {}, "2024-03-04T00:00:00"),
        (["2024-03-04 24:00"], "time", {}, "2024-03-05T00:00:00"),
        (["2024-03-04 12:30 AM"], "time", {}, "2024-03-04T00:30:00"),
        (["2024-03-04 10:00:00,25"], "time", {}, "2024-03-04T10:00:00.250000"),
        (["2024-07-01 12:00"], "time", {"timezone": "America/Chicago"}, "2024-07-01T17:00:00"),
        (["2024-07-01 12:00Z"], "time", {"timezone": "America/Chicago"}, "2024-07-01T12:00:00"),
        (["1719835200"], "time", {"timezone": "America/Chicago"}, "2024-07-01T12:00:00"),
        (["45474.5"], "time", {"timezone": "America/Chicago"}, "2024-07-01T17:00:00"),
        (["2024-07-01 12:00"], "Time (UTC)", {"timezone": "America/Chicago"}, "2024-07-01T12:00:00"),
        (["2024-07-01 12:00"], "Date Time, GMT-05:00", {}, "2024-07-01T17:00:00"),
        (["2024-07-01 12:00 BST"], "time", {"timezone": "Europe/London"}, "2024-07-01T11:00:00"),
        (["2024-07-01 12:00;2024-07-01 13:00"], "from;to", {"time_column": "To"}, "2024-07-01T13:00:00"),
    ],
)
def test_the_file_or_a_flag_settles_what_a_cell_leaves_open(read, times, header, options, first):
    assert read(file_of(*times, header=header), **options)[0][0][0] == first


@pytest.mark.parametrize(
    ("times", "header", "options", "message"),
    [
        (
            ["03/03/2024", "03/04/2024"],
            "time",
            {},
            'row 3: "03/04/2024" could be 3 April or 4 March. Pass --day',
        ),
        (["13/04/2024", "14/04/2024", "04/15/2024"], "time", {}, "row 4: .*other way round"),
        (["04/15/2024"], "time", {"day_first": True}, "row 2: .*no date with --day-first"),
        (["2024-07-01 12:00 IST"], "time", {}, 'row 2: the zone "IST".*--timezone'),
        (["2024-07-01 12:00;2024-07-01 13:00"], "from;to", {}, '"from" or "to". Pass --time-column'),
        (["0", "300", "600"], "time", {}, "no column holds dates"),
        (["14:05", "14:10"], "time", {}, "no column holds dates"),
        (["1.71138E+12"], "time", {}, "no column holds dates"),
    ],
)
def test_what_stays_open_is_refused_with_the_flag_that_settles_it(read, times, header, options, message):
    with pytest.raises(InputError, match=message):
        read(file_of(*times, header=header), **options)


def test_an_unknown_zone_is_refused():
    with pytest.raises(InputError, match="not a time zone"):
        ReadingOptions(timezone="../Mars")


@pytest.mark.parametrize("order", [list, reversed, lambda rows: sorted(rows, key=lambda row: row[:16])])
@pytest.mark.parametrize("step_min", [15, 60])
@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize(
    ("zone", "day"),
    [("Europe/Rome", "2023-10-28"), ("Europe/Rome", "2024-03-30"), ("America/Denver", "2023-11-04")],
)
def test_local_times_are_followed_through_clock_changes(read, zone, day, long, step_min, order):
    start = datetime.fromisoformat(f"{day}T12:00Z")
    instants = [start + timedelta(minutes=minutes) for minutes in range(0, 1440, step_min)]
    walls = [f"{instant.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}" for instant in instants]
    if long:
        rows = [
            "time,sensor,value",
            *order([f"{w},{s},{k}" for k, w in enumerate(walls) for s in ("P1", "Süd")]),
        ]
    else:
        rows = ["time,P1,Süd", *order([f"{wall},{k},{k}" for k, wall in enumerate(walls)])]
    readings, summary = read("\n".join(rows), timezone=zone)
    expected = [f"{instant.astimezone(UTC):%Y-%m-%dT%H:%M:%S}" for instant in instants]
    assert readings == [(time, sensor, k) for k, time in enumerate(expected) for sensor in ("P1", "Süd")]
    assert summary.warnings == []


@pytest.mark.parametrize(
    ("clocks", "day", "kept", "warning"),
    [
        (
            ["01:30", "02:30", "03:30"],
            "2024-03-31",
            2,
            "row 3: skipped for a time that clocks .* jumped over",
        ),
        (["01:30", "02:30", "03:30"], "2023-10-29", 3, "row 3: .*Summer time was taken"),
        (
            ["05:00", "02:00", "06:00", "01:00", "02:00", "00:00"],
            "2023-10-29",
            4,
            "row 3 and 1 more: .*order",
        ),
    ],
)
def test_times_that_a_clock_change_leaves_in_doubt_are_reported(read, clocks, day, kept, warning):
    readings, summary = read(file_of(*(f"{day} {clock}" for clock in clocks)), timezone="Europe/Rome")
    assert len(readings) == kept
    assert re.search(warning, summary.warnings[0])
