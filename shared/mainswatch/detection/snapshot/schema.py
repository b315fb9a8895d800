"""The detector's state as bytes: a NumPy archive, with one JSON document for all that is not an array."""

import hashlib
import io
import zipfile
from dataclasses import fields

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ValidationError

from mainswatch.detection.change.decision import Memory
from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.signals.health import Vitals
from mainswatch.detection.tracking.leaks import Leak
from mainswatch.detection.training.baseline import Baseline
from mainswatch.errors import InputError
from mainswatch.events.findings import SensorHealth
from mainswatch.hydraulics.state import Conditions
from mainswatch.network import Network, Sensor

Arrays = dict[str, NDArray[np.generic]]
_VERSION = 1
_CONDITIONS = [field.name for field in fields(Conditions)]


class Notes(BaseModel):
    model: str
    sensors: list[Sensor]
    done_s: float | None
    newest_s: float | None
    vitals: dict[str, Vitals]
    untold: list[SensorHealth]
    leaks: list[Leak] = []
    memory: Memory | None = None
    """None while learning."""


def fingerprint(network: Network) -> str:
    return hashlib.sha256(network.inp).hexdigest()


def pack(notes: Notes, arrays: Arrays) -> bytes:
    stream = io.BytesIO()
    document = np.frombuffer(notes.model_dump_json().encode(), dtype=np.uint8)
    np.savez(stream, allow_pickle=False, version=np.array(_VERSION), notes=document, **arrays)
    return stream.getvalue()


def unpack(data: bytes, network: Network) -> tuple[Notes, Arrays]:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        version = int(arrays["version"])
        notes = Notes.model_validate_json(arrays["notes"].tobytes()) if version == _VERSION else None
    except (ValueError, ValidationError, KeyError, EOFError, OSError, zipfile.BadZipFile) as error:
        raise InputError(f"The saved state of detection is damaged: {error}") from None
    if notes is None:
        raise InputError(
            f"The saved state of detection has version {version}. Upgrade Mainswatch to read it."
        )
    if notes.model != fingerprint(network):
        raise InputError(f"The saved state of detection was learned on another version of {network.name}.")
    return notes, arrays


def arrays_of(estimator: Estimator) -> Arrays:
    arrays: Arrays = {
        f"baseline.{field.name}": getattr(estimator.baseline, field.name) for field in fields(Baseline)
    }
    bank = [sensitivity.state.conditions for sensitivity in estimator.bank.sensitivities]
    dry = np.zeros(len(estimator.network.node_ids))
    for owner, states in (("bank", bank), ("chain", estimator.solver.chain)):
        for name in _CONDITIONS:
            values = [getattr(conditions, name) for conditions in states]
            arrays[f"{owner}.{name}"] = np.array([dry if value is None else value for value in values])
    return arrays | {"bank.last_used": np.array(estimator.bank.last_used, dtype=np.int64)}


def revive(estimator: Estimator, arrays: Arrays) -> None:
    def conditions(owner: str) -> list[Conditions]:
        return [
            Conditions(*row) for row in zip(*(arrays[f"{owner}.{name}"] for name in _CONDITIONS), strict=True)
        ]

    estimator.adopt(
        Baseline(**{field.name: arrays[f"baseline.{field.name}"].astype(float) for field in fields(Baseline)})
    )
    for each in conditions("bank"):
        estimator.bank.add(estimator.solver.solve(each))
    estimator.bank.last_used = arrays["bank.last_used"].tolist()
    estimator.solver.chain = []
    for each in conditions("chain"):
        estimator.solver.solve(each, warm=True)
