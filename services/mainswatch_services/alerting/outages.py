"""Alerts for faulty sensors, in which a quiet gateway or network stands for all of its silent ones."""

from datetime import datetime
from sqlite3 import Connection

from mainswatch.events.base import digest, instant
from mainswatch.events.operations import Alert, HistoryEntry
from mainswatch.events.report import SensorFault
from mainswatch_services.alerting import casebook
from mainswatch_services.alerting.assessment import fault_alert
from mainswatch_services.alerting.ledger import faults_of
from mainswatch_services.runtime.districts import District

WHOLE_NETWORK = ""
"""Stands in the place of a gateway's name."""
GROUP_WAIT_S = 5.0
"""How long a silent sensor's alert waits for the rest of its gateway to fall silent too."""


class Outages:
    """One network's, within one write. `now_s` is the real time, which detection may trail by `lag_s`."""

    def __init__(self, sql: Connection, district: District, now_s: float, lag_s: float = 0.0) -> None:
        self._lag_s = max(lag_s, quiet_after_s(district))
        self._sql, self._district, self._name, self._now_s = sql, district, district.name, now_s

    def routes(self) -> dict[str, str]:
        """Return the gateway through which each sensor of the fleet was last heard."""
        known = dict(self._sql.execute("SELECT sensor, gateway FROM route WHERE network = ?", (self._name,)))
        return {sensor.id: known[sensor.id] for sensor in self._district.sensors if sensor.id in known}

    def unheard(self) -> set[str]:
        """Return the gateways whose outage will end with their next reading."""
        query = "SELECT gateway FROM outage WHERE network = ? AND unheard AND ended_s IS NULL"
        return {gateway for (gateway,) in self._sql.execute(query, (self._name,))}

    def end_retired(self) -> None:
        """End the outages of gateways whose sensors have all left the fleet, or gone to other gateways."""
        query = "SELECT gateway FROM outage WHERE network = ? AND ended_s IS NULL"
        quiet = {gateway for (gateway,) in self._sql.execute(query, (self._name,))} - {WHOLE_NETWORK}
        for gateway in quiet and quiet.difference(self.routes().values()):
            self.end(gateway, instant(self._now_s))

    def begin(self, gateway: str, at: datetime, *, unheard: bool) -> None:
        """`unheard` is false if it is known only from detection, which may be far behind the gateway."""
        alert = self._latest(gateway)[0]
        if not alert or alert.ended_at:
            alert = self._alert(gateway, at)
            casebook.put(self._sql, self._name, alert)
        row = self._name, gateway, alert.id, unheard
        self._sql.execute("INSERT OR REPLACE INTO outage VALUES (?, ?, ?, ?, NULL)", row)

    def end(self, gateway: str, at: datetime) -> None:
        alert = self._latest(gateway)[0]
        if alert and not alert.ended_at:
            casebook.put(self._sql, self._name, casebook.ended(alert, at))
            query = "UPDATE outage SET ended_s = ? WHERE network = ? AND gateway = ?"
            self._sql.execute(query, (self._now_s, self._name, gateway))

    def follow(self, fault: SensorFault) -> None:
        """Take in a fault that has begun, changed its kind or ended."""
        fresh = fault_alert(fault)
        key = self._name, fresh.id
        self._sql.execute("DELETE FROM unexplained WHERE network = ? AND alert = ?", key)
        if known := casebook.get(self._sql, *key):
            fresh = casebook.amended(known, summary=fresh.summary, fault=fresh.fault)
        if known or fault.kind != "silent":
            alert = casebook.ended(fresh, fault.ended_at) if fault.ended_at else fresh
            casebook.put(self._sql, self._name, alert)
        elif not fault.ended_at:
            row = *key, fault.model_dump_json(), self._now_s + GROUP_WAIT_S
            self._sql.execute("INSERT INTO unexplained VALUES (?, ?, ?, ?)", row)
        if fault.kind == "silent" and (gateway := self.routes().get(fault.sensor)):
            if not fault.ended_at:
                self._group(gateway, fault)
            elif gateway not in self.unheard():
                self.end(gateway, fault.ended_at)

    def raise_unexplained(self) -> None:
        """Give a silent sensor its own alert, once it is clear that no outage accounts for it."""
        query = "SELECT body FROM unexplained WHERE network = ? AND due_s <= ?"
        for (body,) in self._sql.execute(query, (self._name, self._now_s)).fetchall():
            fault = SensorFault.model_validate_json(body)
            if not self._is_explained(fault):
                alert = fault_alert(fault)
                casebook.put(self._sql, self._name, alert)
                key = self._name, alert.id
                self._sql.execute("DELETE FROM unexplained WHERE network = ? AND alert = ?", key)

    def _group(self, gateway: str, fault: SensorFault) -> None:
        sensors = self._sensors(gateway)
        faults = [one for one in faults_of(self._sql, self._name, sensors) if not one.ended_at]
        silent = sum(one.kind == "silent" for one in faults)
        if len(faults) == len(sensors) and silent > 1 and not self._is_explained(fault):
            self.begin(gateway, fault.opened_at, unheard=False)

    def _is_explained(self, fault: SensorFault) -> bool:
        """An outage accounts for a fault until detection, which lags, has had time to see the return."""
        for gateway in {WHOLE_NETWORK, self.routes().get(fault.sensor, WHOLE_NETWORK)}:
            alert, ended_s = self._latest(gateway)
            if alert and not alert.ended_at:
                return True
            recent = self._now_s - ended_s < self._lag_s
            if alert and alert.ended_at and recent and fault.opened_at <= alert.ended_at:
                return True
        return False

    def _latest(self, gateway: str) -> tuple[Alert | None, float]:
        """Return the alert of the gateway's latest outage, and the real time at which that ended."""
        query = "SELECT alert, coalesce(ended_s, 0) FROM outage WHERE network = ? AND gateway = ?"
        row = self._sql.execute(query, (self._name, gateway)).fetchone()
        return (casebook.get(self._sql, self._name, row[0]), row[1]) if row else (None, 0.0)

    def _sensors(self, gateway: str) -> list[str]:
        return [sensor for sensor, through in self.routes().items() if through == gateway]

    def _alert(self, gateway: str, at: datetime) -> Alert:
        sensors = self._sensors(gateway) if gateway else [sensor.id for sensor in self._district.sensors]
        count = f"{len(sensors)} sensor{'s' * (len(sensors) != 1)}"
        return Alert(
            id=digest("quiet", gateway, at, instant(self._now_s)),
            kind="quiet_gateway" if gateway else "quiet_network",
            severity="warning" if gateway else "critical",
            summary=f"Gateway {gateway} is quiet, with {count}" if gateway else "No readings are arriving",
            opened_at=at,
            gateway=gateway or None,
            sensors=sensors,
            history=[HistoryEntry(at=at, kind="opened")],
        )


def quiet_after_s(district: District) -> float:
    """Return the setting, or else the least time that any gateway is given."""
    settings = district.settings
    return settings.quiet_after or max(2 * settings.lateness, 2 * 3600)
