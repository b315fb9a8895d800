"""Turns anomalies into ranked pipes."""

from mainswatch_services.identification.service import IdentificationService

__all__ = ["IdentificationService"]
