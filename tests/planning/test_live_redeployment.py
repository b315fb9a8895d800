"""From a broken logger to a burst located with the new fleet, with the real detector behind Mosquitto."""

import json
import shutil
from contextlib import contextmanager

from mainswatch.events import DetectionStatus
from mainswatch.events.planning import ConfirmMove, DecideProposal, Fleet
from mainswatch.network.paths import PipeDistances
from mainswatch.tables import write_sensors
from mainswatch_services.cli.wiring import running
from mainswatch_services.runtime.configuration import read_settings
from mainswatch_simulators import Realism, Simulator, spread_loggers, station_meters
from mainswatch_simulators.following import following_fleet
from mainswatch_simulators.gateways import Gateways
from mainswatch_simulators.playback import play, recorded, simulated
from tests import towns
from tests.planning.desk import Desk
from tests.servers import Mosquitto, get, wait_for

HOUR, DAY = 3600, 86400


class Town:
    def __init__(self, folder, server):
        network = towns.town(folder)
        self.sensors = spread_loggers(network, 8) + station_meters(network)
        write_sensors(folder / "sensors.csv", self.sensors)
        self.simulator = Simulator(
            network, self.sensors, seed=1, step_s=900, realism=Realism(outages_per_day=0)
        )
        self.folder, self.broker = folder, server.broker
        self.flags = {
            "network": str(folder / "town7.inp"),
            "sensors": folder / "sensors.csv",
            "broker": server.url,
            "port": 0,
        }
        self.flags |= {"learn": "7d", "settle": "0.2s", "patience": "1s", "spares": 1, "max_moves": 2}

    @contextmanager
    def services(self, data, *names):
        with running(read_settings(self.flags | {"data_dir": self.folder / data}, {}), names) as system:
            system.runtime.wait_until_ready()
            self.runtime = system.runtime
            yield

    def run(self, duration_s, in_bulk=False):
        simulator, until_s = self.simulator, self.simulator.next_s + duration_s - 1
        if in_bulk:
            samples = simulator.sample(until_s)
        with Gateways(self.broker, "town7", self.folder / "spool", count=1, patience_s=60) as gateways:
            play(
                recorded(samples.readings(si=False), samples.sensors)
                if in_bulk
                else simulated(simulator, until_s),
                gateways,
            )
            assert gateways.drain()
        self.await_detection()

    def await_detection(self):
        wait_for(
            lambda: self.metric("detection_done_timestamp_seconds") >= self.simulator.next_s - HOUR / 2, 200
        )

    def metric(self, name, **labels):
        return self.runtime.metrics.get_sample_value(f"mainswatch_{name}", {"network": "town7"} | labels) or 0

    def report(self):
        return json.loads(get(f"{self.runtime.url}/api/v1/networks/town7/report")[1])


def logger_states(desk, town):
    wait_for(lambda: desk.latest(DetectionStatus).at.timestamp() >= town.simulator.next_s - HOUR)
    return {
        sensor.sensor: sensor.state
        for sensor in desk.latest(DetectionStatus).sensors
        if sensor.sensor[0] == "P"
    }


def test_a_broken_logger_brings_a_new_fleet_that_locates_a_burst_and_outlives_restarts(tmp_path):
    with Mosquitto(tmp_path) as server:
        town = Town(tmp_path, server)
        broken, simulator = town.sensors[0].id, town.simulator
        with town.services("live"), Desk(server.broker, "town7") as desk:
            town.run(7.5 * DAY, in_bulk=True)
            simulator.break_sensor(broken, "stuck")
            town.run(DAY)
            (proposal,) = wait_for(lambda: desk.latest().proposals)
            assert broken in proposal.reason and proposal.located_after > proposal.located_before
            assert sorted(move.action for move in proposal.moves) == ["install", "move", "remove"]
            assert desk.ask(DecideProposal, proposal=proposal.id, approve=True) is None
            with following_fleet(server.broker, "town7", simulator):
                for move in proposal.moves:
                    assert desk.ask(ConfirmMove, proposal=proposal.id, move=move.number) is None
                assert desk.latest().proposals[0].state == "done"
                fleet = desk.latest(Fleet)
                assert fleet.number == 4 and broken not in {sensor.id for sensor in fleet.sensors}
                wait_for(lambda: simulator.fleet_number == 4)
            town.run(6 * HOUR)
            assert list(simulator.sensors) == fleet.sensors
            new = {move.sensor for move in proposal.moves} - {broken}
            loggers = [sensor.id for sensor in fleet.sensors if sensor.kind == "pressure"]
            learning = {logger: "learning" if logger in new else "healthy" for logger in loggers}
            assert logger_states(desk, town) == learning

        # Without planning, and once the broker has forgotten the fleet, each service has only its own copy.
        server.kill()
        server.start()
        others = "ingest", "detection", "identification", "alerting"
        with town.services("live", *others), Desk(server.broker, "town7") as desk:
            town.run(2 * DAY, in_bulk=True)
            assert logger_states(desk, town) == dict.fromkeys(learning, "healthy")
            assert town.metric("ingest_readings_total", outcome="rejected") == 0
            assert not town.report()["incidents"]
            simulator.burst("e4-5", 12)
            town.run(DAY, in_bulk=True)
            wait_for(lambda: town.metric("detection_unrecorded_findings") == 0)
            (incident,) = wait_for(lambda: [one for one in town.report()["incidents"] if one["pipe"]])
            place = simulator.network.pipe_ids.index
            assert PipeDistances(simulator.network).from_pipe(place("e4-5"))[place(incident["pipe"])] <= 300

        (tmp_path / "anew").mkdir()
        for kept in ("readings", "planning"):
            shutil.copy(tmp_path / "live" / f"{kept}.sqlite3", tmp_path / "anew")
        with town.services("live", "alerting"):
            report = town.report()
        assert broken in [fault["sensor"] for fault in report["sensor_faults"] if fault["ended_at"]]
        with town.services("anew"):
            town.await_detection()
            wait_for(lambda: town.report() == report)
