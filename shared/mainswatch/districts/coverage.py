"""How small a burst the meters alone would show, and why they cannot see, if they cannot."""

from mainswatch.districts.bursts.sudden import detectable_m3s
from mainswatch.districts.clock import DAY_S, HOUR_S
from mainswatch.districts.monitor import DistrictMonitor
from mainswatch.events.base import instant
from mainswatch.events.diagnostics import Coverage, Detectable

_POOR_SHARE = 0.3
_BLIND_S, _SELDOM_S = 12 * HOUR_S, 6.5 * HOUR_S
_RENEWED_S = 7 * DAY_S


def blindness(monitor: DistrictMonitor) -> str:
    """Return why the flow into the district is not known, or nothing."""
    progress, records = monitor.progress, monitor.checks.records
    first_s = min((record.first_s for record in records.values()), default=0.0)
    in_balance = monitor.zoning.sensor_ids - set(monitor.checks.left_out())
    needed = [name for name in records if name in in_balance]
    causes = [f"{name} is read too seldom" for name in needed if records[name].interval_s > _SELDOM_S]
    causes += ["its meters show no more water entering than leaving"] * (monitor.checks.usual_net_m3s() <= 0)
    if not causes and (progress.newest_s or 0.0) - (progress.balanced_s or first_s) < _BLIND_S:
        return ""
    causes += [f"{name} is {fault.replace('_', ' ')}" for name in needed if (fault := records[name].fault)]
    cause = " and ".join(causes[:3]) or "its meters and level gauges have no hour of readings in common"
    return f"No leak can be seen. The district's net inflow is not known, because {cause}."


def coverage_of(monitor: DistrictMonitor, before: Coverage | None) -> Coverage | None:
    """Return `before` for as long as it holds."""
    now_s, warning, zone = monitor.progress.newest_s, blindness(monitor), monitor.zones[0]
    if now_s is None or (zone.learned_on is None and not (warning or before)):
        return None
    sees = zone.learned_on is not None and not warning
    if before and sees == (before.detectable_m3h.median is not None):
        same_week = now_s // _RENEWED_S == before.at.timestamp() // _RENEWED_S
        if same_week if sees else warning == before.warning:
            return before
    least_m3h = round(detectable_m3s(zone) * HOUR_S, 2) if sees else None
    if least_m3h and least_m3h > _POOR_SHARE * zone.mean_m3s * HOUR_S:
        share = least_m3h / zone.mean_m3s / HOUR_S
        warning = (
            f"A burst under {least_m3h:.3g} m³/h may go unseen, which is {share:.0%} of the mean flow. "
            "Check for a large customer, an outlet or a tank that is not in the sensors file."
        )
    if sees and (left_out := monitor.checks.left_out()):
        warning += (
            f" Too few readings come from {', '.join(left_out[:3])}, so that water counts as use or leakage."
        )
        warning = warning.lstrip()
    detectable = Detectable(median=least_m3h, nine_in_ten=least_m3h)
    return Coverage(
        network=monitor.name,
        at=instant(now_s),
        detectable_m3h=detectable,
        by_pipe_m3h=[],
        noise_m={},
        warning=warning,
    )
