"""The parts of a district whose water is wholly metered."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from mainswatch.arrays import Floats
from mainswatch.network import Sensor

Volume: TypeAlias = Callable[[Floats], Floats]
"""From a tank's levels to the m³ that it holds."""


@dataclass(frozen=True, eq=False)
class Zone:
    name: str
    meters: dict[str, int]
    """By id: 1 if a meter's flow comes in, and −1 if it goes out or to a metered customer."""
    tanks: dict[str, Volume | None] = field(default_factory=dict)
    """By the id of the level gauge. None where the tank's area has to be learned."""
    to_tanks: dict[str, int] = field(default_factory=dict)
    """Those of `meters` that fill tanks outside the zone, with the same signs."""
    mains_km: float | None = None
    pipes: frozenset[str] = frozenset()

    @property
    def sensor_ids(self) -> list[str]:
        return [*self.meters, *self.tanks]


@dataclass(frozen=True, eq=False)
class Zoning:
    zones: Sequence[Zone] = ()
    """Those that are watched for leaks."""
    total: Zone | None = None
    """All that is metered together, for the night flow."""
    whole: Zone | None = None
    """For the water balance, with metered customers counted in. None unless every source is metered."""

    @property
    def sensor_ids(self) -> set[str]:
        zones = [*self.zones, *filter(None, (self.total, self.whole))]
        return {name for zone in zones for name in zone.sensor_ids}

    def signature(self) -> list[object]:
        """Return what must be the same for a saved state to hold."""
        return [
            [zone.name, sorted(map(list, zone.meters.items())), sorted(zone.tanks)] for zone in self.zones
        ]


def zoning_without_model(sensors: Sequence[Sensor]) -> Zoning:
    """The district is one zone."""

    def volume(area_m2: float | None) -> Volume | None:
        return None if area_m2 is None else lambda level_m: area_m2 * level_m

    meters = {one.id: -1 if one.element == "outlet" else 1 for one in sensors if one.kind == "flow"}
    whole = Zone("", meters, {one.id: volume(one.area_m2) for one in sensors if one.kind == "level"})
    total = replace(whole, meters=meters | {one.id: -1 for one in sensors if one.kind == "demand"})
    return Zoning([total], total, whole) if meters else Zoning()
