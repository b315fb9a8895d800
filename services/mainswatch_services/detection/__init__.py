"""Runs the detector over stored readings."""

from mainswatch_services.detection.service import DetectionService

__all__ = ["DetectionService"]
