from datetime import UTC, datetime

import pytest

from mainswatch.tables import ReadingOptions, make_sensor, read_readings

SENSORS = [make_sensor("P1", "pressure", "J1", "m"), make_sensor("Süd", "flow", "L1", "m3/h")]


@pytest.fixture
def read(tmp_path):
    """Read files' contents into (ISO time, sensor, value in its own unit) rows, and the summary."""

    def read(*contents, name="readings", **options):
        paths = [tmp_path / f"{name}{index or ''}.csv" for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        readings, summary = read_readings(paths, SENSORS, ReadingOptions(**options), si=False)
        times = [datetime.fromtimestamp(t, UTC).isoformat().removesuffix("+00:00") for t in readings.time_s]
        ids = [SENSORS[sensor].id for sensor in readings.sensor]
        return list(zip(times, ids, readings.value.tolist(), strict=True)), summary

    return read
