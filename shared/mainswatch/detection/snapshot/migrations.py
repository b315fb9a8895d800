"""Opening a snapshot of any version."""

import io
import json
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

from mainswatch.detection.estimation.estimator import Estimator
from mainswatch.detection.estimation.history import History
from mainswatch.detection.monitoring import Schedule
from mainswatch.detection.settings import DetectionSettings
from mainswatch.detection.snapshot import keys
from mainswatch.detection.snapshot.schema import (
    VERSION,
    Arrays,
    Learned,
    Saved,
    fingerprint,
    learned_in,
    saved_in,
)
from mainswatch.detection.tracking.known import Known
from mainswatch.detection.tracking.leaks import Leak
from mainswatch.detection.training.baseline import Baseline
from mainswatch.detection.training.fleet import relearn
from mainswatch.errors import InputError
from mainswatch.hydraulics import Solver
from mainswatch.network import Network, Sensor

_FEWEST_REFERENCE_FRAMES = 96


def unpack(data: bytes, network: Network, settings: DetectionSettings) -> Saved:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        version = int(arrays["version"])
        notes = json.loads(arrays["notes"].tobytes())
        if notes["model"] != fingerprint(network):
            raise InputError(
                f"The saved state of detection was learned on another version of {network.name}."
            )
        learned = (
            learned_in(notes, arrays)
            if version == VERSION
            else _from_version_1(notes, arrays, network, settings)
        )
        return saved_in(notes, arrays, learned)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, EOFError, OSError, zipfile.BadZipFile) as error:
        raise InputError(f"The saved state of detection is damaged: {error}") from None


def _from_version_1(
    notes: dict[str, Any], arrays: Arrays, network: Network, settings: DetectionSettings
) -> Learned | None:
    """Keep the calibration, the leaks and the frames. Version 1 had one demand and no boundaries."""
    if notes["memory"] is None:
        return None
    estimator = Estimator(network, [keys.restored(Sensor, each) for each in notes["sensors"]], settings)
    kept: dict[str, Any] = {
        name: arrays[f"baseline.{name}"].astype(float)
        for name in ("resistance_factor", "demand_factors", "gain", "offset", "usual_step")
    }
    baseline = replace(Baseline.assumed(estimator.solver, estimator.channels, estimator.unknowns), **kept)
    old, known = arrays["history"], Known([keys.restored(Leak, each) for each in notes["leaks"]])
    records = relearn(estimator, baseline, old, old["measured"], old["used"], Solver(network).switches, known)
    # If the learning period's frames had been dropped, the oldest that are left stand in for them.
    reference = max(
        int((old["end_s"] <= arrays["baseline.learned_s"][1]).sum()), min(_FEWEST_REFERENCE_FRAMES, len(old))
    )
    schedule = Schedule(reviewed_s=notes["memory"]["reviewed_s"])
    schedule.decision.changed_s = notes["memory"]["changed_s"]
    return Learned.of(estimator, History(records, reference), known, schedule)
