"""The settings that say who is told of alerts. They are part of `Settings`."""

from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, SecretStr

from mainswatch.events.operations import Severity


def _list_or_text(separator: str) -> BeforeValidator:
    return BeforeValidator(
        lambda given: separator.join(map(str, given)) if isinstance(given, list) else given
    )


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
