"""Water networks and the sensors on them."""

from mainswatch.network.loading import load
from mainswatch.network.model import LinkKind, Network, NodeKind
from mainswatch.network.sensors import Readings, Sensor

__all__ = ["LinkKind", "Network", "NodeKind", "Readings", "Sensor", "load"]
