"""Notices by the real clock that a gateway or a network has gone quiet. Detection's clock stops with them."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from sqlite3 import Connection

from mainswatch.events import Stored
from mainswatch.events.base import instant
from mainswatch.store.database import Database
from mainswatch_services.alerting import upload_habits
from mainswatch_services.alerting.outages import GROUP_WAIT_S, WHOLE_NETWORK, Outages
from mainswatch_services.runtime.districts import District

IDLE_S = 60.0
"""How long a network goes unchecked while nothing is heard and nothing falls due."""
SAVE_S = 900.0
"""How often habits that have changed are written. A restart loses at most this much learning."""


class Pulse:
    """One network's. `note` is cheap and touches no disk, so it keeps up with any flood of readings."""

    def __init__(self, database: Database, network: str, clock: Callable[[], float] = time.time) -> None:
        self._database, self._network, self._clock = database, network, clock
        self._lock = threading.Lock()
        self._listening_s = clock()
        """Quiet before this is no gateway's fault: the process or the whole network was down."""
        self._heard_s: dict[str, float] = {}
        self._fresh: set[str] = set()
        """The gateways heard since the last check."""
        self._routes: dict[str, str] = {}
        self._saved_routes: dict[str, str] = {}
        self._checked_s = self._due_s = self._saved_s = self._busy_until_s = -math.inf
        self.longest_wait_s = 0.0
        """The longest that any gateway may send nothing, and so about how far detection may lag."""
        with database.transaction(write=False) as sql:
            self._habits = upload_habits.UploadHabits(sql, network, self._listening_s)

    def note(self, stored: Stored) -> None:
        now_s = self._clock()
        with self._lock:
            self._habits.note(stored, now_s)
            self._fresh.update((WHOLE_NETWORK, *stored.gateways))
            self._heard_s[WHOLE_NETWORK] = now_s
            for gateway, sensors in stored.gateways.items():
                self._heard_s[gateway] = now_s
                self._routes.update(dict.fromkeys(sensors, gateway))

    def wake(self) -> None:
        """Be due for the next few seconds, because a sensor's health or the fleet has changed."""
        self._busy_until_s = self._clock() + 2 * GROUP_WAIT_S

    def is_due(self, now_s: float) -> bool:
        return bool(self._fresh) or now_s < self._busy_until_s or not self._checked_s <= now_s < self._due_s

    def save_routes(self) -> None:
        with self._lock:
            changed = self._routes.items() - self._saved_routes.items()
        if changed:
            with self._database.transaction() as sql:
                rows = [(self._network, *route) for route in changed]
                sql.executemany("INSERT OR REPLACE INTO route VALUES (?, ?, ?)", rows)
            with self._lock:
                self._saved_routes.update(changed)

    def check(self, district: District) -> None:
        """Begin and end outages."""
        with self._lock:
            fresh, self._fresh = self._fresh, set()
        now_s = self._clock()
        try:
            self.save_routes()
            with self._database.transaction() as sql:
                outages = Outages(sql, district, now_s)
                limits_s = self._limits_s(sql, district, outages.routes(), now_s)
                self.longest_wait_s = max(limits_s.values())
                for gateway in sorted(outages.unheard() & fresh):
                    outages.end(gateway, instant(now_s))
                    self._listening_s = now_s if gateway == WHOLE_NETWORK else self._listening_s
                due_s = self._begin_overdue(outages, limits_s, now_s)
                outages.end_retired()
                Outages(sql, district, now_s, self.longest_wait_s).raise_unexplained()
        except OSError:
            with self._lock:
                self._fresh |= fresh
            raise
        self._checked_s, self._due_s = now_s, min(due_s, now_s + IDLE_S)

    def _limits_s(
        self, sql: Connection, district: District, routes: Mapping[str, str], now_s: float
    ) -> dict[str, float]:
        with self._lock:
            # A sender that makes up a new name for each message must not fill the memory.
            gateways = {WHOLE_NETWORK, *routes.values(), *self._routes.values()}
            self._heard_s = {one: self._heard_s[one] for one in gateways & self._heard_s.keys()}
            gone, limits_s = self._habits.keep_only(gateways), self._habits.limits_s(district, routes)
            changed = [] if 0 <= now_s - self._saved_s < SAVE_S else self._habits.take_unsaved()
        upload_habits.save(sql, changed, gone)
        self._saved_s = now_s if changed else self._saved_s
        return limits_s

    def _begin_overdue(self, outages: Outages, limits_s: dict[str, float], now_s: float) -> float:
        """Return when the next falls due. A gateway is quiet only while others are heard, or not yet due."""
        unheard = outages.unheard()
        if WHOLE_NETWORK in unheard:
            return math.inf
        with self._lock:
            heard_s = dict(self._heard_s)
        last_s = {gateway: max(heard_s.get(gateway, 0), self._listening_s) for gateway in limits_s}
        usual_s, watched = limits_s[WHOLE_NETWORK], limits_s.keys() - unheard - {WHOLE_NETWORK}
        limit_s = _network_limit_s(limits_s, (watched & heard_s.keys()) or watched)
        if now_s - last_s[WHOLE_NETWORK] > limit_s:
            outages.begin(WHOLE_NETWORK, instant(now_s), unheard=True)
            with self._lock:
                self._heard_s = {one: self._heard_s[one] for one in self._fresh & self._heard_s.keys()}
            return math.inf
        due_s = [last_s[WHOLE_NETWORK] + limit_s]
        for gateway in sorted(watched):
            others_are_slower = max(limits_s[gateway], usual_s) < limit_s
            against_s = now_s if others_are_slower else last_s[WHOLE_NETWORK]
            if against_s - last_s[gateway] > limits_s[gateway]:
                outages.begin(gateway, instant(now_s), unheard=True)
            elif others_are_slower:
                due_s.append(last_s[gateway] + limits_s[gateway])
        return min(due_s)


def _network_limit_s(limits_s: Mapping[str, float], present: set[str]) -> float:
    """While the gateway that sets the network's pace is missing, no more is expected than the rest send."""
    usual_s, missing = limits_s[WHOLE_NETWORK], limits_s.keys() - present - {WHOLE_NETWORK}
    if present and any(limits_s[gateway] <= 2 * usual_s for gateway in missing):
        return max(usual_s, min(limits_s[gateway] for gateway in present))
    return usual_s
