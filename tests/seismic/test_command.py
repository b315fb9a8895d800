import csv
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from mainswatch.seismic import Instance, read_instance
from mainswatch_services.cli.main import main
from tests.seismic import brute_force as brute

DOCS = Path(__file__).parents[2] / "docs"
TWO_WAYS = brute.instance({"sa": 4, "ab": 3, "sb": 8, "bc": 0}, customers="ac")


@pytest.fixture
def instance_file(tmp_path):
    path = tmp_path / "instance.json"
    path.write_text(json.dumps(TWO_WAYS))
    return str(path)


def rows(path):
    with path.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize("method", ["exact", "flow", "myopic"])
def test_json_is_all_that_is_printed(instance_file, capfd, method):
    assert (
        main(["srpn", "--instance", instance_file, "--method", method, "--installment-budget", "4", "--json"])
        == 0
    )
    result = json.loads(capfd.readouterr().out)
    assert (result["cost"], result["lower_bound"], result["optimal"], result["pipes"]) == (
        7,
        7,
        True,
        ["sa", "ab"],
    )
    steps = [(step["pipes"], step["cost"], step["customers_served"]) for step in result["installments"]]
    assert (steps, result["efficiency"]) == ([(["sa"], 4, 1), (["ab"], 3, 2)], 1.5)


def test_an_instance_needs_no_heavy_library(instance_file):
    code = (
        "import sys; from mainswatch_services.cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    )
    command = [sys.executable, "-c", code, "srpn", "--instance", instance_file, "--installment-budget", "4"]
    modules = set(
        subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1].split()
    )
    assert "highspy" in modules
    assert not modules & {"pandas", "wntr", "matplotlib", "shapely", "pyproj", "pyogrio", "pulp", "networkx"}


def test_the_example_in_the_manual_prints_what_the_manual_says(tmp_path, monkeypatch, capsys):
    manual = (DOCS / "seismic-planning.md").read_text(encoding="utf-8")
    command, printed = re.search(
        r"\n(mainswatch srpn town.inp.*?)\n```.*?```text\n(.*?)```", manual, re.S
    ).groups()
    monkeypatch.chdir(DOCS / "examples" / "seismic")
    assert main([*shlex.split(command.replace("\\\n", ""))[1:], "--output", str(tmp_path)]) == 0
    output = capsys.readouterr().out
    assert all(line in output for line in printed.splitlines() if line != "...")

    assert {path.name for path in tmp_path.iterdir()} == set(
        re.findall(r"`(plan[\w-]*\.(?:\w*json|csv|png))`", manual)
    )
    result = json.loads((tmp_path / "plan.json").read_text())
    by_installment = [
        (str(n), pipe) for n, step in enumerate(result["installments"], 1) for pipe in step["pipes"]
    ]
    assert [(row["installment"], row["pipe"]) for row in rows(tmp_path / "plan-pipes.csv")] == by_installment
    hospital = rows(tmp_path / "plan-customers.csv")[0]
    assert float(hospital["pressure_m before"]) == 0 < float(hospital["pressure_m after 2"])
    assert read_instance(tmp_path / "plan-instance.json").customer_utility.tolist() == [3, 2, 1, 1]


def test_the_library_example_in_the_manual_runs(monkeypatch):
    code = re.search(
        r"```python\n(.*?)```", (DOCS / "seismic-planning.md").read_text(encoding="utf-8"), re.S
    )[1]
    monkeypatch.chdir(DOCS / "examples" / "seismic")
    names = {}
    exec(code, names)
    assert names["result"].pipes == ("p1",)
    assert names["assessment"].plan.optimal


def test_an_id_cannot_run_as_a_formula(tmp_path):
    document = brute.instance({"sa": 1}, customers="a")
    document["pipes"][0]["id"] = "=1+1"
    (tmp_path / "instance.json").write_text(json.dumps(document))
    assert (
        main(["srpn", "--instance", str(tmp_path / "instance.json"), "--output", str(tmp_path / "out")]) == 0
    )
    assert rows(tmp_path / "out" / "plan-pipes.csv")[0]["pipe"] == "'=1+1"


def test_a_name_cannot_steer_the_terminal(tmp_path, capsys):
    (tmp_path / "instance.json").write_text(json.dumps(brute.instance({"sa\x1b[2J": 1}, customers="a")))
    assert main(["srpn", "--instance", str(tmp_path / "instance.json")]) == 0
    assert "Pipes: sa [2J" in capsys.readouterr().out


def test_a_list_of_leaks_puts_their_pipes_first(tmp_path, capsys):
    (tmp_path / "instance.json").write_text(json.dumps(brute.instance({"sa": 1, "sb": 1}, customers="aab")))
    (tmp_path / "leaks.csv").write_text("pipe\nsb\nsb\n")
    options = ["--pipe-utility", str(tmp_path / "leaks.csv"), "--installment-budget", "1", "--json"]
    assert main(["srpn", "--instance", str(tmp_path / "instance.json"), *options]) == 0
    first = json.loads(capsys.readouterr().out)["installments"][0]
    assert (first["pipes"], first["utility"]) == (["sb"], 3)


def test_an_instance_survives_the_round_trip():
    document = Instance.from_dict(TWO_WAYS | {"areas": {"r": ["sb"]}}).to_dict()
    assert (document["pipes"], document["areas"]) == (TWO_WAYS["pipes"], {"r": ["sb"]})
    assert Instance.from_dict(document).to_dict() == document


def with_pipe(**changes):
    return TWO_WAYS | {"pipes": [TWO_WAYS["pipes"][0] | changes, *TWO_WAYS["pipes"][1:]]}


@pytest.mark.parametrize(
    ("document", "complaint"),
    [
        ([], "expected an object"),
        (TWO_WAYS | {"version": 2}, "version 2"),
        (TWO_WAYS | {"pipes": [{"id": "p"}]}, 'pipe 1 needs "id", "start", "end" and "cost"'),
        (TWO_WAYS | {"pipes": ["p"]}, "pipe 1 needs"),
        (with_pipe(cost=-1), "pipe 1 (sa): the cost is -1"),
        (with_pipe(cost=float("nan")), "the cost is nan"),
        (with_pipe(cost="4"), "without quotes"),
        (with_pipe(id="ab"), 'pipe 2 (ab): the id "ab" is used twice'),
        (with_pipe(start=None), "None is no id"),
        (TWO_WAYS | {"sources": []}, '"sources" is empty'),
        (TWO_WAYS | {"sources": "s"}, '"sources" is not a list'),
        (TWO_WAYS | {"customers": ["z"]}, 'customer "z" is not the start or end'),
        (TWO_WAYS | {"areas": {"r": ["zz"]}}, 'area "r" lists "zz"'),
    ],
)
def test_a_bad_instance_is_named_with_the_place_and_cause(tmp_path, capsys, document, complaint):
    (tmp_path / "bad.json").write_text(json.dumps(document))
    assert main(["srpn", "--instance", str(tmp_path / "bad.json"), "--json"]) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "bad.json: " in printed.err
    assert complaint in printed.err


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([], "either a NETWORK"),
        (["Net1", "--instance", "a.json"], "either a NETWORK"),
        (["Net1"], "No hazard"),
        (["--instance", "a.json", "--faults", "f.geojson"], "cannot use --faults"),
        (["--instance", "missing.json"], "missing.json"),
    ],
)
def test_options_that_do_not_fit_are_refused(arguments, complaint, capsys):
    assert main(["srpn", *arguments]) == 2
    assert complaint in capsys.readouterr().err
