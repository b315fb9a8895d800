"""The model, made to follow the real network frame by frame.

Pump states, tank levels and the overall demand come from the readings, and known leaks are drawn from it.
What is left between it and the sensors is the residual.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.estimation.history import conditions_of, record_type
from mainswatch.detection.estimation.sensitivity import Sensitivity, SensitivityCache
from mainswatch.detection.estimation.switches import Switches
from mainswatch.detection.settings import DAY_S, M3H, DetectionSettings
from mainswatch.detection.signals.channels import Channels
from mainswatch.detection.training.baseline import Baseline, habit_terms
from mainswatch.hydraulics import Probes, Solver
from mainswatch.hydraulics.state import Conditions, State
from mainswatch.network import Network, Sensor

RESISTANCE_DOUBT, OFFSET_DOUBT_M, GAIN_DOUBT, DEMAND_DOUBT = 0.2, 0.4, 0.02, 0.1
"""How wrong a model and its sensors are taken to be before calibration, as standard deviations."""
_FACTOR_RANGE = (0.02, 50.0)
_FAR_OUT, _MOST_FAR_OUT = 100.0, 2
_USUAL_VAGUENESS = 1.5
_LINEAR_ENOUGH = 40.0
"""A correction this small, as χ² against the channels' own noise, needs no further solve."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimator as it best matches one frame."""

    conditions: Conditions
    state: State
    """As last solved, which is all but at `conditions`."""
    expected: Floats
    weighed: Floats
    """The precision times the residual."""
    misfit: float
    """χ² for each channel used."""
    capped_misfit: float
    """The same, with a logger that is far out counting for no more than `_FAR_OUT`."""
    sensitivity: Sensitivity


