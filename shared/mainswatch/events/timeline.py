"""Which sensors count at which of the readings' times, given the sensors file and the fleet's changes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mainswatch.events.planning import FleetChange
from mainswatch.network import Network, Sensor

TRANSIT_S = 3600
"""For this long a sensor counts nowhere, so that no reading from its old site is taken for the new one's."""


@dataclass
class _Stay:
    sensor: Sensor
    after_s: float = -math.inf
    until_s: float = math.inf


class Timeline:
    """The sensors file has the last word: a change that does not fit it, or the model, is passed over."""

    def __init__(
        self, network: Network, first: Sequence[Sensor], changes: Sequence[FleetChange] = ()
    ) -> None:
        self.changes = list(changes)
        self._stays = [_Stay(sensor) for sensor in first]
        for change in changes:
            if change.added is None or change.added.element in network.node_index:
                self._apply(change)

    @property
    def number(self) -> int:
        """The fleet's version."""
        return len(self.changes) + 1

    @property
    def latest(self) -> list[Sensor]:
        """The sensors once every change is made."""
        return [stay.sensor for stay in self._stays if stay.until_s == math.inf]

    @property
    def known(self) -> list[Sensor]:
        """Each id that has ever been in the fleet, as it last was."""
        return list({stay.sensor.id: stay.sensor for stay in self._stays}.values())

    def after(self, time_s: float) -> list[Sensor]:
        """Return the sensors whose readings count just after this time."""
        return [stay.sensor for stay in self._stays if stay.after_s <= time_s < stay.until_s]

    def next_change_s(self, time_s: float) -> float:
        """Return the time up to which `after(time_s)` holds, or infinity."""
        turns_s = (turn_s for stay in self._stays for turn_s in (stay.after_s, stay.until_s))
        return min((turn_s for turn_s in turns_s if turn_s > time_s), default=math.inf)

    def _apply(self, change: FleetChange) -> None:
        present = {stay.sensor.id: stay for stay in self._stays if stay.until_s == math.inf}
        since_s, added = change.since.timestamp(), change.added
        if change.removed:
            stay = present.pop(change.removed.id, None)
            if stay is None or stay.sensor.element != change.removed.element:
                return
            stay.until_s = since_s
            added = added and stay.sensor.moved_to(added.element)
        if added and added.id not in present:
            self._stays.append(_Stay(added, after_s=since_s + TRANSIT_S))
