"""The model, made to follow the real network frame by frame.

Pump states and the unknowns come from the readings, and known leaks and changes are put into it. What is
left between it and the sensors is the residual.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.estimation.history import inputs_of, record_type
from mainswatch.detection.estimation.sensitivity import Sensitivity, SensitivityCache
from mainswatch.detection.estimation.switches import Switches
from mainswatch.detection.estimation.unknowns import NOTHING, Carried, Inputs, Unknowns, metered_transfers
from mainswatch.detection.settings import DAY_S, FRAME_S, M3H, DetectionSettings
from mainswatch.detection.signals.channels import Channels
from mainswatch.detection.training.baseline import GAIN_STD, OFFSET_STD_M, Baseline, seasonal_terms
from mainswatch.detection.training.noise import Sources
from mainswatch.hydraulics import Probes, Solver
from mainswatch.hydraulics.state import State
from mainswatch.network import LinkKind, Network, Sensor

_FAR_OUT, _MOST_FAR_OUT, _FEWEST_TO_OVERRULE = 100.0, 2, 5
_USUAL_LOG_VARIANCE_MARGIN = 1.5
_LINEAR_ENOUGH = 40.0
"""A correction this small, as χ² against the channels' own noise, needs no further solve."""
_LEAST_BYPASS = 1e-4
_PIPES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Fit:
    """The model as it best matches one frame."""

    inputs: Inputs
    anomaly: Floats
    """The unknowns less their usual values."""
    state: State
    """As last solved, which is all but at `inputs`."""
    expected: Floats
    misfit: float
    """χ² for each channel used."""
    capped_misfit: float
    """The same, with a logger that is far out counting for no more than `_FAR_OUT`."""
    sensitivity: Sensitivity


