"""Which findings of the meters and of the loggers are one leak."""

import pytest

from mainswatch.districts.incidents import METERS_ONLY, STOPPED, WITHDRAWN, Incidents
from mainswatch.events import Anomaly, Coverage
from mainswatch.events.base import instant
from tests.districts.scenes import HOUR, START_S


def at(hour):
    return START_S + hour * HOUR


def found(name, began, opened, now=None, flow=20.0, ended=None, **more):
    times = {"began_at": began, "opened_at": opened, "at": now or ended or opened, "ended_at": ended}
    times = {key: None if hour is None else instant(at(hour)) for key, hour in times.items()}
    sizes = {"flow_m3h": flow, "water_lost_m3": 0, "changes": [], "fits": []}
    return Anomaly(network="town", incident=name, **times, **sizes, **more)


def coverage(is_good=True, noise_m=(("P1", 0.02),)):
    sizes = {"detectable_m3h": {"median": 4, "nine_in_ten": 8}, "by_pipe_m3h": [], "noise_m": dict(noise_m)}
    return Coverage(network="town", at=instant(at(0)), warning="" if is_good else "Poor.", **sizes)


@pytest.fixture
def incidents():
    return Incidents([], locatable=True)


def test_the_loggers_finding_joins_the_incident_that_the_meters_opened(incidents):
    (first,) = incidents.from_meters(found("m", 10, 13), at(0))
    (second,) = incidents.from_loggers(found("l", 10, 12, flow=24), at(30))
    assert (first.note, second.note, second.flow_m3h) == (METERS_ONLY, "", 24)
    assert (second.incident, second.opened_at) == ("m", first.opened_at)
    assert second.at > first.at


@pytest.mark.parametrize(
    "other", [found("l", 200, 202), found("l", 25, 27, zone="south"), found("l", 60, 62, flow=100)]
)
def test_a_leak_at_another_time_or_in_another_zone_is_another_incident(incidents, other):
    list(incidents.from_meters(found("m", 10, 13, zone="north"), at(0)))
    assert [one.incident for one in incidents.from_loggers(other, at(0))] == ["l"]


def test_an_incident_stays_open_until_the_loggers_have_had_their_say(incidents):
    list(incidents.from_meters(found("m", 10, 13), at(0)))
    (stopped,) = incidents.from_meters(found("m", 10, 13, ended=20), at(0))
    assert (stopped.ended_at, stopped.note) == (None, STOPPED)
    assert not list(incidents.catch_up(at(19)))
    assert [one.ended_at for one in incidents.catch_up(at(21))] == [instant(at(20))]


@pytest.mark.parametrize(("loggers_see", "told"), [(True, 0), (False, 1)])
def test_a_slow_rise_is_left_to_loggers_only_if_they_would_show_it(incidents, loggers_see, told):
    incidents.coverage = coverage(loggers_see)
    assert not list(incidents.from_meters(found("m", 0, 500, growing=True), at(480)))
    assert len(list(incidents.catch_up(at(501)))) == told


@pytest.mark.parametrize(("opened", "flow", "told"), [(13, 5, 1), (16, 20, 1), (16, 5, 0)])
def test_only_a_small_burst_with_no_sharp_start_waits_for_the_loggers(incidents, opened, flow, told):
    incidents.coverage = coverage()
    assert len(list(incidents.from_meters(found("m", 10, opened, flow=flow), at(0)))) == told


def test_a_rise_that_was_left_to_the_loggers_does_not_silence_them(incidents):
    incidents.coverage = coverage()
    assert not list(incidents.from_meters(found("m", 0, 500, growing=True), at(500)))
    (told,) = incidents.from_loggers(found("l", 400, 520, growing=True), at(0))
    assert told.incident == "l"


def test_an_alarm_that_good_loggers_do_not_bear_out_is_withdrawn_and_silences_nothing(incidents):
    incidents.coverage = coverage()
    assert not list(incidents.from_meters(found("at hand", -90, -87), at(0)))
    assert list(incidents.from_meters(found("m", 10, 13), at(0)))
    assert not list(incidents.catch_up(at(50)))
    assert [(one.ended_at, one.note) for one in incidents.catch_up(at(70))] == [(instant(at(61)), WITHDRAWN)]
    assert [one.incident for one in incidents.from_loggers(found("l", 12, 60), at(0))] == ["l"]


def test_with_a_model_but_no_logger_the_meters_give_the_size_and_the_end(incidents):
    incidents.coverage = coverage(False, ())
    list(incidents.from_loggers(found("l", 0, 12, flow=9), at(0)))
    (last,) = incidents.from_meters(found("m", 10, 13, ended=80), at(80))
    assert (last.incident, last.flow_m3h, last.ended_at) == ("l", 20, instant(at(80)))
