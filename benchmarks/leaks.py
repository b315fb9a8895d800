"""Score leak detection on scenario folders, beside weaker ways of doing it.

    python benchmarks/leaks.py SCENARIO... [--model FILE] [--variants NAME...] [--reports DIR]

A SCENARIO is a folder that holds its model as network.inp, as leak_scenarios.py makes them, or FOLDER=MODEL.
A folder of such folders stands for all of them. Reports are scored by `mainswatch.scoring`. The variants:

    default     `mainswatch analyze` as it comes
    pressures   the same without any flow or level meter
    signatures  the default's alarms, but a crew goes to the pipe whose binary signature is nearest to the
                thresholded residuals, at the first estimate that is three hours after the alarm
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np

from mainswatch.detection import Detector
from mainswatch.events import Anomaly, Location
from mainswatch.identification import Identifier
from mainswatch.network import load
from mainswatch.network.paths import PipeDistances
from mainswatch.scoring import ScoredReport, read_truth, score
from mainswatch.tables import read_readings, read_sensors, write_sensors

SIGNATURE_WAIT = timedelta(hours=3)
COLUMNS = {
    "leaks": "Leaks",
    "incidents": "Incidents",
    "alarms_with_no_leak": "False alarms",
    "alarmed": "Alarmed",
    "hits": "Hits",
    "misses": "Misses",
    "repeats": "Repeats",
    "true_pipe_among_candidates": "Among candidates",
    "median_candidates": "Candidates",
    "median_hours_to_alarm": "Alarm, h",
    "median_hours_to_locate": "Located, h",
    "confident_estimates": "Claimed 90%",
    "confident_estimates_right": "Right",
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
    return {"incidents": list(incidents.values())}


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
    "signatures": signatures_alone,
}


def cpu_s() -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def scenarios(text: str, default_model: Path | None) -> Iterator[tuple[Path, Path]]:
    """Yield the model and the folder of a scenario, or of each scenario in a folder."""
    name, _, named_model = text.partition("=")
    truths = list(Path(name).glob("true-leaks.csv")) or sorted(Path(name).glob("*/true-leaks.csv"))
    if not truths:
        sys.exit(f"{name}: no true-leaks.csv here or one folder down. Give a scenario, or a folder of them.")
    for folder in (truth.parent for truth in truths):
        own = folder / "network.inp"
        if not (model := named_model or (own if own.exists() else default_model)):
            sys.exit(f"{folder}: no network.inp. Give FOLDER=MODEL, or --model.")
        yield Path(model), folder


def scored(variant: str, model: Path, folder: Path, reports: Path | None) -> dict:
    began_s = cpu_s()
    report = VARIANTS[variant](model, folder)
    spent_s = round(cpu_s() - began_s)
    if reports:
        reports.mkdir(parents=True, exist_ok=True)
        (reports / f"{folder.parent.name}-{folder.name}-{variant}.json").write_text(json.dumps(report))
    network = load(model)
    truth = read_truth(folder / "true-leaks.csv", network)
    scores = score(network, ScoredReport.model_validate(report), truth).model_dump()
    if "sensor_faults" not in report:  # this variant says nothing of its own about sensors
        scores = {key: value for key, value in scores.items() if not key.startswith("sensor_")}
    return scores | {"cpu_s": spent_s}


def print_row(*labels: str, scores: dict) -> None:
    cells = ["-" if scores.get(key) is None else f"{scores[key]:g}" for key in COLUMNS]
    print("|", " | ".join([*labels, *cells]), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenarios", nargs="+")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--model", type=Path, help="for the scenarios that name none and hold none")
    parser.add_argument("--reports", type=Path, help="keep each report in this folder")
    args = parser.parse_args()
    chosen = [found for text in args.scenarios for found in scenarios(text, args.model)]
    print("|", " | ".join(["Scenario", "Variant", *COLUMNS.values()]), "|")
    print("|---" * (len(COLUMNS) + 2) + "|")
    for variant in args.variants:
        rows = []
        for model, folder in chosen:
            rows.append(scored(variant, model, folder, args.reports))
            print_row(folder.name, variant, scores=rows[-1])
        totals = {
            key: sum(row[key] for row in rows)
            for key in COUNTS
            if all(row.get(key) is not None for row in rows)
        }
        print_row("**all**", variant, scores=totals)


if __name__ == "__main__":
    main()
