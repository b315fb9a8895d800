"""A burst and a silent logger in the made-up town, and what `analyze` makes of their readings."""

import io
import json
from contextlib import redirect_stdout

import mainswatch_simulators as simulators
from mainswatch.tables import read_readings
from mainswatch_services.cli.main import main
from tests.services.fakes import DAY
from tests.towns import town

LEARN = "7d"
BURST_S = simulators.MONDAY_S + 7.5 * DAY


class Burst:
    """It is located within hours, so the tests of the pipeline do not hang on the detector's tuning."""

    def __init__(self, folder, silence=False):
        network = town(folder)
        self.model, self.sensors_file = folder / "town7.inp", folder / "sensors.csv"
        self.sensors = simulators.spread_loggers(network, 12) + simulators.station_meters(network)
        simulator = simulators.Simulator(network, self.sensors, seed=1, step_s=900)
        simulator.schedule(simulators.Leak("e4-5", BURST_S, 20))
        if silence:
            simulator.schedule(
                simulators.Fault(self.sensors[0].id, "silent", BURST_S + DAY, BURST_S + 2 * DAY)
            )
        simulators.write_scenario(folder, simulator, BURST_S + (2.5 if silence else 1) * DAY)
        files = ["--sensors", str(self.sensors_file), "--readings", str(folder / "readings.csv.gz")]
        with redirect_stdout(io.StringIO()) as printed:
            assert main(["analyze", str(self.model), *files, "--learn", LEARN, "--json"]) == 0
        self.report = json.loads(printed.getvalue())
        assert self.report["incidents"][0]["pipe"] and (self.report["sensor_faults"] or not silence)
        self.readings, _ = read_readings(folder / "readings.csv.gz", self.sensors, si=False)
