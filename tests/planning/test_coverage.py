"""Detection's coverage, from a real broker into a proposal."""

import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

from mainswatch.bus import topics
from mainswatch.events import Coverage
from mainswatch.events.diagnostics import Detectable
from mainswatch.events.planning import RedeploymentSpec
from mainswatch_services.cli.main import main
from tests.placement.test_blind_spots import save_report
from tests.planning.desk import Desk
from tests.planning.test_jobs import planning
from tests.servers import Mosquitto
from tests.towns import town

FLEET = """id,kind,element,unit,elevation_m
a,pressure,n0-1,m,
b,pressure,n1-1,m,11.5
outlet,pressure,low0,m,
source,pressure,R,m,40
open,status,valve,,
setpoint,setting,valve,m,
works,demand,n2-2,L/s,
"""
NOISE_M = {"a": 0.02, "b": 0.05, "outlet": 0.03, "source": 0.4}
SPEC = RedeploymentSpec(max_moves=2)


def test_a_proposal_is_the_commands_with_the_same_coverage_and_outlasts_the_brokers_copy(
    tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    Path("fleet.csv").write_text(FLEET)
    network = town(tmp_path, side=4, tank=False)
    by_pipe = {pipe: None if pipe.startswith("low") else 3.0 for pipe in network.pipe_ids}
    save_report(by_pipe, NOISE_M)
    expected = []
    for options in ("", "--report report.json"):
        assert main(f"redeploy town4.inp --sensors fleet.csv --max-moves 2 --json {options}".split()) == 0
        expected.append(json.loads(capfd.readouterr().out))
    assert expected[0]["sensors"] != expected[1]["sensors"]

    coverage = Coverage(
        network="town",
        at=datetime.now(UTC),
        detectable_m3h=Detectable(median=3.0, nine_in_ten=None),
        by_pipe_m3h=list(by_pipe.values()),
        noise_m=NOISE_M,
    )
    flags = {"name": "town", "network": "town4.inp", "sensors": "fleet.csv", "data_dir": tmp_path / "data"}
    with Mosquitto(tmp_path) as server, Desk(server.broker, "town") as desk:
        results = []
        for retained in ("", coverage.model_dump_json(), ""):  # An empty one clears the broker's copy.
            desk.publisher.publish(topics.events("town", Coverage.topic), retained, retain=True)
            desk.publisher.flush()
            with planning(flags, broker=server.url):
                results.append(desk.result(desk.start(SPEC)))
        moves = desk.latest().proposals[0].moves

    for result, answer in zip(results, [*expected, expected[1]], strict=True):
        assert result.details["sensors"] == answer["sensors"]
        assert result.details["value"] == pytest.approx(answer["value"], rel=1e-4)
        assert ("blind spots and uses the learned noise of 3 loggers" in result.summary) == (
            "coverage" in answer
        )
    assert [move.to_site for move in moves] == [move["to_site"] for move in expected[1]["moves"]]
