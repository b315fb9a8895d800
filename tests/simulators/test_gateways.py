import json
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from mainswatch.bus import EmbeddedBroker, Publisher, Subscriber, topics
from mainswatch.network import Readings, Sensor
from mainswatch_simulators import MONDAY_S
from mainswatch_simulators.gateways import WINDOW, Gateways
from mainswatch_simulators.messages import Outgoing
from mainswatch_simulators.playback import play, recorded
from mainswatch_simulators.spool import Spool
from tests.servers import Mosquitto, wait_for

SENSORS = [Sensor('P "1"', "pressure", "J")]


def numbered(count, first=0):
    """Readings half an hour apart, and so one a message, whose values count up."""
    values = np.arange(first, first + count, dtype=float)
    return recorded(Readings(MONDAY_S + 1800 * values, np.zeros(count, int), values), SENSORS)


@pytest.fixture(params=[Mosquitto, EmbeddedBroker])
def broker(request, tmp_path):
    with request.param(tmp_path / "broker") as server:
        yield server.broker


@contextmanager
def receiver(broker, confirms=lambda value, seen: True):
    """Yield the values as they arrive. `confirms` decides, for each message, whether it is confirmed."""
    seen, done = [], threading.Event()

    def work():
        while not done.is_set():
            messages = subscriber.take(0.05)
            subscriber.acknowledge(messages)
            for message in messages:
                document = json.loads(message.payload)
                seen.append(value := document["readings"][0]["value"])
                if confirms(value, seen):
                    topic = message.topic.replace("/readings/", "/confirmations/")
                    publisher.publish(topic, json.dumps({"version": 1, "ids": [document["id"]]}))

    with (
        Subscriber(broker, [topics.readings("town", topics.ANY)]) as subscriber,
        Publisher(broker) as publisher,
    ):
        subscriber.wait_until_ready()
        thread = threading.Thread(target=work)
        thread.start()
        try:
            yield seen
        finally:
            done.set()
            thread.join()


def test_confirmed_messages_leave_nothing_on_disk(broker, tmp_path):
    with receiver(broker) as seen, Gateways(broker, "town", tmp_path / "spool", patience_s=60) as gateways:
        play(numbered(2 * WINDOW), gateways)
        assert gateways.drain()
    assert seen == list(range(2 * WINDOW))
    assert not list(tmp_path.glob("spool*"))


def test_gateways_get_no_further_ahead_of_a_slow_ingest_than_the_window(broker, tmp_path):
    with (
        receiver(broker, lambda value, seen: False) as seen,
        Gateways(broker, "town", tmp_path / "spool", patience_s=600) as gateways,
    ):
        playing = threading.Thread(target=play, args=(numbered(2 * WINDOW), gateways))
        playing.start()
        wait_for(lambda: len(seen) >= WINDOW and gateways.messages > WINDOW)
        gateways.stop.set()
        playing.join()
    assert (len(seen), gateways.messages) == (WINDOW, WINDOW + 1)


def test_with_nobody_confirming_all_is_sent_and_the_next_start_sends_it_again_first(broker, tmp_path):
    count = WINDOW + 20
    with receiver(broker, lambda value, seen: False) as seen:
        with Gateways(broker, "town", tmp_path / "spool", patience_s=0.3) as gateways:
            play(numbered(count), gateways)
            assert not gateways.drain()
        wait_for(lambda: set(seen) == set(range(count)))

    with (
        receiver(broker) as seen,
        Gateways(broker, "town", tmp_path / "spool", count=1, patience_s=60) as gateways,
    ):
        play(numbered(5, first=count), gateways)
        assert gateways.drain()
    assert seen == list(range(count + 5))


def test_a_lost_message_is_sent_again(broker, tmp_path):
    def all_but_the_first_three(value, seen):
        return value != 3 or seen.count(3) > 1

    with (
        receiver(broker, all_but_the_first_three) as seen,
        Gateways(broker, "town", tmp_path / "spool", patience_s=0.5) as gateways,
    ):
        play(numbered(10), gateways)
        wait_for(lambda: gateways.idle(0.05) or not gateways.spool)
    assert seen.count(3) >= 2


def test_an_ingest_that_starts_late_gets_everything(broker, tmp_path):
    with Gateways(broker, "town", tmp_path / "spool", patience_s=0.3) as gateways:
        play(numbered(10), gateways)
        assert not gateways.drain()
        with receiver(broker) as seen:
            wait_for(lambda: gateways.idle(0.05) or not gateways.spool)
    assert list(dict.fromkeys(seen)) == list(range(10))


def test_what_a_killed_broker_forgot_is_sent_again(tmp_path):
    with (
        Mosquitto(tmp_path) as server,
        Gateways(server.broker, "town", tmp_path / "spool", patience_s=1) as gateways,
    ):
        play(numbered(5), gateways)
        server.kill()
        server.start()
        with receiver(server.broker) as seen:
            play(numbered(5, first=5), gateways)
            wait_for(lambda: gateways.idle(0.05) or not gateways.spool)
    assert set(seen) == set(range(10))


@pytest.mark.parametrize("payload", ["", "[]", '{"ids": 3}', '{"ids": [[], null, "other"]}', "[" * 5000])
def test_nonsense_confirms_nothing_and_stops_nothing(broker, tmp_path, payload):
    with (
        Publisher(broker) as stranger,
        Gateways(broker, "town", tmp_path / "spool", count=1, patience_s=60) as gateways,
    ):
        play(numbered(2), gateways)
        first, second = gateways.spool.ids()
        for text in (payload, json.dumps({"ids": [first]})):
            stranger.publish(topics.confirmations("town", "gateway-1"), text)
        wait_for(lambda: gateways.idle(0.05) or gateways.confirmed)
        assert gateways.spool.ids() == [second]


def test_a_speed_holds_readings_back_until_they_are_due(broker, tmp_path):
    with Gateways(broker, "town", tmp_path / "spool") as gateways:
        began = time.monotonic()
        play(numbered(5), gateways, speed=18_000)
    assert time.monotonic() - began >= 4 * 1800 / 18_000


def test_a_full_spool_forgets_its_oldest_messages(tmp_path):
    spool = Spool(tmp_path / "spool", max_bytes=25)
    spool.keep([Outgoing(id, "gateway", b"0123456789") for id in "abcd"])
    spool.close()
    assert (Spool(tmp_path / "spool").ids(), spool.forgotten) == (["c", "d"], 2)
