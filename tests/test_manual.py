"""Runs the manual's examples, a page at a time and in order, on a made-up town.

Blocks marked `sh` or `python` are run. Those marked `shell` or `py` need things that only a user has, so
their commands are only checked against the command line's options, and their code compiled.
"""

import argparse
import importlib
import json
import re
import shlex
import shutil
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest

from mainswatch_services.cli.main import main
from tests.servers import Mainswatch
from tests.towns import town

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
IN_THE_MANUAL = {"n4-4": "J-12", "main": "P-1", "e4-5": "P-7", "T": "T-1"}


def blocks(page, *kinds):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [(kind, text) for kind, text in found if kind in kinds]


def commands(text):
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines())
    return [words for words in lines if words]


def having(*kinds):
    return pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, *kinds)], ids=lambda p: p.stem)


@pytest.fixture(scope="module")
def users_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    model = town(folder).inp.decode()
    (folder / "town.inp").write_text(re.sub(r"\S+", lambda word: IN_THE_MANUAL.get(word[0], word[0]), model))
    (folder / "sensors.csv").write_text(blocks(ROOT / "docs" / "your-network.md", "csv")[0][1])
    files = [
        str(folder / "town.inp"),
        "--sensors",
        str(folder / "sensors.csv"),
        "--output",
        str(folder / "made"),
    ]
    assert main(["simulate", *files, "--duration", "16d", "--timezone", "Europe/Rome"]) == 0
    readings = pd.read_csv(folder / "made" / "readings.csv.gz")
    readings[:-50].to_csv(folder / "may.csv", index=False)
    readings[-50:].to_excel(folder / "june.xlsx", index=False)
    shutil.copytree(ROOT / "docs" / "examples", folder / "docs" / "examples")
    return folder


@having("sh", "python")
def test_the_examples_run(page, users_files, tmp_path, monkeypatch):
    folder = shutil.copytree(users_files, tmp_path / "user")
    monkeypatch.chdir(folder)
    with ExitStack() as running:
        for kind, text in blocks(page, "sh", "python"):
            if kind == "python":
                exec(text, {})
            for program, *words in commands(text) if kind == "sh" else []:
                if program == "cd":
                    monkeypatch.chdir(words[0])
                elif [program, words[0]] == ["mainswatch", "run"]:
                    services = Mainswatch(tmp_path, *words[1:], "--broker-port", 0)
                    services.folder = folder
                    running.enter_context(services)
                else:
                    assert program == "mainswatch"
                    assert main(words) == 0, words


@having("shell", "py", "toml", "json")
def test_the_other_examples_are_well_formed(page):
    for kind, text in blocks(page, "py", "toml", "json"):
        {"py": lambda code: compile(code, page.name, "exec"), "toml": tomllib.loads, "json": json.loads}[
            kind
        ](text)
    for _, text in blocks(page, "shell"):
        for line in re.findall(r"^mainswatch (?:.*\\\n)*.*", text, re.M):
            _, name, *words = commands(line)[0]
            parser = argparse.ArgumentParser(allow_abbrev=False)
            importlib.import_module(f"mainswatch_services.cli.{name.replace('-', '_')}").add_arguments(parser)
            assert parser.parse_known_args(words)[1] in ([], ["--json"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]
