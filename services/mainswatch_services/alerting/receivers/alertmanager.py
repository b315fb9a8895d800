"""Prometheus Alertmanager, which is told what holds now, and knows an alert by its labels."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from mainswatch.events.base import instant
from mainswatch.events.operations import Alert
from mainswatch_services.alerting.notification import Notification, alert_url, one_line, text
from mainswatch_services.alerting.position import position_of
from mainswatch_services.alerting.receivers.base import Receiver
from mainswatch_services.alerting.receivers.posting import Endpoint
from mainswatch_services.runtime.districts import District

LIFE_S = 3600
"""Long enough that a restart of Mainswatch does not pass for a repair."""
CLOCK_ERROR_S = 60
"""An end that is still ahead by Alertmanager's clock would lose to the later one that it was given before."""
NAMES = {
    "leak": "MainswatchLeak",
    "sensor_fault": "MainswatchSensorFault",
    "quiet_gateway": "MainswatchQuietGateway",
    "quiet_network": "MainswatchQuietNetwork",
    "network_change": "MainswatchNetworkChange",
    "poor_coverage": "MainswatchPoorCoverage",
    "unrecorded_findings": "MainswatchFindingsSetAside",
}


@dataclass(frozen=True, repr=False)
class Alertmanager(Receiver):
    endpoint: Endpoint
    headers: Mapping[str, str]
    console_url: str | None

    def send(self, notification: Notification) -> None:
        network, alert, before = notification.network, notification.alert, notification.previous_severity
        entries = list(self._entries(network, alert, notification.text))
        if before and before != alert.severity:  # under its old labels it would go on as a second alert
            former = alert.model_copy(update={"severity": before, "ended_at": notification.at})
            entries += self._entries(network, former, notification.text)
        self.endpoint.post(json.dumps(entries).encode(), self.headers)

    def refresh(self, alerts: Sequence[tuple[District, Alert]]) -> None:
        entries = [
            entry
            for district, alert in alerts
            for entry in self._entries(
                district.name, alert, text(alert, district.settings.timezone, position_of(alert, district))
            )
        ]
        if entries:
            self.endpoint.post(json.dumps(entries).encode(), self.headers)

    def _entries(self, network: str, alert: Alert, description: str) -> Iterator[dict[str, object]]:
        """Yield the alert, and after an escalation a second one that lasts until it is acknowledged."""
        over = {NAMES[alert.kind]: alert.ended_at}
        if alert.escalations:
            over["MainswatchUnacknowledged"] = alert.ended_at or alert.acknowledged_at
        labels = {"network": network, "alert": alert.id, "severity": alert.severity, "gateway": alert.gateway}
        labels["sensor"] = alert.sensors[0] if alert.kind == "sensor_fault" else None
        annotations = {"summary": one_line(alert.summary), "description": description}
        if alert.incident and alert.incident.pipe:
            annotations["pipe"] = alert.incident.pipe
        if alert.change:  # not labels, since a revision would then make a second alert
            annotations |= {"change": alert.change.kind, "element": alert.change.element or ""}
        now_s, link = time.time(), alert_url(self.console_url, network, alert.id)
        for name, is_over in over.items():
            latest_s = now_s - CLOCK_ERROR_S if is_over else now_s
            yield {
                "labels": {"alertname": name} | {label: value for label, value in labels.items() if value},
                "annotations": annotations,
                # A replay's dates may lie ahead, and an alert that ends before it starts is refused.
                "startsAt": instant(min(alert.opened_at.timestamp(), latest_s - 1)).isoformat(),
                "endsAt": instant(latest_s if is_over else now_s + LIFE_S).isoformat(),
                **({"generatorURL": link} if link else {}),
            }
