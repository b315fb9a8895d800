"""The report of `mainswatch analyze`, as text."""

from datetime import datetime

from mainswatch.events.changes import NetworkChange
from mainswatch.events.diagnostics import Calibration, Detectable
from mainswatch.events.findings import WaterDay
from mainswatch.events.report import Incident, Report
from mainswatch.network import Network
from mainswatch.wording import counted

_CANDIDATES_SHOWN = 5


def print_report(report: Report, network: Network) -> None:
    print(f"Incidents: {len(report.incidents)}. Times are UTC.")
    for incident in report.incidents:
        _print_incident(incident)
    if not network.is_empty:
        print(f"\nNetwork changes: {len(report.network_changes)}")
    for change in report.network_changes:
        _print_change(change, network)
    print(f"\nSensor faults: {len(report.sensor_faults)}")
    for fault in report.sensor_faults:
        print(f"  {fault.sensor}: {fault.kind.replace('_', ' ')}, {_span(fault.opened_at, fault.ended_at)}")
    if report.detectable_m3h and network.is_empty:
        least = report.detectable_m3h.median
        print(
            "\nSmallest burst that raises an alarm within a day: "
            + (f"{least:.1f} m³/h" if least else "none")
        )
    elif report.detectable_m3h:
        _print_detectable(report.detectable_m3h)
    if report.calibration:
        _print_calibration(report.calibration)
    if report.water_balance:
        _print_balance(report.water_balance)


def _print_change(change: NetworkChange, network: Network) -> None:
    from mainswatch_services.alerting.network_changes import element_kind, summary_of  # slow to import

    unit = {"m": " m", "m3/h": " m³/h", "": ""}[change.unit]
    size = "" if change.size is None else f" ({change.size:{'+' * (change.kind == 'setpoint')}.3g}{unit})"
    summary = summary_of(change, element_kind(change, network))
    print(f"  {summary}{size}, {_span(change.began_at, change.ended_at)}")
    if change.note:
        print(f"    {change.note}")


def _print_detectable(detectable: Detectable) -> None:
    print("\nSmallest burst that raises an alarm within a day")
    for pipes, m3h in (("half", detectable.median), ("nine tenths", detectable.nine_in_ten)):
        print(f"  In {pipes} of the pipes: " + ("none would" if m3h is None else f"{m3h:.1f} m³/h"))


def _print_calibration(calibration: Calibration) -> None:
    print(f"\nCalibration: {counted(len(calibration.disagreements), 'disagreement')} with the model")
    if calibration.error_before_m is not None and calibration.error_after_m is not None:
        print(
            f"  Pressures differ by {calibration.error_before_m:.2f} m from the model as given, "
            f"and by {calibration.error_after_m:.2f} m once it is calibrated."
        )
    for each in calibration.disagreements:
        print(f"  {each.subject.capitalize()} {each.name}: {each.note}")
    for shut in calibration.probably_shut:
        print(f"  Pipe {shut.pipe}, or one near it, is shut ({shut.probability:.0%}). The model has it open.")


def _print_balance(days: list[WaterDay]) -> None:
    shown = ", of which the last 7; --json has all" * (len(days) > 7)
    print(f"\nWater balance: {counted(len(days), 'day')}{shown}")
    print(f"  {'day':<10} {'inflow m³':>11} {'consumed m³':>12} {'night flow m³/h':>16}")
    for day in days[-7:]:
        night = "" if day.minimum_night_flow_m3h is None else f"{day.minimum_night_flow_m3h:.1f}"
        print(f"  {day.day} {day.inflow_m3:>11.0f} {day.consumed_m3:>12.0f} {night:>16}")


def _print_incident(incident: Incident) -> None:
    kind = "Growing leak" if incident.growing else "Leak"
    print(f"\n{kind} of {incident.flow_m3h:.1f} m³/h, {_span(incident.opened_at, incident.ended_at)}")
    if incident.zone:
        print(f"  In the zone that {incident.zone} feeds.")
    if not incident.best_pipe:
        gauge = f"The nearest gauge is {incident.nearest_gauge}. " * bool(incident.nearest_gauge)
        print(f"  {gauge}{incident.note}\n  Water lost: {incident.water_lost_m3:,.0f} m³")
        return
    if incident.located_at:
        where = f"Located at pipe {incident.pipe}, {incident.located_at:%Y-%m-%d %H:%M}."
        print(f"  {where} {incident.note}".rstrip())
    else:
        area = f"It is within 300 m of {incident.best_pipe} at {incident.probability_within_reach:.0%}."
        print(f"  Not located. {incident.note or area}")
    shown = ", ".join(f"{c.pipe} {c.probability:.0%}" for c in incident.candidates[:_CANDIDATES_SHOWN])
    more = len(incident.candidates) - _CANDIDATES_SHOWN
    print(f"  Candidates: {shown}" + (f" and {more} more" if more > 0 else ""))
    moved = ", ".join(f"{c.sensor} {c.change:+.2f} {c.unit}" for c in incident.changes[:_CANDIDATES_SHOWN])
    more = len(incident.changes) - _CANDIDATES_SHOWN
    print(
        f"  Sensors that moved: {moved or 'none past its threshold'}"
        + (f" and {more} more" if more > 0 else "")
    )
    print(f"  Water lost: {incident.water_lost_m3:,.0f} m³")


def _span(start: datetime, end: datetime | None) -> str:
    return f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}" if end else f"since {start:%Y-%m-%d %H:%M}"
