"""The watched networks, with their models and sensors read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from mainswatch.events.planning import FleetChange
from mainswatch.events.timeline import Timeline
from mainswatch.network import Network, Sensor, load
from mainswatch.tables import read_sensors
from mainswatch_services.runtime.settings import NetworkSettings, Settings


@dataclass(frozen=True)
class District:
    settings: NetworkSettings
    network: Network
    """Empty, for a district that is watched without a model."""
    sensors: list[Sensor]
    """As in the sensors file. `timeline` gives them after confirmed moves."""

    @property
    def name(self) -> str:
        return self.settings.name

    def timeline(self, changes: Sequence[FleetChange] = ()) -> Timeline:
        return Timeline(self.network, self.sensors, changes)


def load_districts(settings: Settings) -> dict[str, District]:
    model = cache(load)
    districts = {}
    for entry in settings.networks:
        network = (
            model(entry.network, encoding=entry.encoding) if entry.network else Network.empty(entry.name)
        )
        sensors = read_sensors(entry.sensors, network, encoding=entry.encoding)
        districts[entry.name] = District(entry, network, sensors)
    return districts
