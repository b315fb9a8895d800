"""Mails the daily or weekly report: once a period, through an outbox of its own."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime, timedelta
from sqlite3 import Connection
from zoneinfo import ZoneInfo

from mainswatch.districts.reporting.period_report import DAYS_BEFORE, DistrictHistory, Period, period_report
from mainswatch.districts.reporting.period_text import districts_csv, headline, leaks_csv, plain_text
from mainswatch.events.base import digest, instant
from mainswatch.events.findings import Night, WaterDay
from mainswatch.events.operations import Alert
from mainswatch.store.database import Database
from mainswatch_services.alerting.dispatch import backoff_s
from mainswatch_services.alerting.ledger import latest_coverage
from mainswatch_services.alerting.receivers.mail import Mail, MailedReport
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import Settings

log = logging.getLogger(__name__)

CATCH_UP_S = 600.0
"""How long after a start a report waits, so that detection can judge the readings that it missed."""
MOST_PENDING = 3
"""For each address. A mail server that was down for a month is not sent every day of it."""


def latest_period(settings: Settings, now_s: float) -> Period:
    """Return the last period whose report has fallen due in every network's time zone."""
    zones = map(ZoneInfo, {network.timezone for network in settings.networks})
    clocks = [datetime.fromtimestamp(now_s, zone) for zone in zones]
    day = min(clock.date() - timedelta(clock.time() < settings.report_at) for clock in clocks)
    if settings.report_every == "day":
        return Period.ending(day - timedelta(1), 1)
    return Period.ending(day - timedelta(1 + (day.weekday() - settings.report_day) % 7), 7)


class ReportMail:
    """`districts` are this replica's. `judged_s` says how far detection has got in one."""

    def __init__(
        self,
        database: Database,
        settings: Settings,
        districts: Sequence[District],
        recipients: Sequence[Mail],
        judged_s: Callable[[str], float],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._database, self._settings, self._districts = database, settings, districts
        self._recipients: Mapping[str, Mail] = {recipient.name: recipient for recipient in recipients}
        self._judged_s, self._clock = judged_s, clock
        self._compose_s = clock() + CATCH_UP_S
        with database.transaction() as sql:
            # The first report is the next to fall due, and not one on days before the service ran.
            row = settings.report_every, latest_period(settings, clock()).last_day.isoformat()
            sql.execute("INSERT OR IGNORE INTO report_period VALUES (?, ?)", row)
            sql.execute("UPDATE report_outbox SET due_s = 0")

    def compose(self) -> None:
        """Put the latest period's report in the outbox, unless that has been done."""
        now_s, every = self._clock(), self._settings.report_every
        if now_s < self._compose_s:
            return
        self._compose_s = now_s + 20
        period = latest_period(self._settings, now_s)
        with self._database.transaction(write=False) as sql:
            (done,) = sql.execute("SELECT last_day FROM report_period WHERE every = ?", (every,)).fetchone()
        if period.last_day <= date.fromisoformat(done):
            return
        mail, last_day = self._mail(period, now_s), period.last_day.isoformat()
        with self._database.transaction() as sql:
            sql.execute("UPDATE report_period SET last_day = ? WHERE every = ?", (last_day, every))
            rows = [(name, mail.key, last_day, mail.model_dump_json()) for name in self._recipients]
            sql.executemany("INSERT OR IGNORE INTO report_outbox VALUES (?, ?, ?, ?, 0, 0)", rows)
            dropped = sql.execute(
                """DELETE FROM report_outbox WHERE last_day NOT IN (
                    SELECT DISTINCT last_day FROM report_outbox ORDER BY last_day DESC LIMIT ?
                )""",
                (MOST_PENDING,),
            ).rowcount
        if dropped:
            log.warning("Gave up %d old reports that were never delivered.", dropped)

    def deliver(self, name: str, persist: Callable[[Callable[[], None]], object]) -> bool | None:
        """Try an address's next report, and say whether it was taken. None if none is due.

        `persist` repeats a write until it succeeds, so that a full disk does not flood the address.
        """
        with self._database.transaction(write=False) as sql:
            query = (
                "SELECT body, attempts FROM report_outbox WHERE receiver = ? AND due_s <= ? ORDER BY rowid"
            )
            row = sql.execute(query, (name, self._clock())).fetchone()
        if not row:
            return None
        mail = MailedReport.model_validate_json(row[0])
        fields = {"receiver": name, "key": mail.key}
        try:
            self._recipients[name].send_report(mail)
        except Exception as error:  # whatever it is, the next report must get its turn
            log.warning("Not delivered: %s", error, extra=fields, exc_info=not isinstance(error, OSError))
            due_s = self._clock() + backoff_s(row[1] + 1)
            persist(lambda: self._mark(name, mail.key, due_s))
            return False
        log.info("Mailed the report.", extra=fields)
        persist(lambda: self._mark(name, mail.key, None))
        return True

    def pending(self, name: str) -> int:
        with self._database.transaction(write=False) as sql:
            query = "SELECT count(*) FROM report_outbox WHERE receiver = ?"
            return int(sql.execute(query, (name,)).fetchone()[0])

    def _mark(self, name: str, key: str, again_s: float | None) -> None:
        with self._database.transaction() as sql:
            if again_s is None:
                sql.execute("DELETE FROM report_outbox WHERE receiver = ? AND key = ?", (name, key))
            else:
                sql.execute(
                    """UPDATE report_outbox SET attempts = attempts + 1, due_s = ?
                    WHERE receiver = ? AND key = ?""",
                    (again_s, name, key),
                )

    def _mail(self, period: Period, now_s: float) -> MailedReport:
        settings = self._settings
        report = period_report((self._history(district, period) for district in self._districts), period)
        part = f" (part {settings.replica + 1} of {settings.replicas})" * (settings.replicas > 1)
        tables = {"districts": districts_csv(report)} | ({"leaks": leaks_csv(report)} if report.leaks else {})
        deployment = settings.deployment or settings.networks[0].name
        return MailedReport(
            key=digest("report", deployment, settings.replica, period.first_day, period.last_day),
            at=instant(now_s),
            subject=f"{period.title}{part}: {headline(report)}",
            text="\n".join(filter(None, (plain_text(report), settings.console_url))),
            attachments={f"{name}-{period.last_day}.csv": table for name, table in tables.items()},
        )

    def _history(self, district: District, period: Period) -> DistrictHistory:
        name, judged_s = district.name, self._judged_s(district.name)
        since = period.first_day - timedelta(DAYS_BEFORE)
        with self._database.transaction(write=False) as sql:
            nights, days = (_since(sql, table, name, since) for table in ("night_flow", "water_balance"))
            # A day's margin covers any time zone.
            alerts = sql.execute(
                "SELECT body FROM alert WHERE network = ? AND (NOT ended OR json_extract(body, ?) >= ?)",
                (name, "$.ended_at", (period.first_day - timedelta(1)).isoformat()),
            ).fetchall()
            coverage = latest_coverage(sql, name)
        return DistrictHistory(
            name=name,
            timezone=district.settings.timezone,
            settings=district.leakage_settings(),
            nights=[Night.model_validate_json(body) for body in nights],
            days=[WaterDay.model_validate_json(body) for body in days],
            alerts=[Alert.model_validate_json(body) for (body,) in alerts],
            coverage=coverage,
            judged_at=instant(judged_s) if judged_s > 0 else None,
        )


def _since(sql: Connection, table: str, network: str, day: date) -> list[str]:
    rows = sql.execute(f"SELECT body FROM {table} WHERE network = ? AND day >= ?", (network, day.isoformat()))
    return [body for (body,) in rows]
