"""The typed, versioned messages that services exchange."""

from mainswatch.events.base import Event
from mainswatch.events.changes import NetworkChanged
from mainswatch.events.delivery import IncidentChanged, Stored
from mainswatch.events.diagnostics import Calibrated, Coverage
from mainswatch.events.findings import (
    Anomaly,
    DetectionStatus,
    Location,
    NightFlow,
    SensorHealth,
    WaterBalance,
)

__all__ = [
    "Anomaly",
    "Calibrated",
    "Coverage",
    "DetectionStatus",
    "Event",
    "IncidentChanged",
    "Location",
    "NetworkChanged",
    "NightFlow",
    "SensorHealth",
    "Stored",
    "WaterBalance",
]
