"""The receivers that the settings ask for. A mistake is refused at the start, not at the first leak."""

import base64
import logging
import re
import ssl
from collections.abc import Collection, Iterator
from email.headerregistry import Address
from email.policy import SMTP
from typing import Literal
from urllib.parse import SplitResult, urlsplit

from pydantic import SecretStr

from mainswatch import InputError
from mainswatch_services.alerting.receivers.alertmanager import Alertmanager
from mainswatch_services.alerting.receivers.base import Receiver
from mainswatch_services.alerting.receivers.mail import Mail, MailServer
from mainswatch_services.alerting.receivers.posting import Endpoint
from mainswatch_services.alerting.receivers.webhooks import Slack, Webhook
from mainswatch_services.runtime.receiver_settings import ReceiverSettings

log = logging.getLogger(__name__)

WEB = ("https", "http")
MAIL: dict[str, tuple[Literal["tls", "starttls", "plain"], int]] = {
    "smtp": ("starttls", 587),
    "smtps": ("tls", 465),
    "smtp+plain": ("plain", 25),
}
INCOMPLETE_MAIL = "smtp needs one sender in --mail-from, and recipients in --mail-to."


def receivers_of(settings: ReceiverSettings) -> list[Receiver]:
    """Return none unless the settings name some."""
    if settings.console_url:
        _address("console_url", settings.console_url, WEB)
    if (settings.mail_to or settings.escalate_to or settings.report_to) and not settings.smtp:
        raise InputError("there are addresses to mail, but no server. Give one with --smtp.")
    if not (settings.webhook or settings.slack_webhook or settings.smtp or settings.alertmanager):
        return []
    trust = _trust(settings)
    return [*_webhooks(settings, trust), *_mail(settings, trust), *_alertmanagers(settings, trust)]


def report_recipients(settings: ReceiverSettings) -> list[Mail]:
    """Return none unless a periodic report is asked for."""
    if not settings.report_every:
        if settings.report_to:
            raise InputError("report_to needs a period. Give --report-every day or --report-every week.")
        return []
    recipients = _mailboxes("report_to", settings.report_to) or _mailboxes("mail_to", settings.mail_to)
    if not (settings.smtp and recipients):
        raise InputError("report_every needs a server in --smtp, and recipients in --report-to or --mail-to.")
    server, sender = (
        _mail_server(settings, _address("smtp", settings.smtp, MAIL), _trust(settings)),
        _sender(settings),
    )
    return [Mail(server, sender, recipient, name=f"report {spec}") for spec, recipient in recipients.items()]


def _trust(settings: ReceiverSettings) -> ssl.SSLContext:
    trust = ssl.create_default_context()
    if settings.receiver_ca_file:
        try:
            trust.load_verify_locations(settings.receiver_ca_file)
        except OSError as error:
            raise InputError(
                f"{settings.receiver_ca_file}: {error.strerror}. Give a certificate in PEM."
            ) from None
    return trust


def _webhooks(settings: ReceiverSettings, trust: ssl.SSLContext) -> Iterator[Receiver]:
    secret = _signing_key(_revealed(settings.webhook_secret))
    if settings.webhook and not secret:
        log.warning("Webhooks are not signed. Set MAINSWATCH_WEBHOOK_SECRET.")
    for name, url in _named("webhook", settings.webhook):
        yield Webhook(Endpoint(url, trust), secret, name=name)
    for name, url in _named("slack_webhook", _revealed(settings.slack_webhook)):
        yield Slack(Endpoint(url, trust), secret, name=name, least_severity=settings.least_severity)


def _signing_key(secret: str) -> bytes | None:
    if not secret.startswith("whsec_"):
        return secret.encode() or None
    try:
        return base64.b64decode(secret.removeprefix("whsec_") + "=" * (-(len(secret) - 6) % 4), validate=True)
    except ValueError:
        raise InputError("webhook_secret starts with whsec_, so the rest must be base64.") from None


