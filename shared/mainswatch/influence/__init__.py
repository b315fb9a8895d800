"""Which sensor sees which pipe's failure."""

from mainswatch.influence.distance import distance_influence
from mainswatch.influence.hydraulic import hydraulic_influence
from mainswatch.influence.matrix import FaultMatrix

__all__ = ["FaultMatrix", "distance_influence", "hydraulic_influence"]
