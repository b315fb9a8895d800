"""Exchanging models with WNTR."""

import tempfile
from pathlib import Path
from typing import Any


def write_wntr_model(model: Any) -> tuple[str, list[str]]:
    import wntr

    with tempfile.TemporaryDirectory(prefix="mainswatch-") as folder:
        path = Path(folder, "model.inp")
        wntr.network.write_inpfile(model, str(path))
        return path.read_text(encoding="utf-8"), []
