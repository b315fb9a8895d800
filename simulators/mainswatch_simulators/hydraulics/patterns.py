"""Hands EPANET a day of demands at once.

Setting each junction's demand at each step would cost more than solving the network. So every junction gets
a pattern of its own, one day long, which is rewritten once a day.
"""

import ctypes

import numpy as np
from scipy.sparse import csr_array

from mainswatch.arrays import Floats, Indices
from mainswatch.network.toolkit import PATTERN_COUNT, Option, Project, Time


class DailyPatterns:
    """Takes over all of a project's patterns. The caller then sets the pattern step to its own."""

    def __init__(self, project: Project, junctions: int) -> None:
        self._project = project
        self._step_s = project.integer("gettimeparam", Time.PATTERN_STEP)
        self._start_s = project.integer("gettimeparam", Time.PATTERN_START)
        count = project.integer("getcount", PATTERN_COUNT)
        # As in EPANET, pattern 0 is the constant one.
        self._shapes = [np.ones(1), *(self._shape(pattern) for pattern in range(1, count + 1))]
        default = int(project.number("getoption", Option.DEFAULT_PATTERN))
        taken = {node: found for node in range(junctions) if (found := self._take_demands(node + 1))}
        demands = list(taken.values())
        self.consumers: Indices = np.array(list(taken), dtype=int)
        """The junctions that have a demand."""
        entries = [
            (base, row, shape or default) for row, found in enumerate(demands) for base, shape in found
        ]
        base, row, shape = np.array(entries).reshape(-1, 3).T
        self.has_inflow = any(size * self._shapes[k].min() < 0 or size < 0 for size, _, k in entries)
        """Whether a demand is ever negative."""
        self._base = csr_array((base, (row.astype(int), shape.astype(int))), (len(demands), count + 1))
        self.mean_demand: Floats = np.maximum(self._base @ [shape.mean() for shape in self._shapes], 0)
        """Of each consumer, in the model's units and before its demand multiplier."""

    def load_day(self, model_time_s: Indices, factors: Floats, extra: Floats) -> None:
        """Give each pattern its values at these times, with each consumer's times `factors`, plus `extra`."""
        period = (model_time_s + self._start_s) // self._step_s
        shapes = np.array([shape[period % len(shape)] for shape in self._shapes])
        demand = self._base @ shapes
        # A negative demand is a supply, which does not follow the customers' habits.
        rows = np.vstack([shapes[1:], np.where(demand > 0, demand * factors, demand) + extra])
        for row in range(len(rows)):
            values = ctypes.c_void_p(rows.ctypes.data + row * rows.strides[0])
            self._project.call("setpattern", row + 1, values, len(model_time_s))

    def _shape(self, pattern: int) -> Floats:
        length = self._project.integer("getpatternlen", pattern)
        return np.array(
            [self._project.number("getpatternvalue", pattern, k + 1) for k in range(length)] or [1]
        )

    def _take_demands(self, node: int) -> list[tuple[float, int]]:
        """Return a junction's base demands with their patterns, and put one new pattern in their place."""
        project, found = self._project, []
        for category in range(1, project.integer("getnumdemands", node) + 1):
            if base := project.number("getbasedemand", node, category):
                found.append((base, project.integer("getdemandpattern", node, category)))
                project.call("setbasedemand", node, category, 0.0)
        if found:
            project.call("addpattern", b"~simulated-%d" % node)
            project.call("setbasedemand", node, 1, 1.0)
            project.call("setdemandpattern", node, 1, project.integer("getcount", PATTERN_COUNT))
        return found
