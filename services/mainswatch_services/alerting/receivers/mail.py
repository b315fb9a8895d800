"""Plain-text mail by SMTP. Each address is a receiver, so one that is refused costs the others nothing."""

import smtplib
import ssl
from contextlib import closing, suppress
from dataclasses import dataclass, field
from email.headerregistry import Address
from email.message import EmailMessage
from email.policy import SMTP
from typing import Literal

from mainswatch.events.base import digest
from mainswatch_services.alerting.notification import Notification, one_line
from mainswatch_services.alerting.receivers.base import TIMEOUT_S, Receiver, Undelivered

LONGEST_SUBJECT = 200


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
        message = EmailMessage(SMTP)
        message["From"], message["To"], message["Date"] = self.sender, self.recipient, notification.at
        # "=?" begins an encoded word, which would be decoded into whatever it holds, line breaks included.
        message["Subject"] = notification.title[:LONGEST_SUBJECT].replace("=?", "= ?")
        message["Message-ID"] = f"<{notification.key}@{self.sender.domain}>"
        message["References"] = (
            f"<{digest(notification.network, notification.alert.id)}@{self.sender.domain}>"
        )
        message["Auto-Submitted"] = "auto-generated"
        parts = notification.title, notification.text, notification.url
        message.set_content("\n\n".join(filter(None, parts)), cte="quoted-printable")
        self.server.send(message)
