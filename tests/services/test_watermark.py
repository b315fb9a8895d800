"""When frames close. The clocks are simulated, so these take no real time."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mainswatch.detection.settings import FRAME_S
from mainswatch.events.delivery import HALF_HOUR_S
from mainswatch.network import Readings
from mainswatch.store import Store
from mainswatch_services.detection.feed import Feed
from mainswatch_services.ingest.service import announcement
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import NetworkSettings, Settings
from tests.services.fakes import DAY, HOUR, SENSORS, T, chosen, in_messages, make_readings

YEARS_LATER = T + 1000 * DAY


class MemoryStore(Store):
    def __init__(self):
        self.points, self.queries = {}, 0

    def write(self, points):
        self.points |= {(time_us, sensor): value for sensor, time_us, value in points["town"]}

    def _read(self, network, ids, after_us, until_us):
        assert until_us - after_us < 3 * DAY * 10**6  # all that InfluxDB 3 Core allows
        rows = [(t, ids.index(s), v) for (t, s), v in self.points.items() if after_us < t <= until_us]
        time_us, place, value = np.array(rows).reshape(-1, 3).T
        return time_us.astype(np.int64), place.astype(int), value

    def _first_after(self, network, after_us):
        self.queries += 1
        return min((time_us for time_us, _ in self.points if time_us > after_us), default=None)

    def _sensors(self, network): ...

    def networks(self): ...

    def forget(self, network, before_s): ...

    def check(self): ...

    def close(self): ...


class Rig:
    """A feed with the default settings. With `wall_s` long after the readings, they are a replay."""

    def __init__(self, wall_s=YEARS_LATER):
        self.wall_s, self.store, self.taken, self.late = wall_s, MemoryStore(), set(), 0
        self.restart(None)

    def restart(self, done_s):
        entry = NetworkSettings(name="town", network="Net1", sensors="sensors.csv")
        clocks = {"monotonic": lambda: self.wall_s, "wall": lambda: self.wall_s}
        self.feed = Feed(
            District(entry, None, SENSORS), self.store, Settings(networks=[entry]), done_s, **clocks
        )

    def write(self, readings):
        rows = zip(readings.sensor, readings.time_s, readings.value, strict=True)
        points = [(SENSORS[sensor].id, round(time_s * 1e6), value) for sensor, time_s, value in rows]
        self.store.write({"town": points})
        return points

    def send(self, *messages, each_s=0.01):
        for readings in messages:
            self.late += self.feed.note(announcement("town", self.write(readings)))
            self.wait(each_s)

    def live(self, readings):
        """Send each time's readings at that time."""
        for time_s in np.unique(readings.time_s):
            self.wait(max(time_s - self.wall_s, 0))
            self.send(readings.between(time_s - 1, time_s))

    def wait(self, seconds):
        for _ in range(parts := math.ceil(seconds / 15) or 1):
            self.wall_s += seconds / parts
            while stretch := self.feed.take():
                self.taken |= keys(stretch.readings)


def keys(readings):
    return set(zip(readings.time_s, readings.sensor, strict=True))


def one(time_s, sensor=0):
    return Readings(np.array([float(time_s)]), np.array([sensor]), np.ones(1))


def without(readings, sensor, after_s, until_s=math.inf):
    inside = (readings.time_s > after_s) & (readings.time_s <= until_s)
    return chosen(readings, ~(inside & (readings.sensor == sensor)))


def test_announcements_are_counted_in_the_detectors_frames():
    assert HALF_HOUR_S == FRAME_S


def test_a_complete_frame_closes_with_its_last_reading():
    rig = Rig(wall_s=T)
    rig.live(make_readings(0.25))
    assert rig.feed.done_s == T + 6 * HOUR


def test_a_missing_reading_is_waited_for_although_its_sensor_has_gone_on():
    rig, readings = Rig(wall_s=T), make_readings(0.25)
    rig.live(without(readings, 0, T + 5.25 * HOUR - 1, T + 5.25 * HOUR))
    assert rig.feed.done_s == T + 5 * HOUR
    rig.send(one(T + 5.25 * HOUR))
    assert (rig.feed.done_s, rig.taken, rig.late) == (T + 6 * HOUR, keys(readings), 0)


def test_a_reading_beyond_the_lateness_window_is_given_up_and_counted():
    rig = Rig(wall_s=T)
    rig.live(without(make_readings(0.25), 0, T + 4 * HOUR - 1, T + 4 * HOUR))
    assert rig.feed.done_s == T + 6 * HOUR
    rig.send(one(T + 4 * HOUR))
    assert rig.late == 1


def test_readings_taken_before_their_announcement_are_not_counted_as_late():
    rig, readings = Rig(), make_readings(1)
    points = rig.write(readings)
    rig.wait(5)
    assert rig.taken == keys(readings)
    assert [rig.feed.note(announcement("town", points)) for _ in range(2)] == [0, len(readings)]


def test_a_silent_sensor_costs_the_window_at_first_and_nothing_once_dead():
    rig, readings = Rig(wall_s=T), without(make_readings(0.5), 0, T + 3 * HOUR)
    rig.live(readings.between(T, T + 6 * HOUR + 300))
    assert rig.feed.done_s == T + 5 * HOUR
    rig.live(readings.between(T + 6 * HOUR + 300, math.inf))
    rig.wait(4)
    assert rig.feed.done_s == T + 12 * HOUR


