"""The model, made to follow the real network frame by frame.

Pump states, tank levels and the overall demand come from the readings, and known leaks are drawn from it.
What is left between it and the sensors is the residual.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.detection.baseline import Baseline, habit_terms
from mainswatch.detection.channels import Channels
from mainswatch.detection.frames import Frame, mean_of
from mainswatch.detection.history import conditions_of, record_type
from mainswatch.detection.settings import DAY_S, FRAME_S, M3H, SLOT_S, SLOTS, DetectionSettings
from mainswatch.detection.switches import Switches
from mainswatch.detection.tangents import Bank, Tangent
from mainswatch.hydraulics import Solver
from mainswatch.hydraulics.state import CLOSED, Conditions, State
from mainswatch.network import Network, Sensor

RESISTANCE_DOUBT, OFFSET_DOUBT_M, GAIN_DOUBT, DEMAND_DOUBT = 0.2, 0.4, 0.02, 0.1
"""How wrong a model and its sensors are taken to be before calibration, as standard deviations."""
_FACTOR_RANGE = (0.02, 50.0)
_LINEAR_ENOUGH = 40.0
"""A correction this small, as χ² against the channels' own noise, needs no further solve."""
_POOR_FIT = 3.0
_JUMP = 5.0
_SLOT_ENDS_S = np.arange(1 - SLOTS, 1.0) * SLOT_S


@dataclass(frozen=True, eq=False)
class Fit:
    """The twin as it best matches one frame."""

    conditions: Conditions
    modelled: Floats
    residual: Floats
    weighed: Floats
    misfit: float
    """χ² for each channel used."""
    tangent: Tangent


