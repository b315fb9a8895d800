"""Water networks and the sensors on them."""

from mainswatch.network.checking import ModelCheck, check_model
from mainswatch.network.loading import load
from mainswatch.network.model import LinkKind, Network, NodeKind
from mainswatch.network.plausibility import compare_with_model
from mainswatch.network.sensors import Readings, Sensor
from mainswatch.network.wntr_models import to_wntr

__all__ = [
    "LinkKind",
    "ModelCheck",
    "Network",
    "NodeKind",
    "Readings",
    "Sensor",
    "check_model",
    "compare_with_model",
    "load",
    "to_wntr",
]
