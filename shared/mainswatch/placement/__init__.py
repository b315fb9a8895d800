"""Where sensors should go.

matrix = hydraulic_influence(network, meters=usual_meters(network))
placement = place(matrix, budget=40)
sensors = sensors_at(placement.sensors, usual_meters(network))
"""

from mainswatch.placement.blind_spots import blind_spot_priorities, keeping_valve_gauges, noise_by_site
from mainswatch.placement.clock import Progress
from mainswatch.placement.curve import ScoreCurves, score_curves
from mainswatch.placement.files import read_report, read_sites, read_weights
from mainswatch.placement.fleet import sensors_after, sensors_at, usual_meters
from mainswatch.placement.geojson import to_geojson
from mainswatch.placement.outputs import write_placement
from mainswatch.placement.plan import Placement, assess, place
from mainswatch.placement.problem import Sites
from mainswatch.placement.redeployment import Move, Redeployment, redeploy
from mainswatch.placement.scores import Scores, score

__all__ = [
    "Move",
    "Placement",
    "Progress",
    "Redeployment",
    "ScoreCurves",
    "Scores",
    "Sites",
    "assess",
    "blind_spot_priorities",
    "keeping_valve_gauges",
    "noise_by_site",
    "place",
    "read_report",
    "read_sites",
    "read_weights",
    "redeploy",
    "score",
    "score_curves",
    "sensors_after",
    "sensors_at",
    "to_geojson",
    "usual_meters",
    "write_placement",
]
