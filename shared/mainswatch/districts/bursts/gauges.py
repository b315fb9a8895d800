"""What pressure gauges add without a model: evidence of an outflow at one place, and which is nearest."""

import numpy as np

from mainswatch.arrays import Floats, Mask
from mainswatch.districts.bursts.leaks import ZoneLeak
from mainswatch.districts.bursts.profile import HOURS, RECENT_DAYS, Profile
from mainswatch.districts.bursts.steps import CONTEXT, WINDOW, noise_covariance, scan
from mainswatch.districts.bursts.zone import FEWEST_HOURS, ZoneMonitor

_LEAST_NOISE_M = 0.005
_SUPPORTS, _HAS_FALLEN = 4.5, 3.0
"""In standard errors."""
_FEWEST_HOURS = 48


class Gauge:
    def __init__(self) -> None:
        self.profile = Profile()
        self.noise: Floats = np.zeros((WINDOW, WINDOW))
        """Of what the zone's inflow does not explain. All zero until it is learned."""
        self.slope = 0.0
        """By how many metres ordinary demand lowers it, for each m³/s."""

    def begin_day(self, passed: int, zone: ZoneMonitor) -> None:
        """The zone has begun the day already."""
        profile = self.profile
        profile.move_on(passed)
        if zone.learned_on == zone.today and (~np.isnan(profile.measured)).sum() >= _FEWEST_HOURS:
            profile.learn_week(profile.measured, zone.today)
            if not self.noise.any():
                profile.hindcast(zone.today)
            self._learn_noise(zone)
        if self.noise.any():
            profile.forecast(profile.measured, zone.today)

    def _learn_noise(self, zone: ZoneMonitor) -> None:
        own = (self.profile.measured - self.profile.expected)[-RECENT_DAYS - 1 : -1]
        flow = (zone.profile.measured - zone.profile.expected)[-RECENT_DAYS - 1 : -1]
        both = ~np.isnan(own + flow)
        if both.sum() >= _FEWEST_HOURS:
            x, y = (np.clip(each[both], *np.quantile(each[both], [0.03, 0.97])) for each in (flow, own))
            self.slope = max(-float(x @ y) / max(float(x @ x), 1e-30), 0.0)
            self.noise = noise_covariance(own + self.slope * flow, _LEAST_NOISE_M)

    def falls(self, zone: ZoneMonitor) -> tuple[Floats, Floats]:
        """Return each step's fall beyond what as much ordinary demand would cause, and its standard error."""
        flow = (zone.profile.measured - zone.profile.expected)[-3:]
        own = (self.profile.measured - self.profile.expected)[-3:]
        steps = scan((own + self.slope * flow).ravel(), self.noise)
        return -steps.size, np.where(steps.hours >= FEWEST_HOURS, steps.error, np.inf)


class Gauges:
    """For the hours that are being judged."""

    def __init__(self, gauges: dict[str, Gauge], zone: ZoneMonitor) -> None:
        self._gauges, self._zone = gauges, zone
        self._falls = {name: gauge.falls(zone) for name, gauge in gauges.items() if gauge.noise.any()}

    def support(self) -> Mask:
        """Return the steps at which some gauge has clearly fallen."""
        support = np.zeros((WINDOW, WINDOW), bool)
        # A known leak's fall stays in the gauges' residuals until their forecasts have followed it.
        since = self._zone.first_hour - 5 * HOURS
        if all(
            max(leak.began_hour, leak.ended_hour or 0) < since for leak in self._zone.leaks if leak.sudden
        ):
            for fall, error in self._falls.values():
                support |= fall > _SUPPORTS * error
        return support

    def describe(self, leak: ZoneLeak, hour: int) -> None:
        """Head is lost all the way from the inlet to a leak, so the nearest gauge falls most."""
        row, onset = hour - self._zone.first_hour, leak.began_hour - self._zone.first_hour
        if onset < CONTEXT or leak.ended_hour is not None:
            return
        # An edge is seen in the hour in which the leak begins, or in the next.
        onsets = slice(onset - (leak.edge_m3s is not None), onset + 1 + (leak.edge_m3s is not None))
        falls_m = {}
        for name, (fall, error) in self._falls.items():
            best = onsets.start + int((fall[row, onsets] / error[row, onsets]).argmax())
            if np.isfinite(error[row, best]):
                whole = fall[row, best] + self._gauges[name].slope * leak.flow_m3s
                falls_m[name] = float(whole), _HAS_FALLEN * float(error[row, best])
        leak.gauge_falls_m = falls_m or leak.gauge_falls_m
