"""A service's own copy of each fleet's changes, so that it starts right without the broker or planning."""

import math
import time
from collections.abc import Callable, Collection, Sequence

from pydantic import TypeAdapter

from mainswatch.events.planning import Fleet, FleetChange
from mainswatch.events.timeline import Timeline
from mainswatch_services.runtime.process import Runtime

VERSIONS = ["CREATE TABLE fleet (network TEXT PRIMARY KEY, changes TEXT NOT NULL)"]
RETAINED_WITHIN_S = 0.3
"""MQTT does not say that a topic has no retained message, so one can only wait a moment for it."""
LONGEST_WAIT_S = 5.0
_CHANGES = TypeAdapter(list[FleetChange])


class Fleets:
    """`take_up` is given each fleet that is not older than the copy, and should `keep` its changes."""

    def __init__(
        self, runtime: Runtime, service: str, networks: Collection[str], take_up: Callable[[Fleet], object]
    ) -> None:
        self._runtime, self._take_up, self._worker = runtime, take_up, f"{service}-fleet"
        self._database = runtime.open_state(self._worker, VERSIONS)
        with self._database.transaction(write=False) as sql:
            kept = dict(sql.execute("SELECT network, changes FROM fleet"))
        self._timelines = {
            name: runtime.districts[name].timeline(_CHANGES.validate_json(kept.get(name, "[]")))
            for name in networks
        }
        self._connected_at, self._handling, self._current = math.inf, False, False
        runtime.listen(self._worker, [Fleet], self._handle, durable=False, networks=networks)

    def __getitem__(self, network: str) -> Timeline:
        return self._timelines[network]

    def are_current(self) -> bool:
        """Say whether what changed while the service was down has had time to arrive. Ask until it has."""
        if not self._current and self._runtime.connected:
            self._connected_at = min(self._connected_at, time.monotonic())
            busy = self._runtime.waiting(self._worker) or self._handling
            self._current = not busy and time.monotonic() - self._connected_at > RETAINED_WITHIN_S
        return self._current

    def wait_until_current(self) -> None:
        deadline = time.monotonic() + LONGEST_WAIT_S
        while not self.are_current() and time.monotonic() < deadline:
            time.sleep(0.02)
        self._current = True

    def keep(self, network: str, changes: list[FleetChange]) -> Timeline:
        if changes != self[network].changes:
            with self._database.transaction() as sql:
                row = network, _CHANGES.dump_json(changes).decode()
                sql.execute("INSERT OR REPLACE INTO fleet VALUES (?, ?)", row)
            self._timelines[network] = self._runtime.districts[network].timeline(changes)
        return self[network]

    def _handle(self, fleets: list[Fleet]) -> None:
        self._handling = True
        try:
            for fleet in fleets:
                known = self[fleet.network].changes
                if not len(known) > common_start(fleet.changes, known) == len(fleet.changes):
                    self._take_up(fleet)
        finally:
            self._handling = False


def common_start(one: Sequence[FleetChange], other: Sequence[FleetChange]) -> int:
    """Return how many changes two histories share, whatever times they give them."""
    same = [(a.removed, a.added) == (b.removed, b.added) for a, b in zip(one, other, strict=False)]
    return [*same, False].index(False)
