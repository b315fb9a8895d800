"""Plain-text mail by SMTP. Each address is a receiver, so one that is refused costs the others nothing."""

import smtplib
import ssl
from contextlib import closing, suppress
from dataclasses import dataclass, field
from email.headerregistry import Address
from email.message import EmailMessage
from email.policy import SMTP
from typing import Literal

from mainswatch.events.base import Instant, Record, digest
from mainswatch_services.alerting.notification import Notification, one_line
from mainswatch_services.alerting.receivers.base import TIMEOUT_S, Receiver, Undelivered

LONGEST_SUBJECT = 200


class MailedReport(Record):
    """Stored as JSON until it is delivered, so its field names are fixed."""

    version: Literal[1] = 1
    key: str
    at: Instant
    subject: str
    text: str
    attachments: dict[str, str]
    """CSV, by the file's name."""


@dataclass(frozen=True)
class MailServer:
    host: str
    port: int
    security: Literal["tls", "starttls", "plain"]
    trust: ssl.SSLContext
    username: str | None = None
    password: str = field(default="", repr=False)

    def send(self, message: EmailMessage) -> None:
        try:
            with closing(self._connect()) as session:
                if self.security == "starttls":
                    session.starttls(context=self.trust)  # raises if the server offers none
                if self.username:
                    session.login(self.username, self.password)
                session.send_message(message)
                with suppress(OSError):  # it has been taken, however the goodbye goes
                    session.quit()
        except OSError as error:
            raise Undelivered(f"{self.host}:{self.port}: {one_line(str(error))[:300]}") from None

    def _connect(self) -> smtplib.SMTP:
        if self.security == "tls":
            return smtplib.SMTP_SSL(self.host, self.port, timeout=TIMEOUT_S, context=self.trust)
        return smtplib.SMTP(self.host, self.port, timeout=TIMEOUT_S)


@dataclass(frozen=True, repr=False)
class Mail(Receiver):
    server: MailServer
    sender: Address
    recipient: Address

    def send(self, notification: Notification) -> None:
        parts = notification.title, notification.text, notification.link
        text = "\n\n".join(filter(None, parts))
        message = self._message(notification.key, notification.at, notification.title, text)
        message["References"] = (
            f"<{digest(notification.network, notification.alert.id)}@{self.sender.domain}>"
        )
        self.server.send(message)

    def send_report(self, report: MailedReport) -> None:
        message = self._message(report.key, report.at, report.subject, report.text)
        for name, table in report.attachments.items():
            # Without the byte order mark, Excel reads UTF-8 in the machine's code page.
            message.add_attachment("\ufeff" + table, subtype="csv", filename=name, cte="base64")
        self.server.send(message)

    def _message(self, key: str, at: Instant, subject: str, text: str) -> EmailMessage:
        message = EmailMessage(SMTP)
        message["From"], message["To"], message["Date"] = self.sender, self.recipient, at
        # "=?" begins an encoded word, which would be decoded into whatever it holds, line breaks included.
        message["Subject"] = subject[:LONGEST_SUBJECT].replace("=?", "= ?")
        message["Message-ID"] = f"<{key}@{self.sender.domain}>"
        message["Auto-Submitted"] = "auto-generated"
        message.set_content(text, cte="quoted-printable")
        return message
