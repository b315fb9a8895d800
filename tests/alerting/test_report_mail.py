"""The periodic report, through a real mail server."""

import csv
from contextlib import closing
from datetime import date, datetime
from io import StringIO

import pytest

from mainswatch import InputError
from mainswatch.events import NightFlow
from mainswatch.events.base import instant
from mainswatch.network import Network
from mainswatch.store.database import Database
from mainswatch_services.alerting import casebook, report_mail
from mainswatch_services.alerting.ledger import Ledger
from mainswatch_services.alerting.receivers import receivers_of, report_recipients
from mainswatch_services.alerting.report_mail import ReportMail, latest_period
from mainswatch_services.alerting.schema import VERSIONS
from mainswatch_services.runtime.configuration import read_settings
from mainswatch_services.runtime.districts import District
from tests.alerting.receivers import mail_server
from tests.alerting.rig import running
from tests.districts.test_period_report import leak
from tests.servers import free_port, get, wait_for

BOSS = "boss@example.org"
MAIL = {
    "mail_from": "mainswatch@example.org",
    "report_to": f"gone@example.org, {BOSS}",
    "report_every": "day",
}


def settings_of(**flags):
    return read_settings({"sensors": "sensors.csv", "name": "town", "timezone": "Europe/Rome"} | flags, {})


def seconds(utc):
    return datetime.fromisoformat(f"{utc}Z").timestamp()


class Office:
    """With a clock that the test turns."""

    def __init__(self, database, mailbox):
        self.database, self.mailbox = database, mailbox

    def start(self, utc, port=None, **flags):
        settings = settings_of(smtp=f"smtp://127.0.0.1:{port or self.mailbox.port}", **MAIL | flags)
        districts = [District(settings.networks[0], Network.empty("town"), [])]
        self.now_s, self.recipients = seconds(utc), report_recipients(settings)
        self.reports = ReportMail(
            self.database, settings, districts, self.recipients, lambda _: 0, lambda: self.now_s
        )

    def at(self, utc):
        """Return the last day of each report that has been mailed by then."""
        self.now_s = seconds(utc)
        self.reports.compose()
        for recipient in self.recipients:
            while self.reports.deliver(recipient.name, lambda write: write()):
                pass
        return [mail["Subject"].partition(":")[0][-5:] for mail in self.mailbox.to(BOSS)]


@pytest.fixture
def office(tmp_path):
    with closing(Database(tmp_path / "alerting.sqlite3", VERSIONS)) as database, mail_server() as mailbox:
        yield Office(database, mailbox)


def test_a_report_is_mailed_once_at_the_local_time_with_its_tables(office):
    night = NightFlow(network="town", at=instant(0), day=date(2024, 3, 30), minimum_m3h=10)
    Ledger(office.database, print).record([night])
    with office.database.transaction() as sql:
        casebook.put(sql, "town", leak("a", 5, "2024-03-29T23:00", 4, ended=True, zone="Città"))
    office.start("2024-03-30T12:00")
    assert office.at("2024-03-31T04:59") == []
    assert office.at("2024-03-31T05:00") == ["03-30"]  # 07:00 on the first day of summer time
    office.start("2024-03-31T05:01")
    assert office.at("2024-03-31T23:00") == ["03-30"]
    (mail,) = office.mailbox.to(BOSS)
    assert mail["Subject"] == "Daily leakage report, 2024-03-30: 0 of 1 district needs attention"
    assert "Leakage: 240 m³/d" in mail.get_body().get_content()
    tables = {
        part.get_filename(): next(csv.DictReader(StringIO(part.get_payload(decode=True).decode("utf-8-sig"))))
        for part in mail.iter_attachments()
    }
    district, found = tables["districts-2024-03-30.csv"], tables["leaks-2024-03-30.csv"]
    assert (district["district"], district["lost_m3"]) == ("town", "240.0")
    assert (found["zone"], found["lost_m3"]) == ("Città", "20.0")


def test_after_a_long_stop_only_the_latest_is_mailed_once_detection_has_had_time(office):
    office.start("2024-01-01T12:00")
    office.start("2024-02-20T12:00")
    assert office.at("2024-02-20T12:09") == []
    assert office.at("2024-02-20T12:11") == ["02-19"]
    assert "No readings at night" in office.mailbox.to(BOSS)[0].get_body().get_content()


def test_the_last_three_reports_outlast_a_dead_server_and_a_restart(office):
    office.start("2024-01-01T12:00", port=free_port())
    for day in range(2, 8):
        assert office.at(f"2024-01-0{day}T12:00") == []
    office.start("2024-01-07T13:00")
    assert office.at("2024-01-07T13:00") == ["01-04", "01-05", "01-06"]


def test_a_week_is_the_seven_days_before_the_day_of_mailing():
    settings = settings_of(report_every="week", report_day="Wednesday", report_at="8:30")
    before, after = (latest_period(settings, seconds(f"2024-01-10T07:{minute}")) for minute in (29, 30))
    assert (before.last_day, after.first_day, after.last_day) == tuple(
        date(2024, 1, day) for day in (2, 3, 9)
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"report_every": "day"}, "needs a server"),
        ({"report_at": "25:00"}, "not a time of day"),
        (MAIL | {"smtp": "smtp://127.0.0.1", "report_every": None}, "needs a period"),
        (MAIL | {"smtp": "smtp://127.0.0.1", "report_to": "boss"}, "not a list of addresses"),
    ],
)
def test_a_mistake_is_refused_at_the_start(flags, message):
    with pytest.raises(InputError, match=message):
        receivers_of(settings := settings_of(**flags)) + report_recipients(settings)


def test_the_service_mails_what_fell_due_while_it_was_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(report_mail, "CATCH_UP_S", 0)
    with closing(Database(tmp_path / "data" / "alerting.sqlite3", VERSIONS)) as old, old.transaction() as sql:
        sql.execute("INSERT INTO report_period VALUES ('day', '2020-01-01')")
    with mail_server() as mailbox, running(tmp_path, smtp=f"smtp://127.0.0.1:{mailbox.port}", **MAIL) as rig:
        sample = f'mainswatch_notifications_total{{outcome="sent",receiver="report {BOSS}"}} 1.0'
        wait_for(lambda: sample in str(get(f"{rig.runtime.url}/metrics")[1]))
    assert len(mailbox.to(BOSS)) == 1
