"""Each receiver by itself: users' text stays text, credentials stay secret, and bad settings are refused."""

import json

import pytest

from mainswatch import InputError
from mainswatch.events.base import instant
from mainswatch.events.operations import HistoryEntry
from mainswatch.events.report import updated
from mainswatch_services.alerting.assessment import leak_alert
from mainswatch_services.alerting.casebook import amended
from mainswatch_services.alerting.notification import Notification, text, title
from mainswatch_services.alerting.receivers import receivers_of
from mainswatch_services.runtime.receiver_settings import ReceiverSettings
from tests.alerting.receivers import Hook, mail_server, server_context
from tests.alerting.rig import location
from tests.servers import certificate

ADDRESSES = {"mail_from": "alerts@example.org", "mail_to": "duty@example.org"}
LOGIN = {"smtp_username": "mainswatch", "smtp_password": "s3cret"}


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    return certificate(tmp_path_factory.mktemp("tls"))


def send(pipe="10", note="", **settings):
    entry = HistoryEntry(at=instant(0), kind="note", by="ana", text=note)
    alert = amended(leak_alert(None, updated(None, location("a", pipe=pipe, sure=True)), 20), entry)
    words = {"title": title("town", alert, "opened"), "text": text(alert, "UTC")}
    (receiver,) = receivers_of(ReceiverSettings(**settings))
    receiver.send(Notification(key="k", step="opened", network="town", at=instant(0), alert=alert, **words))


def test_nobody_is_told_by_default():
    assert receivers_of(ReceiverSettings()) == []


@pytest.mark.parametrize(
    ("pipe", "shown"),
    [
        ("<b>Straße</b>", "<b>Straße</b>"),
        ("1\r\nBcc: other@example.org\u2028X: y", "1 Bcc: other@example.org X: y"),
        ("=?utf-8?q?1=0D=0ABcc:_other@example.org?=", "= ?utf-8?q?1=0D=0ABcc:_other@example.org?="),
    ],
)
def test_names_and_notes_stay_text_in_mail(pipe, shown):
    with mail_server() as mailbox:
        send(pipe, "<script>x</script>\r\n.\r\nFlow: 0", smtp=f"smtp://127.0.0.1:{mailbox.port}", **ADDRESSES)
    (mail,) = mailbox.to("duty@example.org")
    assert mail["Subject"] == f"[Warning] town: Leak of 10 m³/h near pipe {shown}"
    assert (mail.get_content_type(), mail["Bcc"], mail["X"]) == ("text/plain", None, None)
    assert mail.get_content().splitlines()[-1].endswith(": <script>x</script> . Flow: 0")


def test_slack_gets_no_markup_and_no_more_than_it_takes():
    with Hook() as hook:
        send("<!channel>" + "&" * 40, "<https://example.org|*click*>" * 300, slack_webhook=hook.url)
    (body,) = hook.taken()
    header, section = (block["text"] for block in body["blocks"])
    assert "<" not in json.dumps(body) and "&lt;!channel&gt;" in body["text"]
    assert (body["mrkdwn"], header["type"], section["type"]) == (False, "plain_text", "plain_text")
    assert len(header["text"]) <= 150 and header["text"].endswith("&amp;…")
    assert 2990 < len(section["text"]) <= 3000


@pytest.mark.filterwarnings("ignore:Requiring AUTH")  # aiosmtpd does not count TLS from the start as TLS
def test_mail_by_tls_needs_a_trusted_certificate_and_the_right_password(tls):
    with mail_server("s3cret", ssl_context=server_context(tls), auth_require_tls=False) as mailbox:
        settings = {"smtp": f"smtps://127.0.0.1:{mailbox.port}", **ADDRESSES, **LOGIN}
        with pytest.raises(OSError, match="CERTIFICATE_VERIFY_FAILED"):
            send(**settings)
        with pytest.raises(OSError, match="535"):
            send(**settings | {"smtp_password": "wrong"}, receiver_ca_file=tls[0])
        send(**settings, receiver_ca_file=tls[0])
    assert len(mailbox.envelopes) == 1


def test_a_password_is_not_sent_to_a_server_without_tls():
    with mail_server() as mailbox, pytest.raises(OSError, match="STARTTLS"):
        send(smtp=f"smtp://127.0.0.1:{mailbox.port}", **ADDRESSES, **LOGIN)


def test_https_needs_a_trusted_certificate_and_passes_on_the_wait_that_is_asked_for(tls):
    with Hook(429, tls=tls, headers={"Retry-After": "42"}) as hook:
        with pytest.raises(OSError, match="CERTIFICATE_VERIFY_FAILED"):
            send(webhook=hook.url)
        with pytest.raises(OSError, match="answered 429") as refusal:
            send(webhook=hook.url, receiver_ca_file=tls[0])
        send(alertmanager=hook.url, alertmanager_token="t0ken", receiver_ca_file=tls[0])
    assert refusal.value.retry_after_s == 42
    assert hook.posts[-1].headers["Authorization"] == "Bearer t0ken"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"webhook": "ftp://127.0.0.1/s3cret"}, "webhook is not an address"),
        ({"slack_webhook": "http://127.0.0.1:x/s3cret"}, "slack_webhook is not an address"),
        ({"alertmanager": "http://me:s3cret@127.0.0.1"}, "credentials in its address"),
        ({"webhook": "http://127.0.0.1", "webhook_secret": "whsec_s3cret!"}, "base64"),
        ({"webhook": "http://127.0.0.1", "receiver_ca_file": "missing.pem"}, "missing.pem"),
        (ADDRESSES, "no server"),
        ({"smtp": "smtp://127.0.0.1"}, "one sender"),
        ({"smtp": "smtp://127.0.0.1", **ADDRESSES, "mail_to": "duty"}, "not a list of addresses"),
        ({"smtp": "smtp://127.0.0.1", **ADDRESSES, "mail_to": "a@b.org\nBcc: c@d.org"}, "not a list"),
        ({"smtp": "smtp://127.0.0.1", **ADDRESSES, "smtp_password": "s3cret"}, "go together"),
        ({"smtp": "smtp+plain://127.0.0.1", **ADDRESSES, **LOGIN}, "in the clear"),
    ],
)
def test_a_bad_setting_is_refused_without_showing_a_secret(settings, message):
    with pytest.raises(InputError, match=message) as refusal:
        receivers_of(ReceiverSettings(**settings))
    assert "s3cret" not in str(refusal.value)
