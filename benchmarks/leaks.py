"""Score leak detection on scenario folders, beside weaker ways of doing it.

    python benchmarks/leaks.py SCORER.py SCENARIO... [--variants NAME...] [--reports DIR]

A SCENARIO is a folder that holds its model as network.inp, as leak_scenarios.py makes them, or FOLDER=MODEL.
SCORER.py defines score(model, folder, report). The variants:

    default     `mainswatch analyze` as it comes
    pressures   the same without any flow or level meter
    as-drawn    the same without calibrating resistances and demands; sensors' offsets and gains are learned
    signatures  the default's alarms, but a crew goes to the pipe whose binary signature is nearest to the
                thresholded residuals, at the first estimate that is three hours after the alarm
"""

import argparse
import json
import resource
import runpy
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from unittest.mock import patch

import numpy as np
import wntr

from mainswatch import detection
from mainswatch.detection import Detector, calibration
from mainswatch.events import Anomaly, Location
from mainswatch.identification import Identifier
from mainswatch.network import load, to_wntr
from mainswatch.network.paths import PipeDistances
from mainswatch.tables import read_readings, read_sensors, write_sensors

SIGNATURE_WAIT = timedelta(hours=3)
COLUMNS = {
    "leaks": "Leaks",
    "incidents": "Incidents",
    "alarms_with_no_leak": "False alarms",
    "hits": "Hits",
    "misses": "Misses",
    "repeats": "Repeats",
    "true_pipe_among_candidates": "Among candidates",
    "median_candidates": "Candidates",
    "median_hours_to_alarm": "Alarm, h",
    "median_hours_to_locate": "Located, h",
    "share_of_perfect_euros": "Of perfect",
    "sensor_faults": "Faults",
    "sensor_faults_named": "Named",
    "sensor_fault_reports": "Reported",
    "cpu_s": "CPU, s",
}
COUNTS = [key for key in COLUMNS if not key.startswith(("median", "share"))]


def analyze(model: Path, folder: Path, sensors: Path | None = None) -> dict:
    files = ["--sensors", sensors or folder / "sensors.csv", "--readings", folder / "readings.csv.gz"]
    command = [sys.executable, "-m", "mainswatch_services", "analyze", model, *files, "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{folder}: analyze ended with status {done.returncode}\n{done.stderr}")
    return json.loads(done.stdout)


def pressures_only(model: Path, folder: Path) -> dict:
    loggers = [s for s in read_sensors(folder / "sensors.csv", load(model)) if s.kind == "pressure"]
    with tempfile.TemporaryDirectory() as temporary:
        write_sensors(Path(temporary, "sensors.csv"), loggers)
        return analyze(model, folder, Path(temporary, "sensors.csv"))


def inputs(model: Path, folder: Path) -> tuple:
    network = load(model)
    sensors = read_sensors(folder / "sensors.csv", network)
    return network, sensors, read_readings(folder / "readings.csv.gz", sensors)[0]


def as_drawn(model: Path, folder: Path) -> dict:
    with patch.multiple(calibration, RESISTANCE_DOUBT=0.0, DEMAND_DOUBT=0.0):
        return detection.analyze(*inputs(model, folder))[0].model_dump(mode="json")


def signatures_alone(model: Path, folder: Path) -> dict:
    network, sensors, readings = inputs(model, folder)
    findings = Detector(network.name, network, sensors).advance(readings, readings.time_s[-1])
    identifier, incidents = Identifier(network), {}
    for anomaly in (finding for finding in findings if isinstance(finding, Anomaly)):
        opened = {"opened_at": anomaly.opened_at.isoformat(), "located_at": None, "candidates": []}
        incident = incidents.setdefault(anomaly.incident, opened)
        if (
            not (incident["located_at"] or anomaly.ended_at)
            and anomaly.at >= anomaly.opened_at + SIGNATURE_WAIT
        ):
            incident |= dispatch_by_signature(identifier.locate(anomaly), network)
    return {"incidents": list(incidents.values()), "sensor_faults": None}


def dispatch_by_signature(location: Location, network) -> dict:
    """Where several pipes tie, give the baseline its best chance: the one in the midst of the others."""
    if not (tied := location.nearest_signatures):
        return {}
    distances, places = PipeDistances(network), [network.pipe_ids.index(pipe) for pipe in tied]
    neighbours = [np.count_nonzero(distances.from_pipe(place, 300)[places] <= 300) for place in places]
    return {
        "located_at": location.at.isoformat(),
        "pipe": tied[int(np.argmax(neighbours))],
        "candidates": [{"pipe": pipe, "probability": 1 / len(tied)} for pipe in tied],
    }


VARIANTS = {
    "default": analyze,
    "pressures": pressures_only,
    "as-drawn": as_drawn,
    "signatures": signatures_alone,
}


def cpu_s() -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def as_wntr_reads(model: Path, folder: Path) -> Path:
    """A scorer measures distances with WNTR, which refuses some models until they are rewritten."""
    with warnings.catch_warnings(action="ignore"):
        try:
            wntr.network.read_inpfile(str(model))
        except ValueError:
            wntr.network.write_inpfile(to_wntr(load(model)), str(folder / model.name))
            return folder / model.name
    return model


def scored(score: Callable, variant: str, model: Path, folder: Path, reports: Path | None) -> dict:
    began_s = cpu_s()
    report = VARIANTS[variant](model, folder)
    spent_s = round(cpu_s() - began_s)
    if reports:
        reports.mkdir(parents=True, exist_ok=True)
        (reports / f"{folder.parent.name}-{folder.name}-{variant}.json").write_text(json.dumps(report))
    with tempfile.TemporaryDirectory() as temporary:
        readable = as_wntr_reads(model, Path(temporary))
        scores = score(readable, folder, report | {"sensor_faults": report["sensor_faults"] or []})
    if report["sensor_faults"] is None:  # this variant says nothing of its own about sensors
        scores = {key: value for key, value in scores.items() if not key.startswith("sensor_")}
    return scores | {"cpu_s": spent_s}


def print_row(*labels: str, scores: dict) -> None:
    cells = ["-" if scores.get(key) is None else f"{scores[key]:g}" for key in COLUMNS]
    print("|", " | ".join([*labels, *cells]), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scorer")
    parser.add_argument("scenarios", nargs="+")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--reports", type=Path, help="keep each report in this folder")
    args = parser.parse_args()
    score = runpy.run_path(args.scorer)["score"]
    print("|", " | ".join(["Scenario", "Variant", *COLUMNS.values()]), "|")
    print("|---" * (len(COLUMNS) + 2) + "|")
    for variant in args.variants:
        rows = []
        for scenario in args.scenarios:
            folder, _, model = scenario.partition("=")
            rows.append(
                scored(score, variant, Path(model or f"{folder}/network.inp"), Path(folder), args.reports)
            )
            print_row(Path(folder).name, variant, scores=rows[-1])
        totals = {key: sum(row[key] for row in rows) for key in COUNTS if key in rows[0]}
        print_row("**all**", variant, scores=totals)


if __name__ == "__main__":
    main()