def test_a_dead_sensor_that_returns_just_behind_the_others_is_not_missed():
    rig, readings = Rig(wall_s=T), without(make_readings(0.5), 0, T + HOUR)
    rig.live(readings)
    rig.send(one(T + 12 * HOUR))
    assert (rig.feed.done_s, rig.late) == (T + 11 * HOUR + 1800, 0)
    rig.wait(2 * HOUR)
    assert (T + 12 * HOUR, 0) in rig.taken


def test_a_live_streams_last_frames_close_by_the_real_clock():
    rig = Rig(wall_s=T)
    rig.live(without(make_readings(0.25), 0, T + 5.75 * HOUR))
    rig.wait(HOUR - 60)
    assert rig.feed.done_s == T + 5.5 * HOUR
    rig.wait(120)
    assert rig.feed.done_s == T + 6 * HOUR


@pytest.mark.parametrize("wall_s", [YEARS_LATER, T - 100 * DAY])
def test_a_replays_last_frames_close_once_it_is_quiet(wall_s):
    rig, readings = Rig(wall_s), without(make_readings(1, missing=0.05), 0, T + 20 * HOUR)
    rig.send(*in_messages(readings, 50))
    rig.wait(21)
    assert rig.taken == keys(readings)


def test_a_sensor_that_never_reports_does_not_stall_an_endless_replay():
    rig = Rig()
    rig.send(*in_messages(without(make_readings(1), 0, T), 3), each_s=1)
    assert rig.feed.done_s == T + DAY - HALF_HOUR_S


@pytest.mark.parametrize("pause_s", [0, 10])
def test_a_gateway_that_replays_after_another_has_finished_is_waited_for(pause_s):
    rig, readings = Rig(), make_readings(5, missing=0.02)
    rig.wait(600)
    for gateway in (0, 1):
        rig.send(*in_messages(chosen(readings, readings.sensor // 2 == gateway), 50), each_s=1)
        rig.wait(pause_s)
    rig.wait(21)
    assert (rig.taken, rig.late) == (keys(readings), 0)


def test_an_ingest_replica_that_runs_a_day_behind_the_other_is_waited_for():
    rig, readings = Rig(), make_readings(2)
    steps = in_messages(readings, 4)
    quick, slow = steps[::2], steps[1::2]
    while slow:
        rig.send(*quick[:24], *slow[:8], each_s=0.02)
        quick, slow = quick[24:], slow[8:]
    rig.wait(1)
    assert (rig.taken, rig.late) == (keys(readings), 0)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(seed=st.integers(0, 1000), size=st.sampled_from([1, 4, 7]), each_s=st.sampled_from([0.001, 0.5, 10]))
def test_disorder_and_repeats_inside_the_window_lose_nothing(seed, size, each_s):
    rig, readings, rng = Rig(), make_readings(0.25, missing=0.03), np.random.default_rng(seed)
    rows = np.concatenate([np.arange(len(readings)), rng.integers(len(readings), size=30)])
    rows = rows[np.argsort(readings.time_s[rows] + rng.uniform(0, HOUR, len(rows)))]
    rig.send(*in_messages(chosen(readings, rows), size), each_s=each_s)
    rig.wait(21)
    assert rig.taken == keys(readings)


@pytest.mark.parametrize("wild_s", [T - 8000 * DAY, T + 15 * HOUR, T + 2 * DAY, T + 27000 * DAY])
@pytest.mark.parametrize("wild_first", [True, False])
def test_a_wild_date_neither_stalls_nor_hurries_detection(wild_s, wild_first):
    rig, readings = Rig(), make_readings(1, missing=0.02)
    wild, morning = (
        [one(wild_s, sensor) for sensor in range(4)],
        in_messages(readings.between(T, T + 6 * HOUR), 20),
    )
    for messages in (wild, morning) if wild_first else (morning, wild):
        rig.send(*messages)
        rig.wait(100)
    assert rig.feed.done_s == T + 6 * HOUR
    rig.send(*in_messages(readings.between(T + 6 * HOUR, math.inf), 20))
    rig.wait(21)
    assert rig.taken == keys(readings) | ({(wild_s, s) for s in range(4)} if T < wild_s < T + DAY else set())


def test_a_gateway_whose_clock_is_a_day_ahead_does_not_make_the_others_late():
    rig, readings = Rig(wall_s=T), make_readings(0.25)
    for step in in_messages(readings, 4):
        rig.wait(300)
        rig.send(Readings(step.time_s + DAY * (step.sensor >= 2), step.sensor, step.value))
    assert rig.late == 0
    assert T + 4.5 * HOUR <= rig.feed.done_s <= T + 6 * HOUR


def test_history_is_caught_up_across_an_outage_of_months():
    rig, before, after = Rig(), make_readings(5.01, missing=0.02), make_readings(3, start_s=T + 90 * DAY)
    rig.write(before), rig.write(after)
    rig.restart(T + DAY)
    rig.wait(5)
    assert rig.taken == keys(before.between(T + DAY, math.inf)) | keys(after)


def test_history_loaded_while_running_is_found():
    rig, readings = Rig(), make_readings(3)
    rig.wait(100)
    rig.write(readings)
    rig.wait(60)
    assert rig.taken == keys(readings)


def test_loggers_that_report_every_six_hours_are_followed():
    rig, readings = Rig(), make_readings(6, step_s=6 * HOUR)
    rig.send(*in_messages(readings, 4), each_s=1)
    rig.wait(21)
    assert rig.taken == keys(readings)


def test_waiting_does_not_query_the_store():
    rig = Rig(wall_s=T)
    rig.live(without(make_readings(0.25), 0, T + 5.75 * HOUR))
    rig.wait(30)
    before = rig.store.queries
    for _ in range(200):
        rig.wait(0.1)
    assert rig.store.queries - before <= 1
