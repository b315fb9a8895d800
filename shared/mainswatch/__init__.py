"""Leak detection, sensor placement and seismic planning for water networks."""

from mainswatch.errors import InputError

__all__ = ["InputError", "__version__"]
__version__ = "0.1.0"
