from datetime import UTC, datetime, timedelta

import pytest

from mainswatch.events.findings import Anomaly, PipeFit, SensorChange
from mainswatch.events.report import updated
from mainswatch.identification import Identifier

OPENED = datetime(2024, 2, 5, tzinfo=UTC)


def anomaly(fits, hours=12, **more):
    changes = [
        SensorChange(sensor=s, change=c, threshold=0.1, unit="m")
        for s, c in [("a", -0.2), ("b", -0.5), ("c", 0.05)]
    ]
    return Anomaly(
        network="town",
        at=OPENED + timedelta(hours=hours),
        incident="one",
        opened_at=OPENED,
        began_at=OPENED,
        flow_m3h=10,
        water_lost_m3=hours * 10,
        changes=changes,
        fits=[
            PipeFit(pipe=p, log_likelihood=fit, flow_m3h=10, signature=list(seen)) for p, fit, seen in fits
        ],
        **more,
    )


def test_the_crew_goes_between_two_candidates_that_one_walk_can_reach(network):
    location = Identifier(network).locate(anomaly([("e0-3", 0, "ab"), ("e4-3", 0, "abc")]))
    assert [(c.pipe, c.probability) for c in location.candidates] == [("e0-3", 0.5), ("e4-3", 0.5)]
    assert (location.best_pipe, location.probability_within_reach, location.dispatch) == ("e2-3", 1.0, True)
    assert [change.sensor for change in location.changes] == ["b", "a"]
    assert location.nearest_signatures == ["e0-3"]


def test_no_crew_goes_on_a_toss_up_or_on_unsettled_evidence(network):
    locate = Identifier(network).locate
    assert locate(
        anomaly([("e0-0", 0, ""), ("e5-6", 0, "")], hours=200)
    ).probability_within_reach == pytest.approx(0.5)
    assert not locate(anomaly([("e0-0", 0, ""), ("e5-6", 0, "")], hours=200)).dispatch
    assert not locate(anomaly([("e0-0", 0, "")], settled=False)).dispatch


def test_where_the_crew_was_sent_never_changes_and_old_news_changes_nothing(network):
    locate = Identifier(network).locate
    early, late = locate(anomaly([("e0-0", 0, "")], hours=5)), locate(anomaly([("e5-6", 0, "")], hours=9))
    incident = updated(updated(None, early), late)
    assert (incident.pipe, incident.located_at, incident.candidates) == ("e0-0", early.at, early.candidates)
    assert (incident.best_pipe, incident.water_lost_m3) == ("e5-6", 90)
    assert updated(incident, early) == incident
