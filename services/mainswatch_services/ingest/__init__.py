"""Validates gateways' readings and stores them."""

from mainswatch_services.ingest.service import IngestService

__all__ = ["IngestService"]
