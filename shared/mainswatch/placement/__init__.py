"""Where sensors should go."""

from mainswatch.placement.clock import Progress
from mainswatch.placement.fleet import sensors_at, usual_meters
from mainswatch.placement.plan import Placement, assess, place
from mainswatch.placement.problem import Sites
from mainswatch.placement.scores import Scores, score

__all__ = [
    "Placement",
    "Progress",
    "Scores",
    "Sites",
    "assess",
    "place",
    "score",
    "sensors_at",
    "usual_meters",
]
