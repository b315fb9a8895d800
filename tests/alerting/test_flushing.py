"""A hydrant flushed inside a silence is told to nobody, and a real burst is."""

import time
from contextlib import closing

import pytest

from mainswatch.detection import DetectionSettings, Detector
from mainswatch.events import Anomaly, DetectionStatus
from mainswatch.events.base import instant
from mainswatch.events.delivery import ChainedLocation
from mainswatch.events.operations import Silence
from mainswatch.identification import Identifier
from mainswatch.store.database import Database
from mainswatch_services.alerting import casebook, notifier, progress, silence_repository
from mainswatch_services.alerting.assessment import leak_alert
from mainswatch_services.alerting.ledger import Ledger
from mainswatch_services.alerting.schema import VERSIONS
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import NetworkSettings
from mainswatch_simulators import Draw, Leak
from tests.alerting.rig import location
from tests.detection.scenes import DAY, LOGGERS, METERS, Scene, day
from tests.towns import town

LEARN_DAYS, SENSORS = 2, [*LOGGERS, *METERS]
# The detector's estimates of the flush below, by the hour, after three days of learning.
FLOWS = {12: 27.2, 13: 14.0, 14.5: 10.6, 17: 10.6, 20.5: 10.6, 26: 11.6, 34: 9.1, 46: 6.0, 47.5: 6.0}
TRACE_OF_A_FLUSH = {at: {"flow": flow, "ended": at == 47.5} for at, flow in FLOWS.items()}


def hour(number):
    return day(LEARN_DAYS) + number * 3600


@pytest.fixture(scope="module")
def district(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flushing")
    return District(NetworkSettings(name="town", sensors=folder / "unread.csv"), town(folder), SENSORS)


def detector(district):
    return Detector("town", district.network, SENSORS, DetectionSettings(learn_s=LEARN_DAYS * DAY))


@pytest.fixture(scope="module")
def detected(district):
    """Return a function that gives the real detector's estimates of what happens, up to an hour."""
    learner, identifier = detector(district), Identifier(district.network)
    learner.advance(Scene.play(district.network, LEARN_DAYS + 10 / 24).readings, hour(10))

    def estimates(event, until):
        resumed = detector(district)
        resumed.restore(learner.snapshot())
        readings = Scene.play(district.network, LEARN_DAYS + until / 24, event).readings
        found = resumed.advance(readings, hour(until))
        return [identifier.locate(one) for one in found if isinstance(one, Anomaly)]

    return estimates


@pytest.fixture
def play(district, tmp_path, monkeypatch):
    """Silence e2-3 from 10:00 to 12:00. Return the hour at which people are told, if ever, and the alert."""
    monkeypatch.setattr(progress, "LULL_S", 0)
    monkeypatch.setattr(notifier, "HELD_S", 0)

    def follow(sql, network, incident):
        casebook.put(sql, network, leak_alert(casebook.get(sql, network, incident.id), incident, 20))

    def run(estimates, hours):
        ledger, reached = Ledger(database, follow), progress.Progress(None)
        reviewer = notifier.Notifier(database, reached, [])
        for now in hours:
            ledger.record([ChainedLocation(**dict(one)) for one in estimates if one.at <= instant(hour(now))])
            reached.note_statuses(
                [DetectionStatus(network="town", at=instant(hour(now)), learned=1, sensors=[])]
            )
            list(reviewer.review({"town": district}))
            with database.transaction(write=False) as sql:
                alert = casebook.get(sql, "town", estimates[0].incident)
                if sql.execute("SELECT 1 FROM alert WHERE told != '{}'").fetchone():
                    return now, alert
        return None, alert

    with closing(Database(tmp_path / "alerting.sqlite3", VERSIONS)) as database:
        times = {"at": instant(time.time()), "starts_at": instant(hour(10)), "ends_at": instant(hour(12))}
        with database.transaction() as sql:
            silence_repository.add(sql, Silence(network="town", by="ana", pipes=["e2-3"], **times))
        yield run


def test_a_flush_whose_incident_outlasts_the_silence_is_told_to_nobody(detected, play):
    told, alert = play(detected(Draw("n2-3", hour(10), 30, hour(12)), 21), range(10, 22))
    assert told is None
    assert alert.silenced_by and alert.ended_at > instant(hour(12))


def test_a_burst_that_outlasts_the_silence_is_told_within_four_hours(detected, play):
    told, alert = play(detected(Leak("e2-3", hour(10.5), 30), 16), range(10, 17))
    assert 14 <= told <= 16 and alert.incident.pipe == "e2-3"


def test_a_burst_elsewhere_is_told_at_once(detected, play):
    told, alert = play(detected(Leak("e5-5", hour(10), 15), 13), range(10, 14))
    assert 0 <= hour(told) - alert.opened_at.timestamp() < 3600


@pytest.mark.parametrize(
    ("estimates", "told"),
    [
        pytest.param({12: {}}, 16, id="no later estimate"),
        pytest.param({12: {}, 14: {"flow": 29}}, 14, id="as strong as before"),
        pytest.param({12: {}, 13: {"flow": 15}, 20: {"flow": 20}}, 20, id="rising again"),
        pytest.param({12: {}, 13: {"flow": 15}, 20: {"flow": 15, "sure": True}}, 20, id="steady and sharp"),
        pytest.param({12: {}, 13: {"flow": 15}, 20: {"flow": 15}}, 36, id="fading for a day"),
        pytest.param({12: {}, 13: {"flow": 4, "pipe": "e5-5"}}, 60, id="small, and blurred to elsewhere"),
        pytest.param(
            {12: {"pipe": "e5-5", "candidates": {"e5-5": 0.3, "e2-3": 0.2}}}, 16, id="perhaps there"
        ),
        pytest.param({12: {"pipe": "e5-5", "candidates": {"e5-5": 0.8, "e2-3": 0.1}}}, 12, id="hardly there"),
        pytest.param(TRACE_OF_A_FLUSH, None, id="withdrawn after 35 hours"),
        pytest.param({12: {"start_s": hour(10)}}, 12, id="begun before the silence"),
    ],
)
def test_when_a_leak_is_told_after_the_silence(play, estimates, told):
    def estimate(at, start_s, **more):
        return location("a", (hour(at) - start_s) / 3600, start_s=start_s, **more)

    usual = {"flow": 30, "pipe": "e2-3", "start_s": hour(12)}  # it began an hour before that
    found = [estimate(at, **usual | given) for at, given in estimates.items()]
    assert play(found, range(12, 61))[0] == told
