"""The flags that leakage is estimated with, which are named as the live settings are, and its text."""

import argparse
from typing import TYPE_CHECKING

from mainswatch import InputError
from mainswatch_services.cli.output import print_lines

if TYPE_CHECKING:
    from mainswatch.districts.reporting.leakage import LeakageSettings
    from mainswatch.events.leakage import Leakage

FLAGS = {
    "connection_count": ("COUNT", "the number of service connections (default: no night use is subtracted)"),
    "mains_km": ("KM", "the length of the mains (default: the model's)"),
    "night_use": ("L/H", "each connection's legitimate night use (default: 1.7)"),
    "large_night_use": (
        "M3/H",
        "the night use of large customers who are not among the sensors (default: 0)",
    ),
    "hour_day_factor": ("HOURS", "a day's leakage in hours of the night's (default: by the gauges, else 24)"),
    "water_cost": ("COST", "the cost of a cubic metre (default: no costs)"),
    "currency": ("NAME", "shown with costs, as in EUR"),
    "avoided_run_time": ("SPAN", "how much longer a leak that ended would otherwise have run (default: 30d)"),
}
_FACTOR_FROM = {"setting": "as given", "gauges": "from the gauges", "assumed": "assumed"}


def add_leakage_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("leakage")
    for name, (metavar, meaning) in FLAGS.items():
        group.add_argument(_flag(name), metavar=metavar, help=meaning)


def leakage_settings(args: argparse.Namespace) -> "LeakageSettings":
    """Return the settings, or raise `InputError` naming the flag."""
    from pydantic import ValidationError

    from mainswatch.districts.reporting.leakage import LeakageSettings

    if all(getattr(args, name) is None for name in FLAGS):  # the services' settings are slow to import
        return LeakageSettings()

    from mainswatch_services.runtime.settings import LeakageSection

    given = {name: value for name in FLAGS if (value := getattr(args, name)) is not None}
    try:
        return LeakageSection.model_validate(given).leakage_settings()
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ").rstrip(".")
        raise InputError(f"{_flag(str(fault['loc'][0]))}: {cause}.") from None


def print_leakage(leakage: "Leakage | None") -> None:
    from mainswatch.districts.reporting.period_text import normalised_text, trend_text, volume_text
    from mainswatch.wording import counted

    if not leakage:
        return
    now, currency = leakage.current, leakage.currency
    figures = [f"{now.m3_per_day:,.0f} m³/d", *normalised_text(now.m3_per_km_day, now.l_per_connection_day)]
    lines = [
        f"Minimum night flow {now.minimum_night_flow_m3h:,.1f} m³/h, less night use "
        f"{leakage.night_use_m3h:,.1f} m³/h, times an hour-day factor of {now.hour_day_factor:.1f} "
        f"({_FACTOR_FROM[now.hour_day_factor_from]})",
        f"Trend: {trend_text(leakage.trend)}",
        f"Lost in {counted(len(leakage.days), 'day')}: "
        + volume_text(leakage.lost_m3, leakage.lost_cost, currency),
        "Lost by the incidents: "
        + volume_text(leakage.incidents_lost_m3, leakage.incidents_lost_cost, currency),
        f"Saved by those that ended: {volume_text(leakage.saved_m3, leakage.saved_cost, currency)}",
        *leakage.assumptions,
    ]
    print_lines(["", f"Leakage in the week to {now.day}: {', '.join(figures)}", *(f"  {x}" for x in lines)])


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
