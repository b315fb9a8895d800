"""The typed, versioned messages that services exchange."""

from mainswatch.events.base import Event
from mainswatch.events.findings import Anomaly, DetectionStatus, Location, SensorHealth, WaterBalance

__all__ = ["Anomaly", "DetectionStatus", "Event", "Location", "SensorHealth", "WaterBalance"]
