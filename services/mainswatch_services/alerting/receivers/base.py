"""What every receiver does."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from mainswatch.events.operations import SEVERITIES, Alert, Severity
from mainswatch_services.alerting.notification import Notification

TIMEOUT_S = 15.0


class Undelivered(OSError):
    """Its text is logged and shown to operators, so it holds no secret."""

    def __init__(self, message: str, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


@dataclass(frozen=True, repr=False, kw_only=True)
class Receiver(ABC):
    name: str
    """Names its rows in the outbox, so it stays the same when a wrong address or password is mended."""
    least_severity: Severity = "info"
    escalated_only: bool = False

    def wants(self, alert: Alert) -> bool:
        urgent = SEVERITIES.index(alert.severity) >= SEVERITIES.index(self.least_severity)
        return urgent and (alert.escalations > 0 or not self.escalated_only)

    @abstractmethod
    def send(self, notification: Notification) -> None:
        """Return once the other side has taken it, or raise `Undelivered`."""
