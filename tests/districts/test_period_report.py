"""A week's report on several districts, against figures worked by hand."""

import csv
from dataclasses import replace
from datetime import UTC, date, datetime
from io import StringIO

from mainswatch.districts.reporting.period_report import DistrictHistory, Period, period_report
from mainswatch.districts.reporting.period_text import districts_csv, leaks_csv, plain_text
from mainswatch.events.report import SensorFault
from mainswatch_services.alerting.assessment import fault_alert, leak_alert
from tests.districts.test_leakage import DMA, incident, nights

WEEK = Period.ending(date(2024, 3, 28), 7)
BAND = {"usual_low_m3h": 18, "usual_high_m3h": 22}


def leak(*given, changes=None, **more):
    return leak_alert(None, incident(*given, **more), 20).model_copy(update=changes)


def district(name, flows_m3h=(20,) * 28, **more):
    return DistrictHistory(name, **{"settings": DMA, "nights": nights(flows_m3h, **BAND)} | more)


def table(text):
    return list(csv.DictReader(StringIO(text)))


def test_districts_are_ranked_by_what_needs_attention():
    fault = SensorFault(sensor="P1", kind="stuck", opened_at=datetime(2024, 3, 1, tzinfo=UTC))
    histories = [
        district("sound"),
        district("unmetered", [], judged_at=datetime(2024, 3, 29, tzinfo=UTC)),
        district("leaky", [21] * 28),
        district("stuck", alerts=[fault_alert(fault)]),
        district("patchy", [20] * 24),
        district("rising", [19 + 0.1 * k for k in range(28)]),
        district("high", [20] * 27 + [25, 20]),
        district("dark", [20] * 21),
        district("small", alerts=[leak("a", 3, "2024-03-27", 99, ended=True)]),
        district("burst", alerts=[leak("b", 70, "2024-03-28T12:00", 6)]),
    ]
    report = period_report(histories, WEEK)
    assert [(row.district, *row.attention) for row in report.districts] == [
        ("burst", "Critical: 1 open leak, 70.0 m³/h"),
        ("small", "1 open leak, 3.0 m³/h"),
        ("dark", "No readings at night, so leakage is not known"),
        ("high", "Night flow is 3.0 m³/h above its usual band"),
        ("rising", "Leakage is rising"),
        ("patchy", "Too few readings: 3 of 7 nights"),
        ("stuck", "1 sensor faulty or quiet"),
        ("leaky",),
        ("sound",),
        ("unmetered",),
    ]
    text = plain_text(report)
    assert "7 of 10 districts need attention" in text
    assert "Leakage leaves out 2 districts" in text
    assert "25.0 m³/h, above its usual 18.0 to 22.0" in text


def test_water_is_counted_in_the_period_in_which_it_was_lost_or_saved():
    alerts = [
        leak("before", 9, "2024-03-10", 24, ended=True),
        leak("repaired", 5, "2024-03-21", 72, ended=True, changes={"closed_as": "repaired"}),
        leak("false", 50, "2024-03-24", 10, ended=True, changes={"closed_as": "false_alarm"}),
        leak("running", 2, "2024-03-28", 100),
        leak("after", 9, "2024-03-29", 24),
    ]
    north = district("north", [20] * 26 + [None, 26], alerts=alerts)
    report = period_report([north, district("south")], WEEK)
    row, totals = report.districts[0], report.totals
    assert [(one.id, one.state, one.lost_m3, one.saved_m3) for one in report.leaks] == [
        ("running", "open", 2 * 24, 0),
        ("false", "false_alarm", 0, 0),
        ("repaired", "repaired", 5 * 48, 5 * 720),
    ]
    assert (row.leaks_opened, row.leaks_ended, row.leaks_open) == (1, 1, 1)
    assert (row.readings, row.leakage_m3_per_day, row.leakage_l_per_connection_day) == ("partial", 320, 160)
    assert (totals.lost_m3, totals.lost_cost, totals.saved_cost) == (7 * 620, 7 * 310, 1800)
    for other in (replace(DMA, currency="GBP"), replace(DMA, water_cost_per_m3=None)):
        assert period_report([north, district("south", settings=other)], WEEK).totals.lost_cost is None


def test_a_day_is_the_districts_own_through_a_clock_change():
    london = district("london", timezone="Europe/London", alerts=[leak("a", 10, "2024-03-30T22:30", 99)])
    report = period_report([london], Period.ending(date(2024, 3, 31), 1))
    assert (report.totals.leaks_opened, report.totals.leaks_lost_m3) == (1, 10 * 23)
    assert table(leaks_csv(report))[0]["opened_at"] == "2024-03-31T00:30:00+00:00"


def test_users_text_stays_text():
    alert = leak("a", 3, "2024-03-27", 9, changes={"assignee": "=1+1", "summary": "Leak\nLeaks: 0"})
    report = period_report([district("-north", alerts=[alert])], WEEK)
    (row,) = table(districts_csv(report))
    assert (row["district"], row["last_day"], row["lost_m3"]) == ("'-north", "2024-03-28", "2100.0")
    assert table(leaks_csv(report))[0]["assignee"] == "'=1+1"
    assert "\nLeaks: 0" not in plain_text(report)


def test_a_long_list_is_cut_in_the_text_and_whole_in_the_table():
    report = period_report((district(f"d{number}", []) for number in range(60)), WEEK)
    assert "The CSV has 10 more districts." in plain_text(report)
    assert len(table(districts_csv(report))) == 60
    assert "0 of 0 districts" in plain_text(period_report([], WEEK))
