"""The meters' readings alone, for judging them ahead of loggers that upload later."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mainswatch.network import Readings
from mainswatch.store import Store
from mainswatch_services.detection.feed import SPAN_S, Feed, Stretch
from mainswatch_services.runtime.districts import District

LONGEST_LATENESS_S = 3600.0
"""A longer `lateness` is for the loggers' sake, and must not hold back an alarm."""
HISTORY_S = 112 * 86400
"""As much as the meters' monitor keeps."""


class MeterFeed:
    """Its readings name their sensors by their places in the whole fleet."""

    def __init__(
        self,
        district: District,
        meter_ids: Sequence[str],
        store: Store,
        make_feed: Callable[[District], Feed],
    ) -> None:
        self._places = np.flatnonzero([sensor.id in meter_ids for sensor in district.sensors])
        settings = district.settings.model_copy(
            update={"lateness": min(district.settings.lateness, LONGEST_LATENESS_S)}
        )
        self._district = replace(
            district, sensors=[district.sensors[i] for i in self._places], settings=settings
        )
        self._store, self.feed = store, make_feed(self._district)

    def take(self, done_s: float | None) -> Stretch | None:
        """Return the next final readings after `done_s`."""
        if done_s is not None:
            self.feed.skip_to(done_s)
        stretch = self.feed.take()
        return stretch and Stretch(self._in_fleet(stretch.readings), stretch.until_s)

    def _in_fleet(self, readings: Readings) -> Readings:
        return replace(readings, sensor=self._places[readings.sensor])


def history(district: District, store: Store, after_s: float | None, until_s: float) -> Iterator[Stretch]:
    """Yield what a monitor that is new has missed."""
    after_s = max(after_s or 0.0, until_s - HISTORY_S)
    while after_s < until_s:
        first_s = store.first_after(district.name, after_s) or until_s
        end_s = min((first_s // SPAN_S + 1) * SPAN_S, until_s)
        yield Stretch(
            store.read(district.name, district.sensors, max(after_s, min(first_s, end_s) - 1), end_s), end_s
        )
        after_s = end_s