class Estimator:
    def __init__(self, network: Network, sensors: Sequence[Sensor], settings: DetectionSettings) -> None:
        self.network, self.settings = network, settings
        self.channels = channels = Channels(network, sensors)
        transfers = metered_transfers(network, channels)
        self.solver = solver = Solver(
            network, [*channels.status_of_link, *channels.setting_of_link], transfers
        )
        self.switches = Switches(solver, channels)
        self.unknowns = Unknowns(solver, channels, transfers, self.switches.scheduled)
        self.sources = Sources(len(self.unknowns), self.unknowns.zones.stop, len(channels))
        sizes = len(solver.demands.patterns), len(network.tanks), len(solver.switches), len(self.unknowns)
        self.record_type = record_type(len(channels), *sizes)
        self.mean_demand_m3s = solver.demands.mean_total_m3s()
        self.least_flow_m3s = float(np.clip(0.01 * self.mean_demand_m3s, 0.3 * M3H, 3 * M3H))
        """Less than this is within what single customers do, and is not called a leak."""
        inflows = Probes.of_inflows(network, network.tanks).flows.toarray()
        self._rising = inflows / np.maximum(solver.tanks.area_m2, 1e-3)[:, None]
        self.adopt(Baseline.assumed(solver, channels, self.unknowns), calibrated=False)

    def adopt(self, baseline: Baseline, calibrated: bool = True) -> None:
        self.baseline, self.calibrated = baseline, calibrated
        self.solver.adjust(baseline.resistance_factor, baseline.demand_factors)
        self.unknowns.rescale(baseline.mean)
        state = self.solver.solve(baseline.typical or self.switches.initial)
        self.typical = self.linearise(state) if state.converged else None
        self.cache = SensitivityCache(self._linearise_afresh, len(self.channels), len(self.network.link_ids))
        self.__dict__.pop("closure_scale", None)

    def linearise(self, state: State, towards: State | None = None) -> Sensitivity:
        sensitivity = Sensitivity(self.solver, self.channels, self.unknowns, self.baseline, state, towards)
        if not self.calibrated:
            by_pipe = self.baseline.resistance_std * sensitivity.to_resistance
            of_sensors = np.where(self.channels.is_flow, GAIN_STD * sensitivity.flow_m3s, OFFSET_STD_M) ** 2
            sensitivity.model_error = by_pipe @ by_pipe.T + np.diag(of_sensors)
        return sensitivity

    def _linearise_afresh(self, state: State) -> Sensitivity:
        """A sensitivity that follows from its conditions alone can be rebuilt after a restart."""
        return self.linearise(self.solver.solve(state.conditions))

    @cached_property
    def closure_scale(self) -> Floats:
        """For each pipe, what turns `Sensitivity.to_closure` into the effect of shutting it.

        It is 0 for a pipe that cannot be shut, or whose closure would cut customers off.
        """
        network, scale = self.network, np.zeros(len(self.network.pipes))
        if self.typical:
            parts = np.array_split(network.pipes, len(network.pipes) // _PIPES_AT_ONCE + 1)
            share = np.concatenate([self.typical.linear.bypassed_share(pipes) for pipes in parts])
            plain = (network.link_kind == LinkKind.PIPE) & self.typical.state.is_open
            plain[self.solver.switches] = False
            np.divide(1.0, share, out=scale, where=plain[network.pipes] & (share > _LEAST_BYPASS))
        return scale

    def model_s(self, time_s: float) -> float:
        """Return the time as the model's patterns count it."""
        return self.settings.local_s(time_s) - self.settings.week_start * DAY_S - self.network.start_clock_s

    def settings_in(self, record: np.void, on: Mask) -> Floats:
        measured = np.where(record["used"], record["measured"], np.nan)
        return self.switches.settings(on, self.model_s(record["end_s"]) - FRAME_S / 2, measured)

    def usual(self, record: np.void, patterns: Floats, settings: Floats, carried: Carried) -> Floats:
        """Return the unknowns' usual values at a record's time, with the levels that it expects."""
        terms = seasonal_terms(record["local_s"], settings)
        usual = self.baseline.usual(self.unknowns.modelled(patterns), terms) + carried.shift
        usual[self.unknowns.levels] = record["level_m"]
        return usual

    def solve(self, inputs: Inputs, carried: Carried = NOTHING) -> State:
        return self.solver.solve(self.unknowns.conditions(inputs, carried, self.baseline.shut), warm=True)

    def fit(
        self, inputs: Inputs, record: np.void, used: Mask, carried: Carried, solves: int = 4
    ) -> Fit | None:
        """Find the unknowns by Gauss-Newton."""
        unknowns, channels, fit = self.unknowns, self.channels, None
        terms, usual = (
            seasonal_terms(record["local_s"], inputs.settings),
            self.usual(record, inputs.patterns, inputs.settings, carried),
        )
        used = used & ~channels.is_input
        for _ in range(solves):
            state = self.solve(inputs, carried)
            if not state.converged:
                break
            sensitivity, achieved = self.cache.near(state), unknowns.achieved(state, inputs.values)
            modelled = channels.probes.read(state) + unknowns.read @ achieved
            expected = self.baseline.sensed(modelled, terms) + carried.offset
            surprise = record["measured"] - expected + sensitivity.to_unknowns @ (achieved - usual)
            weighed = sensitivity.weigh(surprise, used)
            chi2, count = float(weighed[used] @ surprise[used]), max(int(used.sum()), 1)
            believed, capped = self._capped(sensitivity, surprise, used, weighed, chi2)
            values = (usual + sensitivity.unknowns(believed)).clip(unknowns.lowest, unknowns.highest)
            expected += sensitivity.to_unknowns @ (values - achieved)
            expected[channels.is_input] = record["measured"][channels.is_input]
            moved = replace(inputs, values=values)
            fit = Fit(moved, values - usual, state, expected, chi2 / count, capped / count, sensitivity)
            if sensitivity.curvature(values - inputs.values) < _LINEAR_ENOUGH:
                break
            inputs = moved
        return fit

    def _capped(
        self, sensitivity: Sensitivity, surprise: Floats, used: Mask, weighed: Floats, chi2: float
    ) -> tuple[Floats, float]:
        """Weigh again without the odd logger that is far out, lest it drag the whole estimate after it.

        A burst on a thin branch can take tens of metres from one logger and little from the rest.
        """
        penalty = 0.0
        for _ in range(_MOST_FAR_OUT * bool(self.channels.is_pressure.sum() >= _FEWEST_TO_OVERRULE)):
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
        usual = self.typical.log_variance if self.typical else np.inf
        return fit.capped_misfit + max(fit.sensitivity.log_variance - usual - _USUAL_LOG_VARIANCE_MARGIN, 0.0)

    def refit(self, record: np.void, carried: Carried) -> Fit | None:
        """Explain a past frame again, in place, with what is now known of its leaks and sensors."""
        fit = self.fit(inputs_of(record), record, record["used"], carried)
        if fit is None:
            record["weight"] = 0.0
        else:
            self.write(record, fit)
        return fit

    def write(self, record: np.void, fit: Fit) -> None:
        inputs, unknowns = fit.inputs, self.unknowns
        record["residual"] = record["measured"] - fit.expected
        record["misfit"] = fit.misfit, fit.capped_misfit
        record["patterns"], record["settings"] = inputs.patterns, inputs.settings
        record["values"], record["anomaly"] = inputs.values, fit.anomaly
        record["anomaly"][unknowns.levels] = 0.0
        record["level_m"], record["rising_m_s"] = (
            inputs.values[unknowns.levels],
            self._rising @ fit.state.flow_m3s,
        )
        record["usual_demand_m3s"] = (inputs.values - fit.anomaly)[unknowns.zones].sum()
