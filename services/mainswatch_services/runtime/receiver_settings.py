"""The settings that say who is told of alerts. They are part of `Settings`."""

import re
from datetime import time
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SecretStr

from mainswatch.events.operations import Severity

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _list_or_text(separator: str) -> BeforeValidator:
    return BeforeValidator(
        lambda given: separator.join(map(str, given)) if isinstance(given, list) else given
    )


def _weekday(day: object) -> object:
    if not isinstance(day, str):
        return day
    if day.lower() not in WEEKDAYS:
        raise ValueError(f"{day!r} is not a day of the week. Write one such as monday.")
    return WEEKDAYS.index(day.lower())


def _time_of_day(given: object) -> time:
    if not (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(given))):
        raise ValueError(f'{str(given)!r} is not a time of day. Write one such as "07:00".')
    return time(int(found[1]), int(found[2]))


Weekday = Annotated[int, BeforeValidator(_weekday), Field(ge=0, le=6)]
Urls = Annotated[str, _list_or_text(" ")]
Mailboxes = Annotated[str, _list_or_text(", ")]


class ReceiverSettings(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, defer_build=True)

    webhook: Urls | None = None
    """addresses to post each notification to as JSON, parted by spaces (default: none)"""
    webhook_secret: SecretStr | None = None
    slack_webhook: SecretStr | None = None
    smtp: str | None = None
    """the mail server: smtp://HOST:PORT for STARTTLS, smtps:// for TLS, or smtp+plain:// (default: none)"""
    smtp_username: str | None = None
    """the user at the mail server"""
    smtp_password: SecretStr | None = None
    mail_from: str | None = None
    """the sender's address"""
    mail_to: Mailboxes | None = None
    """the addresses to mail, parted by commas"""
    escalate_to: Mailboxes | None = None
    """more addresses, mailed only of alerts that nobody has acknowledged in time"""
    alertmanager: Urls | None = None
    """the address of each Prometheus Alertmanager, parted by spaces (default: none)"""
    alertmanager_username: str | None = None
    """the user at Alertmanager"""
    alertmanager_password: SecretStr | None = None
    alertmanager_token: SecretStr | None = None
    receiver_ca_file: Path | None = None
    """an authority to trust for these receivers' certificates, besides the system's"""
    least_severity: Severity = "info"
    """the least that goes to mail and Slack: info, warning or critical (default: info)"""
    console_url: str | None = None
    """the console's address, for a link in each notification"""

    report_every: Literal["day", "week"] | None = None
    """day or week: how often to mail the leakage report (default: never)"""
    report_at: Annotated[time, BeforeValidator(_time_of_day)] = time(7)
    """the local time at which to mail it (default: 07:00)"""
    report_day: Weekday = 0
    """the day on which to mail a weekly report, on the seven days before (default: monday)"""
    report_to: Mailboxes | None = None
    """the addresses to mail it to, parted by commas (default: mail_to)"""
