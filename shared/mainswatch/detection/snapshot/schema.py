"""The detector's state as bytes: a NumPy archive, with one JSON document for all that is not an array.

The keys are a stored format, spelled out in `keys.py`. Renaming a field in the code does not change them.
"""

import hashlib
import io
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import History
from mainswatch.detection.monitoring import Schedule
from mainswatch.detection.signals.frames import Frame
from mainswatch.detection.signals.health import Vitals
from mainswatch.detection.snapshot import keys
from mainswatch.detection.tracking.changes import Change
from mainswatch.detection.tracking.known import Known
from mainswatch.detection.tracking.leaks import Leak
from mainswatch.detection.training.baseline import Baseline
from mainswatch.detection.training.noise import Noise
from mainswatch.events.findings import SensorHealth
from mainswatch.hydraulics.state import Conditions
from mainswatch.network import Network, Sensor

Arrays = dict[str, NDArray[Any]]
VERSION = 2


@dataclass(frozen=True, eq=False)
class Learned:
    """What there is once the learning period is over."""

    baseline: Baseline
    records: Arrays
    """By the records' field."""
    reference_frames: int
    known: Known
    schedule: Schedule
    cached: list[Conditions]
    last_used: list[int]
    chain: list[Conditions]

    @classmethod
    def of(cls, estimator: Estimator, history: History, known: Known, schedule: Schedule) -> "Learned":
        cache, records = estimator.cache, {field: history.records[field] for field in keys.RECORD.values()}
        cached = [sensitivity.state.conditions for sensitivity in cache.sensitivities]
        return cls(
            estimator.baseline,
            records,
            history.learned,
            known,
            schedule,
            cached,
            cache.last_used,
            estimator.solver.chain,
        )

    def revive(self, estimator: Estimator) -> History:
        """Put the estimator back as it was, down to the solver's warm start, and return the history."""
        estimator.adopt(self.baseline)
        for conditions in self.cached:
            estimator.cache.add(estimator.solver.solve(conditions))
        estimator.cache.last_used, estimator.solver.chain = list(self.last_used), []
        for conditions in self.chain:
            estimator.solver.solve(conditions, warm=True)
        records = np.zeros(len(self.records["end_s"]), estimator.record_type)
        for field, values in self.records.items():
            records[field] = values
        return History(records, self.reference_frames)


@dataclass(frozen=True, eq=False)
class Saved:
    sensors: tuple[Sensor, ...]
    done_s: float | None
    newest_s: float | None
    vitals: dict[str, Vitals]
    untold: list[SensorHealth]
    frames: list[Frame]
    """Of a learning period that is not over."""
    learned: Learned | None


def fingerprint(network: Network) -> str:
    return hashlib.sha256(network.inp).hexdigest()


def pack(saved: Saved, network: Network) -> bytes:
    notes: dict[str, Any] = {
        "model": fingerprint(network),
        "sensors": [keys.stored(sensor) for sensor in saved.sensors],
        "done_s": saved.done_s,
        "newest_s": saved.newest_s,
        "vitals": {name: keys.stored(vitals) for name, vitals in saved.vitals.items()},
        "untold": keys.stored(saved.untold),
    }
    arrays: Arrays = {
        "frames.times": np.array([(frame.end_s, frame.newest_s) for frame in saved.frames]),
        "frames.slots": np.array([frame.slots for frame in saved.frames]),
    }
    if learned := saved.learned:
        baseline = learned.baseline
        notes |= {
            "leaks": keys.stored(learned.known.leaks),
            "changes": keys.stored(learned.known.changes),
            "schedule": keys.stored(learned.schedule),
            "reference_frames": learned.reference_frames,
            "last_used": learned.last_used,
        }
        arrays |= {
            f"baseline.{key}": np.asarray(getattr(baseline, field)) for key, field in keys.BASELINE.items()
        }
        arrays |= {f"noise.{key}": getattr(baseline.noise, field) for key, field in keys.NOISE.items()}
        arrays |= {f"history.{key}": learned.records[field] for key, field in keys.RECORD.items()}
        typical = [baseline.typical] if baseline.typical else []
        for owner, states in (("typical", typical), ("cache", learned.cached), ("chain", learned.chain)):
            notes[f"{owner}.toggled"] = [list(conditions.toggled) for conditions in states]
            for key, field in keys.CONDITIONS.items():
                values = [getattr(conditions, field) for conditions in states]
                notes[f"{owner}.has_{key}"] = [value is not None for value in values]
                arrays[f"{owner}.{key}"] = np.array([value for value in values if value is not None])
    stream, document = io.BytesIO(), np.frombuffer(json.dumps(notes).encode(), dtype=np.uint8)
    np.savez(stream, allow_pickle=False, version=np.array(VERSION), notes=document, **arrays)
    return stream.getvalue()


def saved_in(notes: dict[str, Any], arrays: Arrays, learned: Learned | None) -> Saved:
    """Read the part that every version has stored alike."""
    frames = zip(arrays["frames.times"].tolist(), arrays["frames.slots"], strict=True) if not learned else ()
    return Saved(
        sensors=tuple(keys.restored(Sensor, each) for each in notes["sensors"]),
        done_s=notes["done_s"],
        newest_s=notes["newest_s"],
        vitals={name: keys.restored(Vitals, each) for name, each in notes["vitals"].items()},
        untold=[SensorHealth.model_validate(each) for each in notes["untold"]],
        frames=[Frame(end_s, newest_s, slots) for (end_s, newest_s), slots in frames],
        learned=learned,
    )


def learned_in(notes: dict[str, Any], arrays: Arrays) -> Learned | None:
    def conditions(owner: str) -> list[Conditions]:
        rows = {key: iter(arrays[f"{owner}.{key}"]) for key in keys.CONDITIONS}
        states = []
        for place, toggled in enumerate(notes[f"{owner}.toggled"]):
            fields = {
                field: next(rows[key])
                for key, field in keys.CONDITIONS.items()
                if notes[f"{owner}.has_{key}"][place]
            }
            states.append(Conditions(**fields, toggled=tuple(toggled)))
        return states

    if "schedule" not in notes:
        return None
    fields: dict[str, Any] = {field: arrays[f"baseline.{key}"][()] for key, field in keys.BASELINE.items()}
    noise = Noise(**{field: arrays[f"noise.{key}"] for key, field in keys.NOISE.items()})
    return Learned(
        Baseline(**fields, noise=noise, typical=next(iter(conditions("typical")), None)),
        {field: arrays[f"history.{key}"] for key, field in keys.RECORD.items()},
        notes["reference_frames"],
        Known(
            [keys.restored(Leak, each) for each in notes["leaks"]],
            [keys.restored(Change, each) for each in notes["changes"]],
        ),
        keys.restored(Schedule, notes["schedule"]),
        conditions("cache"),
        notes["last_used"],
        conditions("chain"),
    )
