"""What operators do is recorded once, with who and when, and reaches the detector once."""

import json

import pytest

from mainswatch.events import IncidentChanged
from mainswatch.events.base import instant
from mainswatch.events.operations import AlertChanged, Recap, Verdict, VerdictTaken
from mainswatch.store import StoreError
from mainswatch_services.cli import wiring
from mainswatch_services.detection.journal import Journal
from tests.alerting.receivers import Hook
from tests.alerting.rig import action, health, location, running
from tests.servers import Mosquitto, wait_for
from tests.services.fakes import HOUR, CountingDetector, T


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with running(tmp_path_factory.mktemp("actions")) as rig:
        yield rig


def test_each_action_is_recorded_once_with_who_and_when(rig):
    rig.find(location("a"))
    note, seen = action("a", "note", "bo", text="Wet road"), action("a", "acknowledge")
    assert rig.ask(note) is None
    assert rig.alert("a", lambda alert: len(alert.history) == 2).acknowledged_by is None
    assign = action("a", "assign", "bo", assignee="crew 2")
    assert [rig.ask(one) for one in (seen, note, assign, seen)] == [None] * 4
    alert = rig.alert("a", lambda alert: alert.assignee)
    assert (alert.acknowledged_by, alert.acknowledged_at, alert.assignee) == ("ana", seen.at, "crew 2")
    assert [(entry.kind, entry.by, entry.at, entry.text) for entry in alert.history] == [
        ("opened", None, instant(T), ""),
        ("note", "bo", note.at, "Wet road"),
        ("acknowledge", "ana", seen.at, ""),
        ("assign", "bo", assign.at, ""),
    ]


def test_closing_ends_the_incident_in_the_report_and_a_late_estimate_does_not_reopen_it(rig):
    rig.find(location("b"), location("b", 2, sure=True))
    assert rig.ask(action("b", "repaired", pipe="11")) is None
    wait_for(lambda: [event for event in rig.events(IncidentChanged) if event.incident.ended_at])
    rig.find(location("b", 3, flow=99))
    (incident,) = [one for one in rig.report().incidents if one.id == "b"]
    assert (incident.ended_at, incident.pipe, incident.flow_m3h) == (instant(T + 2 * HOUR), "10", 10)
    alert = rig.alert("b", lambda alert: alert.ended_at)
    assert (alert.closed_as, alert.repaired_pipe, alert.incident) == ("repaired", "11", incident)
    assert rig.ask(action("b", "false_alarm", "bo")) == "ana has already closed this leak as repaired."


def test_a_refused_action_changes_nothing(rig):
    rig.find(location("c"), health("P10", "stuck"))
    (fault,) = wait_for(lambda: [one for one in rig.alerts().values() if one.kind == "sensor_fault"])
    pump = action("c", "repaired", pipe="9")
    assert [rig.ask(pump), rig.ask(pump)] == ["town has no pipe '9'."] * 2
    assert rig.ask(action("nothing", "acknowledge")) == "town has no alert 'nothing'."
    assert "Only a leak" in rig.ask(action(fault.id, "false_alarm"))
    rig.ask(action("c", "note", text="Still open"))
    alert = rig.alert("c", lambda alert: len(alert.history) > 1)
    assert (alert.ended_at, alert.acknowledged_by, len(alert.history)) == (None, None, 2)


@pytest.mark.parametrize(
    ("flow", "sure", "severity"),
    [
        (4.9, False, "info"),
        (5, False, "warning"),
        (59, False, "warning"),
        (60, False, "critical"),
        (0.1, True, "warning"),
        (19.9, True, "warning"),
        (20, True, "critical"),
    ],
)
def test_severity_comes_from_flow_and_certainty_and_never_falls(rig, flow, sure, severity):
    name = f"{flow}-{sure}"
    rig.find(location(name, flow=flow, sure=sure), location(name, 1, flow=0.01))
    assert rig.alert(name, lambda alert: alert.incident.flow_m3h == 0.01).severity == severity


