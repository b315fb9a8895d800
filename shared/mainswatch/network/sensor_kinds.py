"""The kinds of sensor: the elements that each may sit on, and the quantity that it reads there."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from mainswatch.network.model import LinkKind, Network, NodeKind
from mainswatch.network.quantities import (
    FLOW,
    LEVEL,
    LOSS_COEFFICIENT,
    OPENING,
    PRESSURE,
    SPEED,
    STATUS,
    VOLUME,
    Quantity,
    converted_as,
)
from mainswatch.network.sensors import Sensor, SensorKind
from mainswatch.network.toolkit import LinkValue, NodeValue

_NODE_TYPES = {NodeKind.JUNCTION: "junction", NodeKind.RESERVOIR: "reservoir", NodeKind.TANK: "tank"}
_LINK_TYPES = {
    LinkKind.CHECK_VALVE_PIPE: "pipe",
    LinkKind.PIPE: "pipe",
    LinkKind.PUMP: "pump",
    LinkKind.PRV: "pressure-reducing valve",
    LinkKind.PSV: "pressure-sustaining valve",
    LinkKind.PBV: "pressure-breaker valve",
    LinkKind.FCV: "flow control valve",
    LinkKind.TCV: "throttle control valve",
    LinkKind.GPV: "general purpose valve",
    LinkKind.PCV: "positional control valve",
}


@dataclass(frozen=True)
class Kind:
    modelled_by: NodeValue | LinkValue
    """The result of EPANET's that it corresponds to."""
    site: str
    """What to call its element, when asking for one."""
    belongs: str
    """Where it may sit, as in `at a tank`."""
    reads: Mapping[str, Quantity]
    """What it reads on each type of element that it may sit on."""
    is_gauge: bool = False
    """Whether it has an elevation of its own, and may be a logger that placement gives a junction."""
    may_total: bool = False
    """Whether it may be a totaliser, which its unit tells."""
    without_model: tuple[str, ...] | None = None
    """In a district without a model, what its element must be: anything if empty. None if it needs one."""

    @property
    def on_link(self) -> bool:
        return isinstance(self.modelled_by, LinkValue)

    @property
    def quantities(self) -> list[Quantity]:
        return [*dict.fromkeys(self.reads.values()), *[VOLUME] * self.may_total]

    def element_ids(self, network: Network) -> Mapping[str, int]:
        """Return the model's links or its nodes, with their numbers."""
        return network.link_index if self.on_link else network.node_index

    def element_type(self, network: Network, element: str) -> str:
        """Return what an element is, such as `tank` or `flow control valve`."""
        if self.on_link:
            return _LINK_TYPES[LinkKind(network.link_kind[network.link_index[element]])]
        return _NODE_TYPES[NodeKind(network.node_kind[network.node_index[element]])]


KINDS: Mapping[SensorKind, Kind] = {
    "pressure": Kind(
        NodeValue.HEAD,
        "junction",
        "at a junction or a reservoir",
        {"junction": PRESSURE, "reservoir": PRESSURE},
        is_gauge=True,
        without_model=(),
    ),
    "flow": Kind(
        LinkValue.FLOW,
        "link",
        "on a link",
        dict.fromkeys(_LINK_TYPES.values(), FLOW),
        may_total=True,
        without_model=("inlet", "outlet"),
    ),
    "level": Kind(NodeValue.HEAD, "tank", "at a tank", {"tank": LEVEL}, without_model=()),
    "status": Kind(LinkValue.STATUS, "link", "on a link", dict.fromkeys(_LINK_TYPES.values(), STATUS)),
    "setting": Kind(
        LinkValue.SETTING,
        "link",
        "on a pump, or on a valve that has a setpoint",
        {
            "pressure-reducing valve": PRESSURE,
            "pressure-sustaining valve": PRESSURE,
            "pressure-breaker valve": PRESSURE,
            "flow control valve": FLOW,
            "pump": SPEED,
            "positional control valve": OPENING,
            "throttle control valve": LOSS_COEFFICIENT,
        },
    ),
    "demand": Kind(
        NodeValue.DEMAND_FLOW,
        "junction",
        "at a junction",
        {"junction": FLOW},
        may_total=True,
        without_model=(),
    ),
}


@lru_cache(maxsize=4096)
def quantity_of(sensor: Sensor) -> Quantity:
    """Return what a sensor reads. Where that depends on its element, its unit and scale tell."""
    possible = KINDS[sensor.kind].quantities
    found = converted_as(sensor.unit, (sensor.scale, sensor.offset), possible) if possible[1:] else None
    return found or possible[0]


def limits_of(sensor: Sensor) -> tuple[float, float]:
    """Return the lowest and the highest value that a sensor can report, in its own unit."""
    low, high = quantity_of(sensor).limits
    return (low - sensor.offset) / sensor.scale, (high - sensor.offset) / sensor.scale


def is_logger(network: Network, sensor: Sensor) -> bool:
    """Say whether a sensor reads the pressure at a junction, which is what placement chooses sites for."""
    kind = KINDS[sensor.kind]
    return kind.is_gauge and not network.is_empty and kind.element_type(network, sensor.element) == "junction"


def is_movable(network: Network, sensor: Sensor) -> bool:
    """A logger may be moved, unless it shows what a valve does: at its outlet, or a PSV's inlet."""
    if not is_logger(network, sensor):
        return False
    node = network.node_index[sensor.element]
    outlets = network.link_ends[network.link_kind > LinkKind.PUMP, 1]
    sustained = network.link_ends[network.link_kind == LinkKind.PSV, 0]
    return node not in outlets and node not in sustained


def logger_sites(network: Network, sensors: Iterable[Sensor]) -> list[str]:
    """Return the junctions that have a logger, each once."""
    return list(dict.fromkeys(sensor.element for sensor in sensors if is_logger(network, sensor)))


def fixed_logger_sites(network: Network, sensors: Iterable[Sensor]) -> list[str]:
    """Return the junctions whose loggers must stay."""
    return logger_sites(network, (sensor for sensor in sensors if not is_movable(network, sensor)))
