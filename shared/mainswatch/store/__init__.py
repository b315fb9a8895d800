"""Keeping readings, in InfluxDB or in one file."""

from mainswatch.store.base import Point, PointsRefused, Store, StoreError
from mainswatch.store.embedded import EmbeddedStore
from mainswatch.store.influx import InfluxStore

__all__ = ["EmbeddedStore", "InfluxStore", "Point", "PointsRefused", "Store", "StoreError"]
