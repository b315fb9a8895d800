"""The kinds of sensor: the elements that each may sit on, and the quantity that it reads there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from mainswatch.network.model import LinkKind, Network, NodeKind
from mainswatch.network.sensors import Sensor, SensorKind

Quantity = Literal["pressure", "level", "flow", "status", "speed", "opening", "loss coefficient"]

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
    on_link: bool
    site: str
    """What to call its element, when asking for one."""
    belongs: str
    """Where it may sit, as in `at a tank`."""
    quantities: Mapping[str, Quantity]
    """What it reads on each type of element that it may sit on."""
    has_elevation: bool = False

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
        on_link=False,
        site="junction",
        belongs="at a junction or a reservoir",
        quantities={"junction": "pressure", "reservoir": "pressure"},
        has_elevation=True,
    ),
    "flow": Kind(
        on_link=True, site="link", belongs="on a link", quantities=dict.fromkeys(_LINK_TYPES.values(), "flow")
    ),
    "level": Kind(on_link=False, site="tank", belongs="at a tank", quantities={"tank": "level"}),
    "status": Kind(
        on_link=True,
        site="link",
        belongs="on a link",
        quantities=dict.fromkeys(_LINK_TYPES.values(), "status"),
    ),
    "setting": Kind(
        on_link=True,
        site="link",
        belongs="on a pump or a control valve",
        quantities={
            "pressure-reducing valve": "pressure",
            "pressure-sustaining valve": "pressure",
            "pressure-breaker valve": "pressure",
            "flow control valve": "flow",
            "pump": "speed",
            "positional control valve": "opening",
            "throttle control valve": "loss coefficient",
        },
    ),
    "demand": Kind(on_link=False, site="junction", belongs="at a junction", quantities={"junction": "flow"}),
}


def quantity_on(network: Network, sensor: Sensor) -> Quantity:
    """Return what a sensor reads on its element."""
    kind = KINDS[sensor.kind]
    return kind.quantities[kind.element_type(network, sensor.element)]
