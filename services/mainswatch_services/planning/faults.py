"""A logger that stays faulty brings one redeployment proposal."""

import secrets
from datetime import timedelta

from mainswatch.events import DetectionStatus, SensorHealth
from mainswatch.events.planning import RedeploymentSpec
from mainswatch.network.sensor_kinds import is_logger
from mainswatch_services.planning.book import Book, Fault
from mainswatch_services.runtime.districts import District

OUTAGE_SHARE = 1 / 3
"""With more of the loggers faulty than this, and more than one, a gateway is down and no move will help."""
TIME_LIMIT_S = 10.0


def note_fault(book: Book, health: SensorHealth) -> None:
    """Date a fault. A catch-up skips statuses, so the first to show it may come long after."""
    if health.ended_at is None:
        book.faults.setdefault(health.sensor, Fault(since=health.opened_at)).since = health.opened_at


def note_status(book: Book, status: DetectionStatus, district: District) -> None:
    faulty = {sensor.sensor for sensor in status.sensors if sensor.state == "faulty"}
    for sensor in faulty:
        book.faults.setdefault(sensor, Fault(since=status.at))
    for sensor, fault in list(book.faults.items()):
        if sensor not in faulty and status.at > fault.since:
            _recover(book, sensor)
    if faulty:
        _propose_if_due(book, status, district)


def _recover(book: Book, sensor: str) -> None:
    del book.faults[sensor]
    for proposal in book.proposals_that_are("open"):
        if any(move.action == "remove" and move.sensor == sensor for move in proposal.moves):
            book.withdraw(proposal)


def _propose_if_due(book: Book, status: DetectionStatus, district: District) -> None:
    settings = district.settings
    loggers = [one.id for one in district.timeline(book.changes).latest if is_logger(district.network, one)]
    faults = {logger: book.faults[logger] for logger in loggers if logger in book.faults}
    patience = timedelta(seconds=settings.redeploy_after)
    lasting = [logger for logger, fault in faults.items() if status.at - fault.since >= patience]
    busy = book.proposals_that_are("approved") or any(j.spec.kind == "redeployment" for j in book.unfinished)
    outage = len(faults) > max(1, OUTAGE_SHARE * len(loggers))
    if busy or outage or all(faults[logger].answered for logger in lasting):
        return
    for logger in lasting:
        faults[logger].answered = True
    spec = RedeploymentSpec(
        failed=lasting, spares=settings.spares, max_moves=settings.max_moves, time_limit_s=TIME_LIMIT_S
    )
    reason = " ".join(
        f"{one} has been faulty since {faults[one].since:%Y-%m-%d %H:%M} UTC." for one in lasting
    )
    book.add_job(secrets.token_hex(8), spec, by=None, reason=reason)
