"""Plans the seismic-resilient pipe network: the cheapest pipes to replace, and in what order.

`mainswatch.seismic.gis` does the same from a planner's maps and models.
"""

from mainswatch.seismic.instance import Instance, read_instance
from mainswatch.seismic.outputs import write_plan
from mainswatch.seismic.pipe_utility import with_pipe_utility
from mainswatch.seismic.planning import PlanSettings, plan
from mainswatch.seismic.result import Plan
from mainswatch.seismic.solution import Progress

__all__ = [
    "Instance",
    "Plan",
    "PlanSettings",
    "Progress",
    "plan",
    "read_instance",
    "with_pipe_utility",
    "write_plan",
]
