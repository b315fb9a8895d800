"""Small maps for the tests, drawn in metres from a corner in Los Angeles."""

import json

import numpy as np
import pyogrio.raw
import shapely
from pyproj import Transformer

UTM = "EPSG:32611"
CORNER = np.array([365_000.0, 3_770_000.0])
UTM_SCALE = 0.99982  # of the grid at the corner


def moved(shape, crs):
    if crs == "local":
        return shape
    transformer = Transformer.from_crs(UTM, crs, always_xy=True)
    return shapely.transform(
        shape, lambda points: np.array([transformer.transform(*p) for p in points + CORNER])
    )


def write_layer(path, shapes, crs="EPSG:4326", *, declare=False, layer=None, **fields):
    shapes = [moved(shape, crs) for shape in shapes]
    if path.suffix == ".geojson":
        features = [
            {
                "type": "Feature",
                "geometry": shape.__geo_interface__,
                "properties": {k: v[i] for k, v in fields.items()},
            }
            for i, shape in enumerate(shapes)
        ]
        named = {"crs": {"type": "name", "properties": {"name": crs}}} if declare else {}
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features} | named))
    else:
        columns = [
            np.array(values, dtype=object if isinstance(values[0], str) else None)
            for values in fields.values()
        ]
        kind = shapes[0].geom_type
        pyogrio.raw.write(
            path, shapely.to_wkb(shapes), columns, list(fields), layer=layer, crs=crs, geometry_type=kind
        )
    return path


def line(*points):
    return shapely.LineString(points)


STREETS = {
    "trunk": line((0, 0), (0, 1000)),
    "direct": line((0, 0), (1000, 0)),
    "north": line((0, 1000), (1000, 1000)),
    "east": line((1000, 1000), (1000, 400)),
    "last": line((1000, 400), (1000, 0)),
}
MARSH = shapely.box(-50, -50, 1100, 200)
HOSPITAL = shapely.Point(1010, -10)


def write_town(folder, suffix=".geojson", crs="EPSG:4326", declare=False):
    """A trunk main and a loop. The marsh threatens both ways to the hospital; `last` is the shorter."""

    def write(stem, shapes, **fields):
        return write_layer(folder / f"{stem}{suffix}", shapes, crs, declare=declare, **fields)

    return {
        "network": write("pipes", STREETS.values(), id=list(STREETS), diam_in=[24, 6, 12, 12, 12]),
        "liquefaction": write("marsh", [MARSH]),
        "customers": write("customers", [HOSPITAL], name=["Hospital"]),
    }
