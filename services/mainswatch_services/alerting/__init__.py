"""Keeps the incidents and tells people of them."""

from mainswatch_services.alerting.service import AlertingService

__all__ = ["AlertingService"]