class Estimator:
    def __init__(self, network: Network, sensors: Sequence[Sensor], settings: DetectionSettings) -> None:
        self.network, self.settings = network, settings
        self.solver = Solver(network)
        self.channels = Channels(network, sensors)
        self.switches = Switches(self.solver, self.channels)
        sizes = len(self.solver.demands.patterns), len(network.tanks), len(self.solver.switches)
        self.record_type = record_type(len(self.channels), *sizes)
        self.mean_demand_m3s = self.solver.demands.mean_total_m3s()
        self.least_flow_m3s = float(np.clip(0.01 * self.mean_demand_m3s, 0.3 * M3H, 3 * M3H))
        """Less than this is within what single customers do, and is not called a leak."""
        inflows = Probes.of_inflows(network, network.tanks).flows.toarray()
        self._rising = inflows / np.maximum(self.solver.tanks.area_m2, 1e-3)[:, None]
        self.adopt(Baseline.assumed(network, self.channels, len(self.solver.switches)), calibrated=False)

    def adopt(self, baseline: Baseline, calibrated: bool = True) -> None:
        self.baseline, self.calibrated = baseline, calibrated
        self.solver.adjust(baseline.resistance_factor, baseline.demand_factors)
        state = self.solver.solve(self.switches.initial)
        self.usual_log_variance = self.linearise(state).log_variance if state.converged else np.inf
        self.bank = SensitivityCache(self._linearise_afresh, len(self.channels), len(self.network.link_ids))

    def linearise(self, state: State, towards: State | None = None) -> Sensitivity:
        sensitivity = Sensitivity(self.solver, self.channels, self.baseline, state, towards)
        if not self.calibrated:
            by_pipe = RESISTANCE_DOUBT * self.to_resistance(sensitivity)
            of_sensors = np.where(
                self.channels.is_flow, (GAIN_DOUBT * sensitivity.flow_m3s) ** 2, OFFSET_DOUBT_M**2
            )
            sensitivity.doubt = by_pipe @ by_pipe.T + np.diag(of_sensors)
        return sensitivity

    def _linearise_afresh(self, state: State) -> Sensitivity:
        """A sensitivity that follows from its conditions alone can be rebuilt after a restart."""
        return self.linearise(self.solver.solve(state.conditions))

    def to_resistance(self, sensitivity: Sensitivity) -> Floats:
        """Return the response to a relative change in each pipe's resistance."""
        pipes = self.network.pipes
        return sensitivity.response.to_loss[:, pipes] * self.solver.losses.in_pipes_m(
            sensitivity.state.flow_m3s[pipes]
        )

    def terms(self, end_s: float, settings: Floats) -> Floats:
        return habit_terms(self.settings.local_s(end_s), settings)

    def model_s(self, time_s: float) -> float:
        """Return the time as the model's patterns count it."""
        return self.settings.local_s(time_s) - self.settings.week_start * DAY_S - self.network.start_clock_s

    def fit(self, conditions: Conditions, record: np.void, used: Mask, solves: int = 4) -> Fit | None:
        """Find the demand factor and the tank levels by Gauss-Newton, expecting the record's levels."""
        terms, fit = self.terms(record["end_s"], conditions.settings), None
        usual = np.concatenate(
            [self.baseline.usual_factor + terms @ self.baseline.factor_habits, record["level_m"]]
        )
        for _ in range(solves):
            state = self.solver.solve(conditions, warm=True)
            if not state.converged:
                break
            sensitivity, unusual = self.bank.near(state), _unknowns(conditions) - usual
            expected = self.baseline.sensed(self.channels.read(state), terms)
            surprise = record["measured"] - expected + sensitivity.to_unknowns @ unusual
            weighed = sensitivity.weigh(surprise, used)
            chi2, count = float(weighed[used] @ surprise[used]), max(int(used.sum()), 1)
            believed, capped = self._capped(sensitivity, surprise, used, weighed, chi2)
            change = sensitivity.unknowns(believed) - unusual
            moved, expected = self.shifted(conditions, change), expected + sensitivity.to_unknowns @ change
            fit = Fit(moved, state, expected, weighed, chi2 / count, capped / count, sensitivity)
            if sensitivity.curvature(_unknowns(moved) - _unknowns(conditions)) < _LINEAR_ENOUGH:
                break
            conditions = moved
        return fit

    def _capped(
        self, sensitivity: Sensitivity, surprise: Floats, used: Mask, weighed: Floats, chi2: float
    ) -> tuple[Floats, float]:
        """Weigh again without the odd logger that is far out, lest it drag the whole estimator after it.

        A burst on a thin branch can take tens of metres from one logger and little from the rest.
        """
        penalty = 0.0
        for _ in range(0 if self.channels.is_sparse else _MOST_FAR_OUT):
            if chi2 < 2 * _FAR_OUT:
                break
            alone = weighed**2 / sensitivity.precision.diagonal()
            worst = int(alone.argmax())
            if not self.channels.is_pressure[worst] or alone[worst] < max(_FAR_OUT, chi2 / 2):
                break
            used = used & (np.arange(len(used)) != worst)
            weighed, penalty = sensitivity.weigh(surprise, used), penalty + _FAR_OUT
            chi2 = float(weighed[used] @ surprise[used])
        return weighed, chi2 + penalty

    def cost(self, fit: Fit) -> float:
        """A state in which anything could happen, like a pump against shut tanks, must not fit for free."""
        return fit.capped_misfit + max(
            fit.sensitivity.log_variance - self.usual_log_variance - _USUAL_VAGUENESS, 0.0
        )

    def shifted(self, conditions: Conditions, change: Floats) -> Conditions:
        tanks, factor = self.solver.tanks, conditions.demand_factor
        return replace(
            conditions,
            demand_factor=min(max(factor + change[0], factor / 3, _FACTOR_RANGE[0]), _FACTOR_RANGE[1]),
            tank_level_m=(conditions.tank_level_m + change[1:]).clip(tanks.min_level_m, tanks.max_level_m),
        )

    def refit(self, record: np.void, leaks_m3s: Floats | None) -> Fit | None:
        """Explain a past frame again, in place, with what is now known of its leaks and sensors."""
        fit = self.fit(conditions_of(record, leaks_m3s), record, record["used"])
        if fit is None:
            record["weight"] = 0.0
        else:
            self.write(record, fit)
        return fit

    def write(self, record: np.void, fit: Fit) -> None:
        conditions = fit.conditions
        record["residual"] = record["measured"] - fit.expected
        record["misfit"] = fit.misfit, fit.capped_misfit
        record["patterns"], record["settings"] = conditions.patterns, conditions.settings
        record["level_m"], record["rising_m_s"] = conditions.tank_level_m, self._rising @ fit.state.flow_m3s
        habit = self.terms(record["end_s"], conditions.settings) @ self.baseline.factor_habits
        record["factor"], record["surge"] = conditions.demand_factor, conditions.demand_factor - habit
        record["demand_m3s"] = self.solver.demand_m3s(conditions).sum()


def _unknowns(conditions: Conditions) -> Floats:
    return np.concatenate([[conditions.demand_factor], conditions.tank_level_m])
