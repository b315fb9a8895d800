"""Notifications arrive, once and in order, whatever the receivers and the process go through."""

import base64
import json
import socket
import time

import pytest
import standardwebhooks

from mainswatch.bus import Publisher, topics
from mainswatch_services.alerting import dispatch
from mainswatch_services.alerting.receivers import posting
from tests.alerting.receivers import Alertmanager, Hook, mail_server, server_context
from tests.alerting.rig import action, location, running
from tests.servers import Mainswatch, Mosquitto, certificate, wait_for
from tests.services.fakes import write_settings

SECRET = "whsec_" + base64.b64encode(b"a key of twenty-five bytes"[:25]).decode()


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(dispatch, "FIRST_WAIT_S", 0.05)
    monkeypatch.setattr(dispatch, "REFRESH_S", 0.2)


def test_a_webhook_that_fails_at_first_gets_each_step_once_signed_and_in_order(tmp_path):
    with (
        Hook(500, 404, 302, headers={"Location": "/elsewhere"}) as hook,
        running(tmp_path, webhook=hook.url, variables={"MAINSWATCH_WEBHOOK_SECRET": SECRET}) as rig,
    ):
        course = [location("a"), location("a", 1, sure=True), location("a", 2, flow=30)]
        for number, finding in enumerate([*course, location("a", 3, flow=30, ended=True)], 1):
            rig.find(finding)
            rig.alert("a", lambda alert, number=number: len(alert.deliveries) == number)
            rig.find(finding)
        alert = rig.alert("a", lambda alert: alert.deliveries[-1].state == "sent")
    assert hook.steps("a") == ["opened", "located", "worsened", "ended"]
    assert [delivery.attempts for delivery in alert.deliveries] == [4, 1, 1, 1]
    assert [body["title"] for body in hook.taken()] == [
        "[Warning] town: Leak of 10 m³/h not yet located",
        "[Warning, located] town: Leak of 10 m³/h near pipe 10",
        "[Critical, worsened] town: Leak of 30 m³/h near pipe 10",
        "[Ended] town: Leak of 30 m³/h near pipe 10",
    ]
    keys = [standardwebhooks.Webhook(SECRET).verify(post.body, post.headers)["key"] for post in hook.posts]
    assert keys == [post.headers["Idempotency-Key"] for post in hook.posts]
    assert len(set(keys[:4])) == 1 and len(set(keys)) == 4
    with pytest.raises(standardwebhooks.WebhookVerificationError):
        standardwebhooks.Webhook(SECRET).verify(hook.posts[0].body + b" ", hook.posts[0].headers)


def test_waits_double_up_to_a_limit_and_heed_the_receiver(monkeypatch):
    monkeypatch.undo()
    for failures, longest_s in [(1, 1), (2, 2), (5, 16), (10, 300), (10**6, 300)]:
        assert 0.75 * longest_s <= dispatch.backoff_s(failures) <= longest_s
    assert [dispatch.backoff_s(1, asked_s) for asked_s in (60, 10**9)] == [60, 300]


def test_neither_a_hung_receiver_nor_a_refused_notification_holds_up_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(posting, "TIMEOUT_S", 600)
    with (
        socket.create_server(("127.0.0.1", 0)) as hung,
        Hook(status=lambda body: 400 if json.loads(body)["alert"]["id"] == "a" else 200) as hook,
        running(tmp_path, webhook=f"http://127.0.0.1:{hung.getsockname()[1]} {hook.url}") as rig,
    ):
        rig.find(location("a"), location("b"))
        wait_for(lambda: hook.steps("b"))
        waiting, refused = rig.alert(
            "a", lambda alert: alert.deliveries and alert.deliveries[1].error
        ).deliveries
        assert (waiting.state, waiting.attempts, refused.state) == ("pending", 0, "pending")
        assert refused.error == f"127.0.0.1:{hook.server_port} answered 400"
        pending = rig.runtime.metrics.get_sample_value(
            "mainswatch_pending_notifications", {"receiver": "webhook"}
        )
        assert (pending, rig.runtime.problems()) == (2, {})
        hung.close()


