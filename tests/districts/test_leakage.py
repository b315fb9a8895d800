"""Leakage against examples worked by hand."""

import argparse
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from mainswatch import InputError
from mainswatch.districts.reporting.leakage import LeakageSettings, leakage
from mainswatch.events.findings import Night, WaterDay
from mainswatch.events.report import Incident
from mainswatch.network import Network
from mainswatch_services.cli.leakage_options import (
    FLAGS,
    add_leakage_options,
    leakage_settings,
    print_leakage,
)
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import LeakageSection, NetworkSettings

FIRST = date(2024, 3, 1)
DMA = LeakageSettings(
    connection_count=2000,
    mains_km=25,
    large_night_use_m3h=1.6,
    hour_day_factor=20,
    water_cost_per_m3=0.5,
    currency="EUR",
)
"""Night use is 2,000 x 1.7 L/h + 1.6 m³/h = 5 m³/h."""


def nights(flows_m3h, **more):
    return [Night(day=FIRST + timedelta(k), minimum_m3h=flow, **more) for k, flow in enumerate(flows_m3h)]


def water_day(number, factor):
    volumes = {"inflow_m3": 0, "stored_m3": 0, "consumed_m3": 0, "minimum_night_flow_m3h": None}
    return WaterDay(day=FIRST + timedelta(number), hour_day_factor=factor, **volumes)


def incident(name, flow_m3h, began, hours, *, ended=False, **more):
    began_at = datetime.fromisoformat(began).replace(tzinfo=UTC)
    until = began_at + timedelta(hours=hours)
    unplaced = {"signature": [], "candidates": [], "changes": [], "nearest_signatures": [], "best_pipe": None}
    return Incident(
        id=name,
        began_at=began_at,
        opened_at=began_at + timedelta(hours=2),
        updated_at=until,
        ended_at=until if ended else None,
        flow_m3h=flow_m3h,
        water_lost_m3=flow_m3h * hours,
        growing=False,
        probability_within_reach=0,
        **unplaced | more,
    )


def from_flags(*flags):
    parser = argparse.ArgumentParser()
    add_leakage_options(parser)
    return leakage_settings(parser.parse_args(flags))


def test_the_manuals_example(capsys):
    leaks = [incident("a", 4, "2024-03-02", 50, ended=True), incident("b", 2, "2024-03-06", 10)]
    found = leakage(nights([20] * 7), [], leaks, DMA)
    now = found.current
    assert (found.night_use_m3h, now.night_leakage_m3h, now.m3_per_day) == (5, 15, 300)
    assert (now.m3_per_km_day, now.l_per_connection_day, now.cost_per_day) == (12, 150, 150)
    assert (found.lost_m3, found.lost_cost) == (2100, 1050)
    assert (found.incidents_lost_m3, found.saved_m3, found.saved_cost) == (220, 4 * 720, 1440)
    assert "30 d more" in found.assumptions[-1]
    print_leakage(found)
    assert "300 m³/d, 12.0 m³/km/d, 150 L/connection/d" in capsys.readouterr().out


def test_the_current_figure_is_the_weeks_twentieth_percentile():
    week = [31, 20, None, 25, 90, 22, 21]
    found = leakage(nights([5, 5, *week, None])[::-1], [], [], DMA)
    assert found.current.day == date(2024, 3, 9)
    assert found.current.minimum_night_flow_m3h == np.percentile([flow for flow in week if flow], 20) == 21
    assert [one.m3_per_day for one in found.days] == [0, 0, 520, 300, 400, 1700, 340, 320]


def test_the_factor_is_the_gauges_until_a_setting_overrules_it():
    days = [water_day(1, 20), water_day(2, 23), water_day(3, 21), water_day(4, None)]
    found = leakage(nights([15] * 5), days, [], replace(DMA, hour_day_factor=None))
    assert [one.m3_per_day for one in found.days] == [240, 200, 230, 210, 210]
    assert [one.hour_day_factor_from for one in found.days] == ["assumed"] + ["gauges"] * 4
    assert leakage(nights([15] * 5), days, [], DMA).current.m3_per_day == 200


def test_what_is_not_given_is_null_or_is_stated():
    assert leakage(nights([None, None]), [], [], DMA) is None
    found = leakage(nights([10]), [], [], LeakageSettings())
    now = found.current
    assert now.m3_per_day == 240
    assert {now.m3_per_km_day, now.l_per_connection_day, now.cost_per_day, found.saved_cost} == {None}
    for setting in ("connection_count", "hour_day_factor", "mains_km", "water_cost"):
        assert setting in " ".join(found.assumptions)
    assert leakage(nights([10], mains_km=40), [], [], LeakageSettings()).current.m3_per_km_day == 6
    assert "Night use exceeds" in leakage(nights([4]), [], [], DMA).assumptions[1]


@pytest.mark.parametrize(
    ("flows_m3h", "direction", "per_week"),
    [
        ([20 + 0.1 * k + 30 * (k in (3, 4)) for k in range(28)], "rising", 0.1 * 20 * 7),
        ([99] * 30 + [30 - 0.2 * k for k in range(28)], "falling", -0.2 * 20 * 7),
        ([20 + 3 * (k % 7 > 4) + 40 * (k == 27) for k in range(28)], "steady", 0),
        ([20 + 0.01 * k for k in range(28)], "steady", 1.4),
        ([20 + k for k in range(13)], "unknown", None),
        ([20 + k if k % 3 == 0 else None for k in range(90)], "unknown", None),
    ],
)
def test_the_trend_ignores_odd_nights_and_needs_two_weeks(flows_m3h, direction, per_week):
    trend = leakage(nights(flows_m3h), [], [], DMA).trend
    assert (trend.direction, trend.m3_per_day_per_week) == (direction, pytest.approx(per_week))


def test_the_flags_are_the_live_settings():
    assert list(FLAGS) == list(LeakageSection.model_fields)
    assert from_flags() == LeakageSettings()
    assert from_flags("--avoided-run-time", "2d", "--water-cost", "0").avoided_run_time_s == 172800
    for flag, bad in [("--mains-km", "0"), ("--night-use", "nan"), ("--avoided-run-time", "soon")]:
        with pytest.raises(InputError, match=flag):
            from_flags(flag, bad)


def test_the_connections_table_gives_the_count_unless_the_setting_does(tmp_path):
    def count(**settings):
        given = NetworkSettings(name="town", sensors="", connections=tmp_path / "homes.csv", **settings)
        return District(given, Network.empty("town"), []).leakage_settings().connection_count

    assert count() is None
    (tmp_path / "homes.csv").write_text("junction,name,customers\nJ1,Mill Lane,40\nJ2,School,\n")
    assert (count(), count(connection_count=7)) == (41, 7)