class Learner(CountingDetector):
    """Keeps every verdict that it is given, repeats included."""

    def __init__(self, district):
        super().__init__(district)
        self.verdicts = []

    def close_incident(self, *verdict):
        self.verdicts.append(list(verdict))

    def snapshot(self):
        return json.dumps(self.verdicts).encode()

    def restore(self, data):
        self.verdicts = json.loads(data)


def test_a_verdict_reaches_detection_once_through_restarts_a_full_disk_and_repeats(tmp_path, monkeypatch):
    monkeypatch.setattr(wiring, "make_detector", Learner)
    with Mosquitto(tmp_path) as broker, running(tmp_path, broker=broker.url) as rig:
        rig.find(location("a"), location("b"))
        rig.ask(action("a", "repaired", pipe="12"))
        rig.ask(action("b", "false_alarm"))

    save, failures = Journal.save, [StoreError("disk is full")]

    def save_or_fail(*arguments):
        if failures:
            raise failures.pop()
        save(*arguments)

    monkeypatch.setattr(Journal, "save", save_or_fail)
    expected = [["a", False, "12"], ["b", True, None]]
    with Mosquitto(tmp_path) as broker:  # another broker, which has kept nothing
        with running(tmp_path, "detection", broker=broker.url) as rig:
            watch = rig.system.services["detection"].watches["town"]
            wait_for(lambda: len(watch.detector.verdicts) > 1)
            assert watch.detector.verdicts == expected
        assert not failures

        monkeypatch.setattr("tests.alerting.rig.HEARD", [VerdictTaken, AlertChanged])
        with running(tmp_path, "detection", broker=broker.url) as rig:
            again = Verdict(network="town", at=instant(T), incident="b", false_alarm=True)
            rig.runtime.publish([again, Recap(network="town", at=instant(T))])
            wait_for(lambda: any(event.at == again.at for event in rig.events(VerdictTaken)))
            assert rig.system.services["detection"].watches["town"].detector.verdicts == expected
            assert [rig.alert(name).closed_as for name in "ab"] == ["repaired", "false_alarm"]


def test_a_leak_is_reopened_by_detection_or_an_operator_and_can_be_closed_again(tmp_path, monkeypatch):
    def reopen_incident(self, *given):
        self.verdicts.append(list(given))

    monkeypatch.setattr(Learner, "reopen_incident", reopen_incident, raising=False)
    monkeypatch.setattr(wiring, "make_detector", Learner)
    with Hook() as hook, running(tmp_path, "detection", webhook=hook.url) as rig:
        watch = rig.system.services["detection"].watches["town"]

        def reaches(steps, verdicts):
            wait_for(lambda: [one.step for one in rig.alert("a").deliveries] == steps.split())
            wait_for(lambda: watch.detector.verdicts[-1:] == verdicts)

        rig.find(location("a"))
        rig.ask(action("a", "assign", assignee="crew 2"))
        reaches("opened", [])
        rig.ask(action("a", "repaired"))
        reaches("opened ended", [["a", False, None]])
        assert "Only a leak that was closed as a false alarm" in rig.ask(action("a", "reopen"))
        rig.find(location("a", 4).model_copy(update={"reopenings": 1, "note": "Still leaking."}))
        reaches("opened ended reopened", [["a", False, None]])
        alert = rig.alert("a")
        assert (alert.ended_at, alert.closed_as, alert.acknowledged_by, alert.assignee) == (
            None,
            None,
            None,
            "crew 2",
        )
        rig.ask(action("a", "false_alarm"))
        reaches("opened ended reopened ended", [["a", True, None]])
        rig.ask(action("a", "reopen"))
        reaches("opened ended reopened ended reopened", [["a", 2]])
        assert [(one.ended_at, one.reopenings) for one in rig.report().incidents] == [(None, 2)]