def test_a_killed_process_delivers_what_it_owed_though_the_broker_is_gone(tmp_path):
    with Hook(status=503) as hook, Mosquitto(tmp_path) as broker:
        config = write_settings(tmp_path, broker=broker.url, webhook=hook.url)
        with Mainswatch(tmp_path, "alerting", "--config", config) as live, Publisher(broker.broker) as sender:
            sender.publish(topics.events("town", "location"), location("a").model_dump_json())
            sender.flush()
            wait_for(lambda: hook.posts)
        broker.kill()
        hook.status = 200
        live.answers = hook.taken
        with live:
            assert [body["key"] for body in hook.taken()] == [hook.posts[0].headers["Webhook-Id"]]
    assert "s3cret" not in live.log.read_text()


def test_mail_goes_by_starttls_and_more_people_hear_of_what_nobody_acknowledges(tmp_path):
    tls = certificate(tmp_path)
    (tmp_path / "password").write_text("open sesame\n")
    with (
        mail_server("open sesame", tls_context=server_context(tls), require_starttls=True) as mailbox,
        running(
            tmp_path,
            smtp=f"smtp://127.0.0.1:{mailbox.port}",
            smtp_username="mainswatch",
            smtp_password_file="password",
            receiver_ca_file=str(tls[0]),
            mail_from="Mainswatch <alerts@example.org>",
            mail_to=["gone@example.org", "Night Shift <duty@example.org>"],
            escalate_to="chief@example.org",
            least_severity="warning",
            escalate_after="0.2s",
            timezone="Asia/Tokyo",
        ) as rig,
    ):
        rig.find(location("small", flow=1), location("seen", flow=1))
        rig.ask(action("seen", "acknowledge"))
        rig.find(location("seen", 1), location("ignored"))
        rig.alert("ignored", lambda alert: alert.escalations == 3)
        time.sleep(0.5)  # in which there would be a fourth
        rig.ask(action("ignored", "false_alarm", text="A hydrant test"))
        wait_for(
            lambda: len(mailbox.to("duty@example.org")) >= 6 and len(mailbox.to("chief@example.org")) >= 4
        )
        assert [rig.alert(name).escalations for name in ("small", "seen", "ignored")] == [0, 0, 3]
    leads = [mail["Subject"].partition(" town")[0] for mail in mailbox.to("chief@example.org")]
    assert leads == ["[Warning, escalated]"] * 3 + ["[False alarm]"]
    mails = mailbox.to("duty@example.org")
    assert len({mail["Message-ID"] for mail in mails}) == len(mails) == 6
    last = mails[-1].get_content()
    assert "Opened: 2024-01-01 09:00 JST" in last and "Note by ana" in last and "A hydrant test" in last


def test_alertmanager_holds_what_is_open_through_its_restart(tmp_path, monkeypatch):
    def firing():
        return sorted((one["labels"]["alertname"], one["labels"]["severity"]) for one in manager.firing())

    pipe, ahead = '{{ .Labels }}"\\<b>', {"start_s": round(time.time()) + 86400}
    with (
        Alertmanager(tmp_path) as manager,
        running(tmp_path, alertmanager=manager.url, escalate_after="0.2s") as rig,
    ):
        rig.find(location("a", flow=1, **ahead))
        wait_for(lambda: firing() == [("MainswatchLeak", "info")])
        rig.find(location("a", 1, flow=50, sure=True, pipe=pipe, **ahead))
        wait_for(
            lambda: firing() == [("MainswatchLeak", "critical"), ("MainswatchUnacknowledged", "critical")]
        )
        rig.ask(action("a", "acknowledge"))
        wait_for(lambda: firing() == [("MainswatchLeak", "critical")])
        rig.alert("a", lambda alert: alert.acknowledged_at and alert.deliveries[-1].state == "sent")
        manager.kill()
        manager.start()
        (again,) = wait_for(manager.firing)
        assert again["labels"] == {
            "alertname": "MainswatchLeak",
            "network": "town",
            "alert": "a",
            "severity": "critical",
        }
        assert again["annotations"]["pipe"] == pipe
        rig.ask(action("a", "repaired"))
        wait_for(lambda: not firing())
