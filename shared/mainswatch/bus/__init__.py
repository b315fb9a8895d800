"""Publishing and receiving over MQTT, always at QoS 1."""

from mainswatch.bus import topics
from mainswatch.bus.connection import Broker, BusError
from mainswatch.bus.embedded import EmbeddedBroker
from mainswatch.bus.publisher import Publisher
from mainswatch.bus.subscriber import Message, Subscriber

__all__ = ["Broker", "BusError", "EmbeddedBroker", "Message", "Publisher", "Subscriber", "topics"]
