"""Those who are told of alerts."""

from mainswatch_services.alerting.receivers.alertmanager import Alertmanager
from mainswatch_services.alerting.receivers.base import Receiver
from mainswatch_services.alerting.receivers.choosing import receivers_of, report_recipients

__all__ = ["Alertmanager", "Receiver", "receivers_of", "report_recipients"]
