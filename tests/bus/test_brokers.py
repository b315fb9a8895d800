"""What holds for Mosquitto and for the embedded broker alike."""

import os
import random
import resource
import uuid
from contextlib import ExitStack
from pathlib import Path

import paho.mqtt.publish
import pytest
from paho.mqtt.client import MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from mainswatch.bus import EmbeddedBroker, Publisher, Subscriber, subscriber
from tests.servers import Mosquitto, wait_for


@pytest.fixture(scope="module", params=[Mosquitto, EmbeddedBroker])
def broker(request, tmp_path_factory):
    with request.param(tmp_path_factory.mktemp("broker")) as server:
        yield server.broker


@pytest.fixture
def topic():
    return f"test/{uuid.uuid4().hex}"


def subscribed(broker, topic, session=None):
    listener = Subscriber(broker, [topic], session)
    listener.wait_until_ready()
    return listener


def send(broker, topic, payloads, **options):
    with Publisher(broker) as publisher:
        for payload in payloads:
            publisher.publish(topic, payload, **options)
        publisher.flush()


def receive(listener, count, acknowledge=True):
    messages = []
    while len(messages) < count:
        batch = wait_for(lambda: listener.take(0.1))
        messages += batch
        if acknowledge:
            listener.acknowledge(batch)
    return [message.payload for message in messages]


def test_a_burst_far_beyond_the_default_queue_arrives_whole_and_in_order(broker, topic):
    payloads = [b"%d" % number for number in range(3000)]
    with subscribed(broker, topic, session=topic[5:]) as listener:
        send(broker, topic, payloads)
        assert receive(listener, 3000) == payloads


def test_a_process_with_over_a_thousand_open_files_still_connects(broker, topic):
    with ExitStack() as stack:
        limits = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(1024):
            stack.enter_context(Path(os.devnull).open())
        with subscribed(broker, topic) as listener:
            send(broker, topic, ["heard"])
            assert receive(listener, 1) == [b"heard"]


def test_a_closed_connection_keeps_no_file_open(broker, topic):
    before, kept = len(list(Path("/dev/fd").iterdir())), []
    for _ in range(10):
        with subscribed(broker, topic) as listener:
            kept.append(listener)
    wait_for(lambda: len(list(Path("/dev/fd").iterdir())) <= before, 5)


def test_a_plain_paho_gateway_can_publish(broker, topic):
    with subscribed(broker, f"{topic}/+") as listener:
        paho.mqtt.publish.single(f"{topic}/gw.1", "hello", qos=1, hostname=broker.host, port=broker.port)
        (message,) = wait_for(lambda: listener.take(0.1))
    assert (message.topic, message.payload) == (f"{topic}/gw.1", b"hello")


def test_a_session_gets_what_it_missed_and_what_it_did_not_acknowledge(broker, topic):
    with subscribed(broker, topic, session=topic[5:]) as listener:
        send(broker, topic, ["handled"])
        receive(listener, 1)
        send(broker, topic, ["dropped"])
        receive(listener, 1, acknowledge=False)
    send(broker, topic, ["missed"])
    with subscribed(broker, topic, session=topic[5:]) as listener:
        assert sorted(receive(listener, 2)) == [b"dropped", b"missed"]


def test_a_late_subscriber_gets_the_last_retained_message(broker, topic):
    send(broker, topic, ["old", "new"], retain=True)

    def retained():
        with subscribed(broker, topic) as listener:
            return receive(listener, 1)

    assert wait_for(lambda: retained() == [b"new"])


def test_a_slow_subscriber_holds_a_bounded_amount_and_loses_nothing(broker, topic, monkeypatch):
    monkeypatch.setattr(subscriber, "MAX_WAITING_BYTES", 50_000)
    payloads = [b"%10000d" % number for number in range(100)]
    with subscribed(broker, topic, session=topic[5:]) as listener:
        send(broker, topic, payloads)
        wait_for(lambda: len(listener) == 5)
        first = listener.take(0)
        assert len(first) == 5
        assert {message.payload for message in first} | set(receive(listener, 95)) == set(payloads)


def test_a_message_of_many_megabytes_passes(broker, topic):
    with subscribed(broker, topic) as listener:
        send(broker, topic, [b"x" * 12_000_000])
        assert len(receive(listener, 1)[0]) == 12_000_000


def test_every_length_and_kind_of_packet_comes_through_a_burst_unchanged(broker, topic):
    """The lengths lie around those at which a packet's header grows. MQTT 5 may add properties."""
    lengths = [*range(140), *range(16_290, 16_390)] * 2
    sent = [(f"{topic}/é{length}", random.Random(length).randbytes(length)) for length in lengths]
    properties = Properties(PacketTypes.PUBLISH)
    properties.ContentType = "text/plain"
    with subscribed(broker, f"{topic}/#") as listener, Publisher(broker) as publisher:
        publisher.wait_until_ready()
        for number, (name, payload) in enumerate(sent):
            extra = properties if number % 7 == 0 and publisher._client.protocol == MQTTv5 else None
            publisher._client.publish(name, payload, qos=int(number % 5 > 0), properties=extra)
        heard = []
        while len(heard) < len(sent):
            listener.acknowledge(batch := wait_for(lambda: listener.take(0.1)))
            heard += [(message.topic, message.payload) for message in batch]
    assert sorted(heard) == sorted(sent)
