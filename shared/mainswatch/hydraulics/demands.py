"""A model's demands and patterns."""

import numpy as np
from scipy.sparse import csr_array

from mainswatch.arrays import Floats
from mainswatch.network.model import Network
from mainswatch.network.toolkit import PATTERN_COUNT, Option, Project, Time


class Demands:
    def __init__(self, network: Network, project: Project) -> None:
        count = project.integer("getcount", PATTERN_COUNT)
        self.patterns = [_pattern(project, index + 1) for index in range(count)]
        self.step_s = project.integer("gettimeparam", Time.PATTERN_STEP)
        self.multiplier = project.number("getoption", Option.DEMAND_MULTIPLIER)
        self._start_s = project.integer("gettimeparam", Time.PATTERN_START)
        self._lengths = np.array([len(pattern) for pattern in self.patterns], dtype=np.intp)
        self._first = np.cumsum(self._lengths) - self._lengths
        self._values = np.concatenate([[], *self.patterns])
        default = int(project.number("getoption", Option.DEFAULT_PATTERN))
        self.categories = [
            (node, category, project.number("getbasedemand", node + 1, category))
            for node in map(int, network.junctions)
            for category in range(1, project.integer("getnumdemands", node + 1) + 1)
        ]
        """Each demand's node, EPANET's number for it there, and its base in the model's units."""
        # Column 0 holds the demands that follow no pattern.
        columns = [project.integer("getdemandpattern", n + 1, k) or default for n, k, _ in self.categories]
        self.pattern_of = np.array(columns, dtype=np.intp)
        """For each category, EPANET's number for its pattern, or 0."""
        bases = [base * project.units.flow_m3s * self.multiplier for _, _, base in self.categories]
        nodes = [node for node, _, _ in self.categories]
        self._base_m3s = csr_array((bases, (nodes, columns)), shape=(project.node_count, count + 1))

    def patterns_at(self, model_time_s: Floats) -> Floats:
        """Return each pattern's multiplier, a row for each time."""
        period = ((model_time_s + self._start_s) // self.step_s).astype(np.intp)
        return self._values[self._first + period[:, None] % self._lengths]

    def at_nodes_m3s(self, patterns: Floats) -> Floats:
        demand: Floats = self._base_m3s @ np.concatenate([[1.0], patterns])
        return demand

    def by_pattern_m3s(self) -> csr_array:
        """Return each node's demand for a unit of each pattern."""
        return self._base_m3s[:, 1:]

    def mean_m3s(self) -> Floats:
        return self.at_nodes_m3s(np.array([pattern.mean() for pattern in self.patterns]))

    def mean_total_m3s(self) -> float:
        mean = self.mean_m3s()
        return float(mean[mean > 0].sum())


def _pattern(project: Project, index: int) -> Floats:
    periods = range(1, project.integer("getpatternlen", index) + 1)
    return np.array([project.number("getpatternvalue", index, period) for period in periods] or [1.0])
