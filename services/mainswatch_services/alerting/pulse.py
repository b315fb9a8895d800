"""Notices by the real clock that a gateway or a network has gone quiet. Detection's clock stops with them."""

import threading
import time
from collections.abc import Callable

from mainswatch.events import Stored
from mainswatch.events.base import instant
from mainswatch.store.database import Database
from mainswatch_services.alerting.outages import WHOLE_NETWORK, Outages, quiet_after_s
from mainswatch_services.runtime.districts import District


class Pulse:
    """One network's. `note` is cheap and touches no disk, so it keeps up with any flood of readings."""

    def __init__(self, database: Database, clock: Callable[[], float] = time.time) -> None:
        self._database, self._clock = database, clock
        self._lock = threading.Lock()
        self._listening_s = clock()
        """Quiet before this is no gateway's fault: the process or the whole network was down."""
        self._heard_s: dict[str, float] = {}
        self._routes: dict[str, str] = {}
        self._saved_routes: dict[str, str] = {}

    def note(self, stored: Stored) -> None:
        now_s = self._clock()
        with self._lock:
            self._heard_s[WHOLE_NETWORK] = now_s
            for gateway, sensors in stored.gateways.items():
                self._heard_s[gateway] = now_s
                self._routes.update(dict.fromkeys(sensors, gateway))

    def save_routes(self, network: str) -> None:
        with self._lock:
            changed = self._routes.items() - self._saved_routes.items()
        if changed:
            with self._database.transaction() as sql:
                rows = [(network, *route) for route in changed]
                sql.executemany("INSERT OR REPLACE INTO route VALUES (?, ?, ?)", rows)
            with self._lock:
                self._saved_routes.update(changed)

    def check(self, district: District) -> None:
        """Begin and end outages. A gateway is quiet only while others are heard."""
        self.save_routes(district.name)
        with self._lock:
            heard_s = dict(self._heard_s)
            # A sender that makes up a new name for each message must not fill the memory.
            self._heard_s = {
                one: heard_s[one] for one in {WHOLE_NETWORK, *self._routes.values()} & heard_s.keys()
            }
        now_s, limit_s = self._clock(), quiet_after_s(district)
        with self._database.transaction() as sql:
            outages = Outages(sql, district, now_s)
            unheard, gateways = outages.unheard(), set(outages.routes().values())
            latest_s = heard_s.get(WHOLE_NETWORK, self._listening_s)
            if WHOLE_NETWORK in unheard:
                self._listening_s = now_s
            for gateway in sorted(unheard | gateways | {WHOLE_NETWORK}):
                against_s = latest_s if gateway else now_s
                if gateway not in unheard:
                    if against_s - max(heard_s.get(gateway, 0), self._listening_s) > limit_s:
                        outages.begin(gateway, instant(now_s), unheard=True)
                elif now_s - heard_s.get(gateway, 0) <= limit_s:
                    outages.end(gateway, instant(now_s))
            outages.end_retired()
            outages.raise_unexplained()
