"""What a detector says of changes, coverage and calibration reaches the report and the console."""

import json
from contextlib import ExitStack

import pytest

from mainswatch import InputError
from mainswatch.events.base import instant
from mainswatch_services.cli import wiring
from mainswatch_services.detection.open_changes import NOT_FOUND_AGAIN
from tests.servers import Influx, Mosquitto, get, wait_for
from tests.services import fakes
from tests.services.changes import NET1_PIPES, POOR, calibrated, change, coverage
from tests.services.fakes import DAY, HOUR, T
from tests.services.test_pipeline import READINGS, metric, report, running, send

SHUT_S = T + 1.25 * DAY
STORY = [
    change("valve", 0, "unexplained", None, start_s=SHUT_S),
    change("valve", 2, element="12", start_s=SHUT_S),
    change("valve", 2, element="111", start_s=SHUT_S),
    change("hydrant", 0, "draw", "22", start_s=SHUT_S + 3 * HOUR),
    change("hydrant", 1, "draw", "22", start_s=SHUT_S + 3 * HOUR, ended=True),
    change("valve", 48, start_s=SHUT_S, ended=True),
]


class Changing(fakes.CountingDetector):
    """Learns for a day, and loses most of its coverage after the third."""

    story, median = STORY, 4.0

    def advance(self, readings, until_s):
        self.after_s = self.done_s or 0
        super().advance(readings, until_s)
        return []

    def network_changes(self):
        return [one for one in self.story if self.after_s < one.at.timestamp() <= self.done_s]

    def coverage(self):
        if self.done_s >= T + 3 * DAY:
            return coverage(T + 3 * DAY, 60.0, POOR)
        return coverage(T + DAY, self.median) if self.done_s >= T + DAY else None

    def calibration(self):
        return calibrated(T + DAY) if self.done_s >= T + DAY else None


@pytest.fixture(autouse=True)
def changing(monkeypatch):
    monkeypatch.setattr(wiring, "make_detector", Changing)


def feed(runtime, after_days, until_days):
    send(runtime.broker, READINGS.between(T + after_days * DAY, T + until_days * DAY), size=96)
    done_s = T + until_days * DAY
    wait_for(lambda: metric(runtime, "detection_done_timestamp_seconds", network="town") == done_s)


def changes_are(runtime, *states):
    expected = [state.state().model_dump(mode="json") for state in states]
    return wait_for(lambda: report(runtime)["network_changes"] == expected)


def shown(runtime, route):
    status, body = get(f"{runtime.url}/api/v1/networks/town/{route}")
    return json.loads(body) if status == 200 else None


@pytest.mark.parametrize("external", [False, True])
def test_the_report_has_the_last_word_on_each_through_a_restart(tmp_path, external):
    with ExitStack() as stack:
        servers = {}
        if external:
            servers["broker"] = stack.enter_context(Mosquitto(tmp_path)).url
            servers["store"] = stack.enter_context(Influx(tmp_path)).url()
        config = fakes.write_settings(tmp_path, **servers)
        with running(config) as runtime:
            feed(runtime, 0, 0.5)
            assert (report(runtime)["detectable_m3h"], report(runtime)["calibration"]) == (None, None)
            feed(runtime, 0.5, 2)
            changes_are(runtime, STORY[2], STORY[4])
            assert metric(runtime, "open_network_changes", network="town") == 1
        with running(config) as runtime:
            assert metric(runtime, "detectable_m3h", network="town", pipes="nine_in_ten") == 11
            feed(runtime, 2, 4)
            changes_are(runtime, STORY[5], STORY[4])
            wait_for(lambda: metric(runtime, "poor_coverage", network="town"))
            wait_for(lambda: metric(runtime, "detection_unrecorded_findings", network="town") == 0)
            wait_for(lambda: shown(runtime, "alerts?kind=network_change&state=ended")["total"] == 2)
            assert metric(runtime, "detectable_m3h", network="town", pipes="nine_in_ten") == float("inf")
            final = report(runtime)
    assert final["detectable_m3h"] == {"median": 60, "nine_in_ten": None}
    assert final["detectable_by_pipe_m3h"] == dict(zip(NET1_PIPES, [*range(60, 71), None], strict=True))
    assert (final["coverage_warning"], final["sensor_noise_m"]) == (POOR, {"P10": 0.02})
    assert final["calibration"] == calibrated().model_dump(exclude={"version", "network", "at"})


def test_services_that_start_after_the_broker_has_forgotten_get_everything(tmp_path):
    with Mosquitto(tmp_path) as first:
        config = fakes.write_settings(tmp_path, broker=first.url)
        with running(config, "ingest", "detection") as front:
            feed(front, 0, 2)
    (tmp_path / "second").mkdir()
    with (
        Mosquitto(tmp_path / "second") as second,
        running(config, "detection", "alerting", broker=second.url) as back,
    ):
        changes_are(back, STORY[2], STORY[4])
        wait_for(lambda: report(back)["calibration"] and report(back)["detectable_m3h"])
        with running(config, "console", broker=second.url) as console:
            assert wait_for(lambda: shown(console, "coverage"))["by_pipe_m3h"]["11"] == 5
            assert wait_for(lambda: shown(console, "calibration"))["probably_shut"][0]["pipe"] == "22"


def test_learning_anew_ends_the_changes_that_are_not_found_again_and_reports_those_that_last(
    tmp_path, monkeypatch
):
    kept = change("setpoint", kind="setpoint", element="9", start_s=T + 1.5 * DAY)
    lasting = change("opened", kind="opening", element="31", start_s=T + 1.75 * DAY)

    class ForAnotherModel(Changing):
        story, median = (kept, lasting, change("past"), change("past", 5, ended=True)), 2.0

        def snapshot(self):
            return b" " + super().snapshot()

        def restore(self, data):
            if not data.startswith(b" "):
                raise InputError("the snapshot is for another model")
            super().restore(data)

    monkeypatch.setattr(Changing, "story", [STORY[2], kept])
    config = fakes.write_settings(tmp_path)
    with running(config) as runtime:
        feed(runtime, 0, 2)
        changes_are(runtime, STORY[2], kept)
    monkeypatch.setattr(wiring, "make_detector", ForAnotherModel)
    with running(config) as runtime:
        wait_for(lambda: report(runtime)["detectable_m3h"]["median"] == 2)
    with running(config) as runtime:
        feed(runtime, 2, 2 + 1 / 48)
        ending = {"ended_at": instant(T + 2 * DAY + 1800), "note": NOT_FOUND_AGAIN}
        changes_are(runtime, STORY[2].model_copy(update=ending), kept, lasting)
