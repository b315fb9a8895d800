"""Files of readings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mainswatch.network.sensors import Readings, Sensor
from mainswatch.tables.options import ReadingOptions, ReadingSummary


def read_readings(
    paths: str | Path | Sequence[str | Path],
    sensors: Sequence[Sensor],
    options: ReadingOptions | None = None,
    *,
    si: bool = True,
) -> tuple[Readings, ReadingSummary]:
    """Read files of readings and join them by time. With `si=False`, values keep the sensors' own units."""
    import pandas as pd

    options, summary, parts = options or ReadingOptions(), ReadingSummary(), []
    for path in [paths] if isinstance(paths, str | Path) else paths:
        semicolons = ";" in pd.read_csv(path, nrows=0).columns[0]
        dialect = {"sep": ";", "decimal": ","} if semicolons else {}
        table = pd.read_csv(path, index_col=0, float_precision="round_trip", **dialect)
        times = pd.to_datetime(table.index)
        time_s = (times if times.tz else times.tz_localize(options.timezone)).as_unit("us").asi8 / 1e6
        values = table.reindex(columns=[sensor.id for sensor in sensors]).to_numpy(float)
        row, sensor = np.nonzero(~np.isnan(values))
        parts.append((time_s[row], sensor, values[row, sensor]))
        summary.rows += len(table)
    time_s, sensor, value = map(np.concatenate, zip(*parts, strict=True))
    if si:
        value = (
            value * np.array([s.scale for s in sensors])[sensor]
            + np.array([s.offset for s in sensors])[sensor]
        )
    order = np.lexsort((sensor, time_s))
    summary.readings = len(order)
    return Readings(time_s[order], sensor[order], value[order]), summary
