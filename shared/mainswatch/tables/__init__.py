"""Reading and writing the tables that users exchange with Mainswatch."""

from mainswatch.tables.options import ReadingOptions, ReadingSummary
from mainswatch.tables.readings import read_readings
from mainswatch.tables.sensors import make_sensor, read_sensors, write_sensors
from mainswatch.tables.table import Row, read_table, write_csv
from mainswatch.tables.units import parse_duration

__all__ = [
    "ReadingOptions",
    "ReadingSummary",
    "Row",
    "make_sensor",
    "parse_duration",
    "read_readings",
    "read_sensors",
    "read_table",
    "write_csv",
    "write_sensors",
]
