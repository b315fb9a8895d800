"""The typed, versioned messages that services exchange."""

from mainswatch.events.base import Event
from mainswatch.events.delivery import IncidentChanged, Stored
from mainswatch.events.findings import Anomaly, DetectionStatus, Location, SensorHealth, WaterBalance

__all__ = [
    "Anomaly",
    "DetectionStatus",
    "Event",
    "IncidentChanged",
    "Location",
    "SensorHealth",
    "Stored",
    "WaterBalance",
]
