"""Noticing leaks and faulty sensors in a stream of readings."""

from mainswatch.detection.analysis import analyze
from mainswatch.detection.detector import Detector
from mainswatch.detection.settings import FRAME_S, DetectionSettings

__all__ = ["FRAME_S", "DetectionSettings", "Detector", "analyze"]
