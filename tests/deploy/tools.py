"""The tools that check a deployment without a Docker engine."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
DEPLOY, CHART = ROOT / "deploy", ROOT / "helm/mainswatch"
INSTALL = {
    "helm": "install Helm 4, such as conda-forge's kubernetes-helm, on PATH or beside this Python",
    "hadolint": "install the dev dependencies",
    "kubernetes-validate": "install the dev dependencies",
    "promtool": "install Debian's prometheus package",
    "docker-compose": "install Debian's docker-compose package",
}


def run(tool, *arguments, check=True, **options):
    found = shutil.which(tool, path=Path(sys.executable).parent) or shutil.which(tool)
    if not found:
        pytest.skip(f"{tool} is missing: {INSTALL[tool]}")
    result = subprocess.run([found, *map(str, arguments)], capture_output=True, text=True, **options)
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def helm_template(values, *, check=True):
    arguments = ["template", "water", CHART, "--namespace", "plant", "--values", "-"]
    return run("helm", *arguments, input=json.dumps(values), check=check)


def rendered(values):
    """Return the chart's objects by kind and name."""
    found = [one for one in yaml.safe_load_all(helm_template(values).stdout) if one]
    return {(one["kind"], one["metadata"]["name"]): one for one in found}