def _mail(settings: ReceiverSettings, trust: ssl.SSLContext) -> Iterator[Receiver]:
    if not settings.smtp:
        return
    server = _mail_server(settings, _address("smtp", settings.smtp, MAIL), trust)
    sender, first = _sender(settings), _mailboxes("mail_to", settings.mail_to)
    recipients = _mailboxes("escalate_to", settings.escalate_to) | first
    if not (recipients or settings.report_to):
        raise InputError(INCOMPLETE_MAIL)
    for spec, recipient in recipients.items():
        later, least = spec not in first, settings.least_severity
        yield Mail(server, sender, recipient, name=f"mail {spec}", least_severity=least, escalated_only=later)


def _sender(settings: ReceiverSettings) -> Address:
    senders = list(_mailboxes("mail_from", settings.mail_from).values())
    if len(senders) != 1:
        raise InputError(INCOMPLETE_MAIL)
    return senders[0]


def _mail_server(settings: ReceiverSettings, url: SplitResult, trust: ssl.SSLContext) -> MailServer:
    (security, port), password = MAIL[url.scheme], _revealed(settings.smtp_password)
    if bool(settings.smtp_username) != bool(password):
        raise InputError("smtp_username and smtp_password go together. Give both, or neither.")
    if not f"{settings.smtp_username}{password}".isascii():
        raise InputError("smtp_username and smtp_password must be ASCII.")
    if password and security == "plain":
        raise InputError("smtp+plain:// would send the password in the clear. Write smtp:// or smtps://.")
    local = url.hostname in ("localhost", "127.0.0.1", "::1")
    if security == "starttls" and local and not password and not settings.receiver_ca_file:
        security = "plain"  # nothing leaves the machine, and a local relay seldom has a sound certificate
    return MailServer(url.hostname or "", url.port or port, security, trust, settings.smtp_username, password)


def _mailboxes(setting: str, text: str | None) -> dict[str, Address]:
    try:
        header = SMTP.header_factory("To", (text or "").strip(", "))
        found = {address.addr_spec: address for address in header.addresses}
        sound = not header.defects and all(address.domain for address in found.values())
    except Exception:  # the parser fails in many ways on text that is no address
        sound = False
    if not sound or not "".join(found).isascii():
        raise InputError(
            f"{setting}: {text!r} is not a list of addresses. Write a@example.org, b@example.org."
        )
    return found


def _alertmanagers(settings: ReceiverSettings, trust: ssl.SSLContext) -> Iterator[Receiver]:
    headers = {}
    if token := _revealed(settings.alertmanager_token):
        if not re.fullmatch(r"[!-~]+", token):
            raise InputError("alertmanager_token must be ASCII with no spaces.")
        headers["Authorization"] = f"Bearer {token}"
    elif settings.alertmanager_username:
        pair = f"{settings.alertmanager_username}:{_revealed(settings.alertmanager_password)}"
        headers["Authorization"] = "Basic " + base64.b64encode(pair.encode()).decode()
    for name, url in _named("alertmanager", settings.alertmanager):
        route = url.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts"
        yield Alertmanager(Endpoint(route, trust), headers, settings.console_url, name=name)


def _named(setting: str, urls: str | None) -> Iterator[tuple[str, str]]:
    for number, url in enumerate(dict.fromkeys((urls or "").split()), 1):
        _address(setting, url, WEB)
        yield setting.removesuffix("_webhook") + f" {number}" * (number > 1), url


def _address(setting: str, url: str, schemes: Collection[str]) -> SplitResult:
    """The address is left out of the error, since it may hold a secret."""
    try:
        parts = urlsplit(url)
        sound = (
            parts.scheme in schemes and parts.hostname and parts.port != 0 and re.fullmatch(r"[!-~]+", url)
        )
    except ValueError:
        sound = False
    if not sound:
        forms = " or ".join(f"{scheme}://HOST" for scheme in schemes)
        raise InputError(f"{setting} is not an address. Write {forms}, in ASCII.")
    if "@" in parts.netloc:
        raise InputError(f"{setting} has credentials in its address. Give them as settings of their own.")
    return parts


def _revealed(secret: SecretStr | None) -> str:
    return secret.get_secret_value() if secret else ""
