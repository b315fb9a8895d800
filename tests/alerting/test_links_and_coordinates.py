"""A notification leads to the alert's page, and to its place in the street."""

from dataclasses import replace

import pytest

from mainswatch.events.base import instant
from mainswatch.events.changes import NetworkChange
from mainswatch.events.report import updated
from mainswatch.network import load
from mainswatch_services.alerting.assessment import leak_alert
from mainswatch_services.alerting.casebook import amended
from mainswatch_services.alerting.notification import alert_url
from mainswatch_services.alerting.position import position_of
from mainswatch_services.runtime.districts import District
from mainswatch_services.runtime.settings import NetworkSettings
from tests.alerting.receivers import Hook, mail_server
from tests.alerting.rig import from_the_meters, location, running
from tests.servers import wait_for

# Pipe 10 runs 100 m east and then 300 m north, so its middle is on UTM zone 31's central meridian, 3° E,
# at the northing of 45° N: the meridian's arc of 4,984,944.378 m times the scale of 0.9996.
MODEL = """[JUNCTIONS]\n10 0\n11 0\n12 0\n13 0\n[RESERVOIRS]\nR 50
[PIPES]\n10 10 11 400 100 100\n11 11 12 9 100 100\n12 12 13 9 100 100\nmain R 10 9 100 100
[COORDINATES]\nR 499800 4982850.4\n10 499900 4982850.4\n11 500000 4983150.4\n12 500100 4983150.4
[VERTICES]\n10 500000 4982850.4
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "bend.inp").write_text(MODEL)
    return tmp_path / "bend.inp"


def test_mail_and_webhooks_link_to_the_incident_and_give_its_coordinates(tmp_path, model, hook):
    console, page = "https://example.org/water", "https://example.org/water/#/town/incidents/a%2Fb"
    with mail_server() as mailbox, Hook() as slack:
        settings = {"network": str(model), "crs": "EPSG:32631", "console_url": console}
        settings |= {
            "webhook": hook.url,
            "slack_webhook": slack.url,
            "smtp": f"smtp://127.0.0.1:{mailbox.port}",
        }
        with running(tmp_path, mail_from="alerts@example.org", mail_to="duty@example.org", **settings) as rig:
            rig.find(location("a/b"))
            wait_for(lambda: hook.taken() and slack.taken() and mailbox.envelopes)
    (body,), (mail,) = hook.taken(), mailbox.to("duty@example.org")
    assert (body["url"], body["alert_url"]) == (console, page)
    place = {"element": "10", "element_kind": "pipe", "x": 500000, "y": 4982950.4}
    assert body["position"] == pytest.approx(place | {"latitude": 45, "longitude": 3}, abs=1e-6)
    lines = {
        page,
        "Model coordinates: x 500000, y 4982950.4 (pipe 10)",
        "Latitude, longitude: 45.000000, 3.000000",
    }
    assert lines <= set(mail.get_content().splitlines())
    assert slack.taken()[0]["blocks"][-1]["text"]["text"] == f"<{page}|Open the console>"


@pytest.mark.parametrize(
    "console", ["http://host:8080", "http://host:8080/", "http://host:8080/#/other/fleet"]
)
def test_the_link_is_the_same_however_the_console_is_given(console):
    assert alert_url(console, "town", "a") == "http://host:8080/#/town/incidents/a"


@pytest.mark.parametrize("crs", [None, "metres", "EPSG:1", "EPSG:4326"])
def test_without_a_sound_crs_a_position_is_the_models_alone_and_an_unknown_place_has_none(model, crs):
    def place(alert, district):
        position = position_of(alert, district)
        return position and (position.x, position.y, position.latitude)

    def leak(*estimates):
        incident = None
        for estimate in estimates:
            incident = updated(incident, estimate)
        return leak_alert(None, incident, 20)

    district = District(NetworkSettings(name="town", sensors=model, crs=crs), load(model), [])
    sent_to_11 = leak(location("a", pipe="11", sure=True), location("a", 1, pipe="10"))
    assert place(sent_to_11, district) == (500050, 4983150.4, None)
    change = NetworkChange(change="c", kind="draw", element="10", opened_at=instant(0), began_at=instant(0))
    draw = amended(sent_to_11, incident=None, change=change, element_kind="junction")
    assert place(draw, district) == (499900, 4982850.4, None)
    for unknown in (from_the_meters("a"), location("a", pipe="12"), location("a", pipe="gone")):
        assert place(leak(unknown), district) is None
    all_at_zero = replace(district.network, xy=0 * district.network.xy)
    assert place(sent_to_11, replace(district, network=all_at_zero)) is None
