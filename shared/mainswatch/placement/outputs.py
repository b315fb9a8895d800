"""A placement or a redeployment as a folder of files."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mainswatch.influence import FaultMatrix
from mainswatch.network import Network, Sensor
from mainswatch.placement.curve import ScoreCurves
from mainswatch.placement.geojson import to_geojson
from mainswatch.placement.plan import Placement
from mainswatch.placement.redeployment import Redeployment
from mainswatch.tables import write_sensors
from mainswatch.wording import counted

SENSORS_FILE = "sensors.csv"


def write_placement(
    folder: str | Path,
    network: Network,
    matrix: FaultMatrix,
    answer: Placement | Redeployment,
    sensors: Sequence[Sensor],
    curves: ScoreCurves,
    crs: str | None = None,
) -> list[str]:
    """Write the sensors file, the answer, its GeoJSON, its map and its curves. Return any warnings."""
    from mainswatch.placement.plots import draw_curves, draw_map  # matplotlib is slow to import

    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_sensors(folder / SENSORS_FILE, sensors)
    documents = {
        "placement.json": answer.to_dict() | {"curves": curves.to_dict()},
        "placement.geojson": to_geojson(network, matrix, answer, crs),
    }
    for name, document in documents.items():
        (folder / name).write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")
    draw_curves(curves, answer, folder / "placement-scores.png")
    unplaced = int(np.isnan(network.xy).any(axis=1).sum())
    if unplaced == len(network.node_ids):
        (folder / "placement-map.png").unlink(missing_ok=True)  # an earlier run's would pass for this one's
        return [f"{network.name} has no coordinates, so no map was drawn."]
    draw_map(network, matrix, answer, folder / "placement-map.png")
    return [f"The map lacks {counted(unplaced, 'node')} with no coordinates."] if unplaced else []
