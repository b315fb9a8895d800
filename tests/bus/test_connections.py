import subprocess
import sys
from dataclasses import replace

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from mainswatch import InputError
from mainswatch.bus import Broker, BusError, EmbeddedBroker, Publisher, Subscriber, subscriber, topics
from tests.servers import Mosquitto, certificate, wait_for


@pytest.mark.parametrize(
    ("url", "broker"),
    [
        ("mqtt://example.org", Broker("example.org", 1883)),
        ("mqtts://example.org", Broker("example.org", 8883, tls=True)),
        ("mqtt://[::1]:2000/", Broker("::1", 2000)),
    ],
)
def test_an_address_is_read(url, broker):
    assert Broker.from_url(url) == broker


@pytest.mark.parametrize(
    "url", ["localhost:1883", "http://h", "mqtt://h:port", "mqtt://", "mqtt://me:hush@h"]
)
def test_a_bad_address_is_refused_without_showing_a_password(url):
    with pytest.raises(InputError, match="broker's address") as refusal:
        Broker.from_url(url)
    assert "hush" not in str(refusal.value)


@pytest.mark.parametrize("name", ["", "a/b", "+", "#", "a b", "..", "$SYS", "a\n", "x" * 65])
def test_a_name_that_would_change_a_topic_or_a_path_is_refused(name):
    with pytest.raises(InputError):
        topics.checked_name(name)


def test_tls_and_a_password_let_in_only_who_has_both(tmp_path):
    tls = certificate(tmp_path)
    with Mosquitto(tmp_path, users={"service": "hush"}, tls=tls) as server:
        broker = replace(server.broker, username="service", password="hush", ca_file=tls[0])
        with Publisher(broker) as publisher:
            publisher.publish("a", "b")
            publisher.flush()
        with (
            Publisher(replace(broker, password="wrong")) as wrong,
            Publisher(replace(broker, ca_file=None)) as wary,
        ):
            wait_for(lambda: "Not authorized" in wrong.problem and "certificate" in wary.problem)
            assert not wrong.ready and not wary.ready
    assert "hush" not in repr(broker)


def test_a_message_that_the_acl_forbids_is_an_error(tmp_path):
    (tmp_path / "acl").write_text("topic write allowed\n")
    with Mosquitto(tmp_path, f"acl_file {tmp_path / 'acl'}") as server, Publisher(server.broker) as publisher:
        publisher.publish("forbidden", "x")
        with pytest.raises(BusError, match="ACL"):
            publisher.flush()


def test_both_ends_come_back_after_the_broker_is_killed(tmp_path):
    with (
        Mosquitto(tmp_path) as server,
        Publisher(server.broker) as publisher,
        Subscriber(server.broker, ["a"], "session") as listener,
    ):
        wait_for(lambda: listener.ready and publisher.ready)
        server.kill()
        wait_for(lambda: not listener.ready and not publisher.ready)
        with pytest.raises(BusError):
            publisher.publish("a", "refused, not queued", timeout_s=0.05)
        server.start()
        listener.wait_until_ready()
        publisher.publish("a", "back")
        assert [message.payload for message in wait_for(lambda: listener.take(0.1))] == [b"back"]


def test_what_mosquitto_dropped_behind_a_stalled_subscriber_is_fetched_again(tmp_path, monkeypatch):
    monkeypatch.setattr(subscriber, "MAX_WAITING_BYTES", 1_000_000)
    seen = set()

    def has_all():
        batch = listener.take(0.1)
        listener.acknowledge(batch)
        seen.update(int(message.payload) for message in batch)
        return seen == set(range(7000)) and listener.ready

    with (
        Mosquitto(tmp_path) as server,
        Publisher(server.broker) as publisher,
        Subscriber(server.broker, ["a"], "session") as listener,
    ):
        listener.wait_until_ready()
        for number in range(7000):  # so many that it drops some again, and its answer to the subscription
            publisher.publish("a", f"{number:4000}")
        publisher.flush()
        assert wait_for(has_all)


def test_the_embedded_broker_ends_with_a_killed_parent_and_keeps_its_queues(tmp_path):
    script = """
import os, pathlib, sys
from mainswatch.bus import *
broker = EmbeddedBroker(pathlib.Path(sys.argv[1])).broker
with Subscriber(broker, ["a"], "session") as listener:
    listener.wait_until_ready()
publisher = Publisher(broker)
publisher.publish("a", "kept")
publisher.flush()
print(broker.port, flush=True)
os.kill(os.getpid(), 9)
"""
    port = int(subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True).stdout)
    with EmbeddedBroker(tmp_path, port) as again, Subscriber(again.broker, ["a"], "session") as listener:
        assert [message.payload for message in wait_for(lambda: listener.take(0.1))] == [b"kept"]


@pytest.mark.parametrize("round_", range(3))
def test_the_embedded_broker_keeps_its_queues_when_it_stops_just_as_a_client_leaves(tmp_path, round_):
    with EmbeddedBroker(tmp_path) as first:
        with Subscriber(first.broker, ["a"], "session") as listener:
            listener.wait_until_ready()
        with Publisher(first.broker) as publisher:
            publisher.publish("a", "kept")
            publisher.flush()
        visitor, subscribed = Client(CallbackAPIVersion.VERSION2), []
        visitor.on_subscribe = lambda *_: subscribed.append(True)
        visitor.connect(first.broker.host, first.broker.port)
        visitor.subscribe([(f"other/{number}", 1) for number in range(100)])
        wait_for(lambda: visitor.loop(0.1) or subscribed)
        visitor.disconnect()
    with EmbeddedBroker(tmp_path) as again, Subscriber(again.broker, ["a"], "session") as listener:
        assert [message.payload for message in wait_for(lambda: listener.take(0.1), 15)] == [b"kept"]


def test_the_embedded_broker_keeps_no_queue_for_a_subscriber_without_a_session(tmp_path):
    """After a kill, nobody would ever empty it."""
    with (
        EmbeddedBroker(tmp_path) as embedded,
        Subscriber(embedded.broker, ["kept"], "session") as lasting,
        Subscriber(embedded.broker, ["passing"]) as passing,
    ):
        lasting.wait_until_ready()
        passing.wait_until_ready()
        queues = "".join(path.read_text() for path in tmp_path.rglob("obs/*/meta.inf"))
    assert ".kept" in queues and ".passing" not in queues


def test_a_taken_port_is_named(tmp_path):
    with EmbeddedBroker(tmp_path / "first") as first, pytest.raises(InputError, match="--broker-port"):
        EmbeddedBroker(tmp_path / "second", first.broker.port)
