"""How long each gateway of a network, and the network as a whole, may go without an upload."""

from collections.abc import Collection, Iterable, Mapping
from sqlite3 import Connection

from mainswatch.districts.uploads import GRACE_S, UNKNOWN_S, UploadHabit
from mainswatch.events import Stored
from mainswatch_services.alerting.outages import WHOLE_NETWORK, quiet_after_s
from mainswatch_services.runtime.districts import District

GATEWAY, SENSOR = "gateway", "sensor"

Row = tuple[str, str, str, str]


class UploadHabits:
    """One network's. It is not safe between threads."""

    def __init__(self, sql: Connection, network: str, started_s: float) -> None:
        self._network, self._started_s = network, started_s
        rows = sql.execute("SELECT kind, name, body FROM upload_habit WHERE network = ?", (network,))
        self._habits = {(kind, name): UploadHabit.model_validate_json(body) for kind, name, body in rows}
        self._unsaved: set[tuple[str, str]] = set()

    def note(self, stored: Stored, now_s: float) -> None:
        sensors = set(stored.newest_s).union(*stored.gateways.values())
        # All that is asked of a sensor's habit is whether it is known, and that never changes back.
        keys = [(SENSOR, sensor) for sensor in sensors if not self._is_known(SENSOR, sensor)]
        for key in keys + [(GATEWAY, gateway) for gateway in (WHOLE_NETWORK, *stored.gateways)]:
            if habit := self._habits.get(key):
                habit.note(now_s, listening_s=self._started_s)
            else:
                self._habits[key] = UploadHabit(last_s=now_s)
            self._unsaved.add(key)

    def limits_s(self, district: District, routes: Mapping[str, str]) -> dict[str, float]:
        """Return how long the whole network, and each gateway in `routes`, may send nothing."""
        gateways, least_s = {WHOLE_NETWORK, *routes.values()}, quiet_after_s(district)
        if district.settings.quiet_after:
            return dict.fromkeys(gateways, least_s)
        # Daily loggers that upload one after another look like a live gateway, until the night comes.
        # So a gateway's habit counts only once one of its sensors has shown its own.
        known = [sensor.id for sensor in district.sensors if self._is_known(SENSOR, sensor.id)]
        shown = {gateway for sensor in known for gateway in (WHOLE_NETWORK, routes.get(sensor))}
        limits_s = {}
        for gateway in gateways:
            habit = self._habits.get((GATEWAY, gateway))
            allowed_s = habit.allowed_s(GRACE_S) if habit else UNKNOWN_S
            limits_s[gateway] = max(least_s, allowed_s, 0 if gateway in shown else UNKNOWN_S)
        return limits_s

    def keep_only(self, gateways: Collection[str]) -> list[tuple[str, str, str]]:
        """Forget the other gateways, and return their keys for `save`."""
        gone = [key for key in self._habits if key[0] == GATEWAY and key[1] not in gateways]
        for key in gone:
            del self._habits[key]
            self._unsaved.discard(key)
        return [(self._network, *key) for key in gone]

    def take_unsaved(self) -> list[Row]:
        keys, self._unsaved = self._unsaved, set()
        return [(self._network, *key, self._habits[key].model_dump_json()) for key in keys]

    def _is_known(self, kind: str, name: str) -> bool:
        habit = self._habits.get((kind, name))
        return habit is not None and habit.is_known


def save(sql: Connection, changed: Iterable[Row], gone: Iterable[tuple[str, str, str]]) -> None:
    sql.executemany("DELETE FROM upload_habit WHERE network = ? AND kind = ? AND name = ?", gone)
    sql.executemany("INSERT OR REPLACE INTO upload_habit VALUES (?, ?, ?, ?)", changed)
