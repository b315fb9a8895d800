"""A change other than a leak, and poor coverage, are each one alert that wakes nobody."""

import time

import pytest

from mainswatch.events.operations import Alert
from mainswatch.network import load
from mainswatch_services.alerting.network_changes import element_kind
from mainswatch_services.alerting.silences import covering
from tests.alerting.receivers import Alertmanager
from tests.alerting.rig import action, location, running
from tests.alerting.test_holding_back import AROUND_11, silence
from tests.servers import wait_for
from tests.services.changes import POOR, change, coverage
from tests.services.fakes import DAY, T


@pytest.fixture(scope="module")
def rig(tmp_path_factory, hook):
    with running(tmp_path_factory.mktemp("changes"), webhook=hook.url, escalate_after="0.1s") as rig:
        yield rig


def alert_of(rig, name, until=bool):
    def found():
        return [
            one for one in rig.alerts().values() if one.change and one.change.change == name and until(one)
        ]

    (alert,) = wait_for(found)
    return alert


def settle(rig, hook):
    """Return once a later leak has been escalated, so that anything owed before it has been sent."""
    name = f"later-{time.monotonic()}"
    rig.find(location(name))
    wait_for(lambda: "escalated" in hook.steps(name))


def test_a_change_is_notified_once_however_it_is_revised_repeated_or_overtaken(rig, hook):
    first, second = change("shut", kind="unexplained", element=None), change("shut", 2)
    rig.find(first)
    alert = alert_of(rig, "shut", lambda one: one.deliveries)
    rig.find(second, first, change("shut", 1, element="12"), second)
    settle(rig, hook)
    assert hook.steps(alert.id) == ["opened"]
    assert "Only a leak" in rig.ask(action(alert.id, "false_alarm"))

    rig.find(change("shut", 5, ended=True))
    wait_for(lambda: hook.steps(alert.id) == ["opened", "ended"])
    alert = alert_of(rig, "shut", lambda one: one.ended_at)
    assert [entry.kind for entry in alert.history] == ["opened", "revised", "ended"]
    assert [body["title"] for body in hook.taken() if body["alert"]["id"] == alert.id] == [
        "[Info] town: Unexplained change",
        "[Ended] town: Closure of pipe 111",
    ]


def test_a_notification_says_what_changed_by_how_much_and_what_to_do(rig, hook):
    rig.find(change("head", kind="setpoint", element="9", size=2.5, unit="m", note="Line one\nline two"))
    alert = alert_of(rig, "head")
    (body,) = wait_for(lambda: [body for body in hook.taken() if body["alert"]["id"] == alert.id])
    assert body["title"] == "[Info] town: Setpoint change at reservoir 9"
    assert body["text"].splitlines()[:5] == [
        "If nobody changed it, have its control checked.",
        "Size: +2.5 m",
        "Likeliest places: 9 (60%)",
        "Detail: Line one line two",
        "Began about: 2023-12-31 23:00 UTC",
    ]


def test_a_draw_is_listed_and_notifies_nobody_until_it_recurs(rig, hook):
    rig.find(change("draw", 0, "draw", "22"))
    settle(rig, hook)
    rig.find(change("draw", 1, "draw", "22", ended=True))
    settle(rig, hook)
    alert = alert_of(rig, "draw", lambda one: one.ended_at)
    assert (alert.summary, hook.steps(alert.id)) == ("Draw near junction 22", [])

    rig.find(change("draw", 24, "draw", "22", recurring=True))
    assert wait_for(lambda: hook.steps(alert.id)) == ["opened"]
    assert alert_of(rig, "draw", lambda one: not one.ended_at).summary == "Recurring draw near junction 22"


def test_an_unbroken_run_of_coverage_warnings_is_one_alert(rig, hook):
    def alerts():
        return [one for one in rig.alerts().values() if one.kind == "poor_coverage"]

    rig.find(coverage(T), coverage(T + DAY, 60, POOR))
    (alert,) = wait_for(lambda: [one for one in alerts() if one.deliveries])
    rig.find(coverage(T), coverage(T + 2 * DAY, 70, "Two loggers are silent."))
    rig.alert(alert.id, lambda one: one.summary == "Two loggers are silent." and not one.ended_at)
    rig.find(coverage(T + 3 * DAY), coverage(T + DAY, 60, POOR))
    settle(rig, hook)
    assert ([one.id for one in alerts()], hook.steps(alert.id)) == ([alert.id], ["opened", "ended"])
    assert rig.report().coverage_warning == ""


def test_coverage_for_another_model_is_given_for_no_pipe(tmp_path):
    with running(tmp_path) as rig:
        rig.find(coverage(by_pipe_m3h=[1.0, 2.0]))
        assert (rig.report().detectable_m3h.median, rig.report().detectable_by_pipe_m3h) == (4, {})


# In Net1, 9 is a pump and a reservoir, and 11 is a pipe and a junction.
@pytest.mark.parametrize(
    ("kind", "element", "unit", "expected"),
    [
        ("closure", "11", "", "pipe"),
        ("draw", "11", "m3/h", "junction"),
        ("setpoint", "9", "m", "reservoir"),
        ("setpoint", "9", "", "pump"),
        ("unexplained", "2", "", "tank"),
        ("closure", "gone", "", None),
    ],
)
def test_the_kind_of_change_tells_a_node_from_a_link_with_the_same_id(kind, element, unit, expected):
    assert element_kind(change("any", 0, kind, element, unit=unit), load("Net1")) == expected


@pytest.mark.parametrize(
    ("element", "kind", "is_covered"),
    [
        ("111", "pipe", True),
        ("12", "pipe", False),
        ("12", "junction", True),
        ("9", "pump", True),
        (None, None, False),
    ],
)
def test_a_silence_covers_the_changes_in_its_area(rig, element, kind, is_covered):
    state = change("any", element=element).state()
    about = {"id": "any", "kind": "network_change", "severity": "info", "summary": ""}
    alert = Alert(**about, opened_at=state.opened_at, change=state, element_kind=kind)
    district = rig.runtime.districts["town"]
    assert bool(covering([silence(area=AROUND_11)], alert, district, [time.time()])) == is_covered


def test_alertmanager_has_one_alert_for_a_revised_change_and_one_for_poor_coverage(tmp_path):
    def firing():
        return {one["labels"]["alertname"]: one["annotations"].get("element") for one in manager.firing()}

    with Alertmanager(tmp_path) as manager, running(tmp_path, alertmanager=manager.url) as rig:
        rig.find(change("shut"), coverage(T, 60, POOR))
        wait_for(lambda: firing() == {"MainswatchNetworkChange": "111", "MainswatchPoorCoverage": None})
        rig.find(change("shut", 1, "opening", "12", ended=True), coverage(T + DAY))
        wait_for(lambda: not firing())
