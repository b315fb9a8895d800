"""The watched networks, with their models and sensors read."""

from dataclasses import dataclass
from functools import cache

from mainswatch.network import Network, Sensor, load
from mainswatch.tables import read_sensors
from mainswatch_services.runtime.settings import NetworkSettings, Settings


@dataclass(frozen=True)
class District:
    settings: NetworkSettings
    network: Network
    sensors: list[Sensor]

    @property
    def name(self) -> str:
        return self.settings.name


def load_districts(settings: Settings) -> dict[str, District]:
    model = cache(load)
    return {
        entry.name: District(entry, model(entry.network), read_sensors(entry.sensors, model(entry.network)))
        for entry in settings.networks
    }
