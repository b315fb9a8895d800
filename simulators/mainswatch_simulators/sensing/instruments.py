"""What sensors make of the true values."""

import zlib
from collections.abc import Iterable, Sequence

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.network import Sensor
from mainswatch_simulators.hydraulics.demand import DAY_S, HOUR_S
from mainswatch_simulators.realism import Realism
from mainswatch_simulators.scenario_events import Fault
from mainswatch_simulators.sensing.kinds import KINDS
from mainswatch_simulators.sensing.loggers import Logger, Recorder

_LONGEST_OUTAGE_S = 8 * HOUR_S


class Instrument:
    """One sensor. Its errors depend on the seed and on itself, never on the rest of the fleet."""

    def __init__(
        self, sensor: Sensor, step_s: int, realism: Realism, seed: int, logger: Logger | None
    ) -> None:
        self.sensor, self._step_s, self._realism = sensor, step_s, realism
        self._kind = kind = KINDS[sensor.kind]
        self._recorder = Recorder(logger, step_s, seed) if logger else None
        usual_digit = 0.0 if kind.is_exact else realism.rounding / (HOUR_S if kind.is_meter else 1)
        self._digit = logger.resolution if logger and logger.resolution else usual_digit
        identity = zlib.crc32(f"{sensor.id}\0{sensor.element}".encode())
        # A stream for each use, so that the readings do not depend on how a run is cut into calls.
        self._noise, self._luck = np.random.default_rng([seed, identity]).spawn(2)
        self._calibration = self._noise.standard_normal()
        self._outage_until_s = -np.inf
        self._stuck_at: dict[float, float] = {}

    def read(self, time_s: Floats, true: Floats, faults: Iterable[Fault]) -> Floats:
        """Return the readings in SI, with NaN where there is none."""
        values = self._measured(self._recorder.sensed(time_s, true) if self._recorder else true)
        lost, zero, outage, length = self._luck.random((len(time_s), 4)).T
        if self.sensor.kind == "pressure":
            glitch = zero < self._realism.zero_share
        else:
            glitch = np.zeros(len(time_s), bool)
        for fault in faults:
            during = (fault.start_s <= time_s) & (time_s < fault.end_s)
            if during.any():
                values[during] = self._misread(fault, time_s[during], values[during])
                glitch &= ~during
        values[glitch] = 0.0
        values[(lost < self._realism.lost_share) | self._in_outage(time_s, outage, length)] = np.nan
        if self._digit:
            values = np.round(values / self._digit) * self._digit
        return self._recorder.stored(time_s, values) if self._recorder else values

    def _measured(self, true: Floats) -> Floats:
        realism, noise = self._realism, self._noise.standard_normal(len(true))
        if self._kind.is_exact:
            return true.copy()
        if self._kind.is_meter:
            return true * (1 + realism.meter_gain_error * self._calibration + realism.meter_noise * noise)
        bias_m = realism.pressure_bias_m * self._calibration if self.sensor.kind == "pressure" else 0.0
        return true + bias_m + realism.head_noise_m * noise

    def _misread(self, fault: Fault, time_s: Floats, values: Floats) -> Floats | float:
        kind = self._kind
        error: Floats | float
        match fault.kind:
            case "silent":
                return np.nan
            case "out_of_range":
                return kind.full_scale
            case "stuck":
                return self._stuck_at.setdefault(fault.start_s, values[0])
            case "shifted":
                error = kind.usual_shift if fault.size is None else fault.size
            case "drifting":
                per_day = kind.usual_drift_per_day if fault.size is None else fault.size
                error = per_day * (time_s - fault.start_s) / DAY_S
        return values * (1 + error) if kind.is_meter else values + error

    def _in_outage(self, time_s: Floats, chance: Floats, length: Floats) -> Mask:
        begins = chance < self._realism.outages_per_day * self._step_s / DAY_S
        ends_s = np.where(begins, time_s + length * _LONGEST_OUTAGE_S, self._outage_until_s)
        until_s = np.maximum.accumulate(ends_s)
        self._outage_until_s = until_s[-1]
        return time_s < until_s


def read_all(
    instruments: Sequence[Instrument], time_s: Floats, true: Floats, faults: Sequence[Fault]
) -> Floats:
    """Return a column of readings for each instrument."""
    values = np.empty_like(true)
    for column, instrument in enumerate(instruments):
        own = [fault for fault in faults if fault.sensor == instrument.sensor.id]
        values[:, column] = instrument.read(time_s, true[:, column], own)
    return values
