"""A detector's snapshot: the state of the meters' monitors, around the model's own snapshot."""

import io
import json
import zipfile
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, SkipValidation

from mainswatch.detection.handover import Handover
from mainswatch.detection.verdicts import Verdicts
from mainswatch.districts.incidents import Link
from mainswatch.errors import InputError
from mainswatch.events.diagnostics import Coverage
from mainswatch.events.findings import WaterBalance

VERSION = 3
"""The versions before it hold the model's part alone."""
_END_OF_ZIP = b"PK\x05\x06"


class Saved(BaseModel):
    """The field names are the stored keys, so they are fixed."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    done_s: float | None
    incidents: list[Link]
    verdicts: Verdicts
    days: list[WaterBalance]
    coverage: Coverage | None
    totalisers: list[dict[str, list[float]]]
    pressures: SkipValidation[dict[str, list[list[float]]]]
    handover: Handover = Handover()
    learn_from_s: float | None = None
    units: dict[str, tuple[float, float]] = {}
    """Each sensor's scale and offset."""
    monitors: SkipValidation[dict[str, tuple[dict[str, Any], dict[str, Any]]]] = Field(exclude=True)
    """Each one's document and arrays."""


def pack(saved: Saved, of_model: bytes | None) -> bytes:
    notes = saved.model_dump(mode="json") | {
        "monitors": {name: own[0] for name, own in saved.monitors.items()}
    }
    arrays = {f"{name}/{key}": array for name, own in saved.monitors.items() for key, array in own[1].items()}
    arrays |= {"notes": _array(json.dumps(notes).encode()), "model": _array(of_model or b"")}
    np.savez(stream := io.BytesIO(), allow_pickle=False, version=np.array(VERSION), **arrays)
    return stream.getvalue()


def unpack(data: bytes) -> tuple[Saved | None, bytes]:
    """Return the model's snapshot too, which is empty if there was no model."""
    try:
        if data[-22:-18] != _END_OF_ZIP:  # one that is cut short would be read as the model's own, inside it
            raise ValueError("it is cut short")
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            version = int(archive["version"])
            if version < VERSION:
                return None, data
            arrays = dict(archive)
        if version > VERSION:
            raise InputError(
                f"The saved state of detection has version {version}. Upgrade Mainswatch to read it."
            )
        notes = json.loads(arrays["notes"].tobytes())
        for name, document in notes["monitors"].items():
            own = {
                key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{name}/")
            }
            notes["monitors"][name] = document, own
        return Saved(**notes), arrays["model"].tobytes()
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, EOFError, OSError, zipfile.BadZipFile) as error:
        raise InputError(f"The saved state of detection is damaged: {error}") from None


def _array(data: bytes) -> Any:
    return np.frombuffer(data, dtype=np.uint8)
