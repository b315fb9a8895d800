"""The watched networks, with their models and sensors read."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

from mainswatch import InputError
from mainswatch.districts.reporting.leakage import LeakageSettings
from mainswatch.events.planning import FleetChange
from mainswatch.events.timeline import Timeline
from mainswatch.network import Network, Sensor, load
from mainswatch.tables import read_sensors, read_table
from mainswatch_services.runtime.settings import NetworkSettings, Settings

log = logging.getLogger(__name__)

CUSTOMER_ALIASES = {
    "node": ["junction", "node id", "junction id"],
    "name": ["id", "customer"],
    "count": ["customers", "connections"],
}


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

    def leakage_settings(self) -> LeakageSettings:
        return self.settings.leakage_settings(self._listed_connections)

    @cached_property
    def _listed_connections(self) -> int | None:
        """A table that cannot be read stops no alarm. The leakage then says that it has no count."""
        settings = self.settings
        if settings.connection_count or not settings.connections:
            return None
        try:
            rows = read_table(
                settings.connections,
                ["node"],
                ["name", "count"],
                aliases=CUSTOMER_ALIASES,
                expected=self.network.node_ids,
                encoding=settings.encoding,
            )
            return round(sum(max(row.number("count", 1), 0) for row in rows))
        except (InputError, OSError) as error:
            log.warning("The connections were not counted: %s", error, extra={"network": self.name})
            return None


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