class Twin:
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
        self.adopt(Baseline.assumed(network, self.channels, len(self.solver.switches)), calibrated=False)

    def adopt(self, baseline: Baseline, calibrated: bool = True) -> None:
        self.baseline, self._calibrated = baseline, calibrated
        self.solver.adjust(baseline.resistance_factor, baseline.demand_factors)
        self.bank = Bank(self._linearise_afresh, len(self.channels), len(self.network.link_ids))

    def linearise(self, state: State, towards: State | None = None) -> Tangent:
        tangent = Tangent(self.solver, self.channels, self.baseline, state, towards)
        if not self._calibrated:
            by_pipe = RESISTANCE_DOUBT * self.to_resistance(tangent)
            of_sensors = np.where(self.channels.is_flow, GAIN_DOUBT**2 * tangent.size, OFFSET_DOUBT_M**2)
            tangent.doubt = by_pipe @ by_pipe.T + np.diag(of_sensors)
        return tangent

    def _linearise_afresh(self, state: State) -> Tangent:
        """A tangent that follows from its conditions alone can be rebuilt after a restart."""
        return self.linearise(self.solver.solve(state.conditions))

    def to_resistance(self, tangent: Tangent) -> Floats:
        """Return the response to a relative change in each pipe's resistance."""
        pipes = self.network.pipes
        return tangent.response.to_loss[:, pipes] * self.solver.losses.in_pipes_m(
            tangent.state.flow_m3s[pipes]
        )

    def terms(self, end_s: float, settings: Floats) -> Floats:
        return habit_terms(self.settings.local_s(end_s), settings)

    def follow(
        self, frame: Frame, trusted: Mask, before: np.void | None, leaks_m3s: Floats | None
    ) -> tuple[np.void, Fit] | None:
        """Explain a frame, given the record of the one before. Return None if the model cannot."""
        channels, sensors = self.channels, len(self.channels.sensors)
        start = self.switches.initial if before is None else conditions_of(before)
        slots = frame.slots
        on, kept = self.switches.shown(np.where(trusted, slots, np.nan), start.settings != CLOSED)
        kept &= ~np.isnan(slots[:, trusted]).all(axis=1)
        if not kept.any():
            return None
        offered = (~np.isnan(slots[:, trusted]).all(axis=1)).sum()
        model_s = (
            self.settings.local_s(frame.end_s) - self.settings.week_start * DAY_S - self.network.start_clock_s
        )
        patterns = self.solver.demands.patterns_at(model_s + _SLOT_ENDS_S)
        guide = self.bank.latest
        swings: Floats = np.zeros((SLOTS, sensors))
        if guide is not None:
            swings, kept = self._swings(guide, slots, kept, trusted, patterns * start.demand_factor)
        measured = np.full(len(channels), np.nan)
        measured[:sensors] = mean_of(slots[kept] - swings[kept] + swings[kept].mean(axis=0))
        used = ~np.isnan(measured)
        used[:sensors] &= trusted
        settings = self.switches.settings(on, model_s - FRAME_S / 2)
        guess = Conditions(
            patterns[kept].mean(axis=0), start.tank_level_m, settings, start.demand_factor, leaks_m3s
        )
        if before is not None:
            guess = self._ahead(guess, before, frame.end_s, measured, used)
        fit = self._best_fit(guess, frame.end_s, measured, used, model_s)
        if fit is None:
            return None
        record = np.zeros(1, self.record_type)[0]
        record["end_s"], record["weight"] = frame.end_s, kept.sum() / offered
        record["measured"], record["used"] = measured, used
        if before is not None:
            fit = self._with_fills(fit, record, before)
        self._write(record, fit)
        return record, fit

    def refit(self, record: np.void, leaks_m3s: Floats | None) -> Fit | None:
        """Explain a past frame again, in place, with what is now known of its leaks and sensors."""
        fit = self._fit(conditions_of(record, leaks_m3s), record["end_s"], record["measured"], record["used"])
        if fit is None:
            record["weight"] = 0.0
        else:
            self._write(record, fit)
        return fit

    def _write(self, record: np.void, fit: Fit) -> None:
        conditions = fit.conditions
        record["residual"], record["patterns"] = fit.residual, conditions.patterns
        record["level_m"], record["settings"] = conditions.tank_level_m, conditions.settings
        record["factor"] = conditions.demand_factor
        habit = self.terms(record["end_s"], conditions.settings) @ self.baseline.factor_habits
        record["surge"] = conditions.demand_factor - habit
        record["demand_m3s"] = self.solver.demand_m3s(conditions).sum()

    def _swings(
        self, guide: Tangent, slots: Floats, kept: Mask, trusted: Mask, patterns: Floats
    ) -> tuple[Floats, Mask]:
        """Return how demand moves each sensor within the frame, and the slots on one side of any jump.

        Taking the swings out keeps a missing reading from biasing its sensor's mean.
        """
        sensors = slots.shape[1]
        swings = (patterns - patterns[kept].mean(axis=0)) @ guide.to_patterns[:sensors].T
        whole = trusted & ~np.isnan(slots[kept]).any(axis=0) & np.isfinite(self.baseline.usual_step[:sensors])
        step = self.baseline.usual_step[:sensors][whole]
        along = guide.to_unknowns[:sensors, 0]
        rest = ((slots - swings)[kept][:, whole] - (slots - swings)[kept][:, whole].mean(axis=0)) / step
        unit = along[whole] / step
        factor = rest @ unit / (unit @ unit + 100.0)
        swings[kept] += np.outer(factor, along)
        jumped = (np.abs(np.diff(rest - np.outer(factor, unit), axis=0)) > _JUMP).sum(axis=1)
        if len(jumped) and jumped.max() >= 2:
            side = np.arange(len(rest)) > jumped.argmax()
            kept = kept.copy()
            kept[kept] = side if 2 * side.sum() >= len(side) else ~side
        return swings, kept

    def _ahead(
        self, guess: Conditions, before: np.void, end_s: float, measured: Floats, used: Mask
    ) -> Conditions:
        """Step the last frame's unknowns forward linearly, which mostly saves a solve."""
        channels, guide = self.channels, self.bank.latest
        levels = guess.tank_level_m.copy()
        read = used[channels.gauges]
        levels[channels.gauged_tanks[read]] = (measured - self.baseline.offset)[channels.gauges[read]]
        if guide is None or (before["settings"] != guess.settings).any():
            return replace(guess, tank_level_m=levels)
        moved = guide.to_patterns @ (guess.patterns - before["patterns"]) * guess.demand_factor
        surprise = measured - (before["measured"] - before["residual"]) - moved
        change = guide.unknowns(guide.weigh(surprise, used & ~np.isnan(surprise)))
        return self._shifted(guess, change)

    def _shifted(self, conditions: Conditions, change: Floats) -> Conditions:
        tanks = self.solver.tanks
        factor = conditions.demand_factor
        return replace(
            conditions,
            demand_factor=min(max(factor + change[0], factor / 3, _FACTOR_RANGE[0]), _FACTOR_RANGE[1]),
            tank_level_m=np.clip(conditions.tank_level_m + change[1:], tanks.min_level_m, tanks.max_level_m),
        )

    def _fit(
        self, conditions: Conditions, end_s: float, measured: Floats, used: Mask, solves: int = 4
    ) -> Fit | None:
        """Find the demand factor and the tank levels, by Gauss-Newton."""
        terms, fit = self.terms(end_s, conditions.settings), None
        for _ in range(solves):
            state = self.solver.solve(conditions, warm=True)
            if not state.converged:
                break
            tangent, modelled = self.bank.near(state), self.channels.read(state)
            residual = measured - self.baseline.sensed(modelled, terms)
            weighed = tangent.weigh(residual, used)
            change = tangent.unknowns(weighed)
            shift = tangent.to_unknowns @ change
            misfit = float(weighed[used] @ residual[used]) / max(int(used.sum()), 1)
            moved = self._shifted(conditions, change)
            fit = Fit(moved, modelled + shift, residual - shift, weighed, misfit, tangent)
            taken = np.concatenate(
                [
                    [moved.demand_factor - conditions.demand_factor],
                    moved.tank_level_m - conditions.tank_level_m,
                ]
            )
            if tangent.curvature(taken) < _LINEAR_ENOUGH:
                break
            conditions = moved
        return fit

    def _best_fit(
        self, guess: Conditions, end_s: float, measured: Floats, used: Mask, model_s: float
    ) -> Fit | None:
        """Fit, and where that goes badly see whether a pump or valve has switched unannounced."""
        best = self._fit(guess, end_s, measured, used)
        for _ in range(len(guess.settings)):
            if best is not None and best.misfit < (_POOR_FIT if self._calibrated else 0.3):
                break
            on = (best.conditions if best else guess).settings != CLOSED
            trials = []
            for switch in np.flatnonzero(self.switches.could_change(on, guess.tank_level_m)):
                meters = self.switches.meters[self.switches.metered == switch]
                if used[meters].any() and (not self._calibrated or (best and best.misfit < _POOR_FIT**4)):
                    continue
                others = used.copy()
                others[meters] = False  # if it has switched, its meter is wrong
                settings = self.switches.settings(on ^ (np.arange(len(on)) == switch), model_s - FRAME_S / 2)
                trial = self._fit(replace(guess, settings=settings), end_s, measured, others, solves=2)
                # A meter is overruled only by a fit that leaves nothing else to explain.
                if trial and (trial.misfit < _POOR_FIT / 2 or not used[meters].any()):
                    trials.append(trial)
            rival = min(trials, key=lambda fit: fit.misfit, default=None)
            if rival is None or (best is not None and rival.misfit > 0.7 * best.misfit):
                break
            best = rival
        return best

    def _with_fills(self, fit: Fit, record: np.void, before: np.void) -> Fit:
        """Add the rates at which the gauged tanks filled between two frames of unbroken running."""
        channels = self.channels
        unbroken = record["end_s"] - before["end_s"] == FRAME_S and record["weight"] == before["weight"] == 1
        if not (len(channels.fills) and unbroken and (before["settings"] == fit.conditions.settings).all()):
            return fit
        volumes = []
        for each in (before, record):
            levels = fit.conditions.tank_level_m.copy()
            levels[channels.gauged_tanks] = each["measured"][channels.gauges]
            volumes.append(self.solver.tanks.volume_m3(levels)[channels.gauged_tanks])
        expected = self.baseline.sensed(fit.modelled, self.terms(record["end_s"], fit.conditions.settings))
        earlier = (before["measured"] - before["residual"])[channels.fills]
        # The rate belongs to the moment between the frames, so move it on by half of the modelled change.
        rate = (volumes[1] - volumes[0]) / FRAME_S + np.nan_to_num(expected[channels.fills] - earlier) / 2
        record["measured"][channels.fills] = rate
        record["used"][channels.fills] = record["used"][channels.gauges] & before["used"][channels.gauges]
        residual = fit.residual.copy()
        residual[channels.fills] = rate - expected[channels.fills]
        return replace(fit, residual=residual, weighed=fit.tangent.weigh(residual, record["used"]))
