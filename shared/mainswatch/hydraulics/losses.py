"""How head loss depends on flow, in every kind of link."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.hydraulics.state import State
from mainswatch.network.model import LinkKind, Network
from mainswatch.network.toolkit import FOOT_M, LinkValue, Option, Project

_GRAVITY = 32.2 * FOOT_M
_WATER_VISCOSITY_M2S = 1.1e-5 * FOOT_M**2
_HAZEN_WILLIAMS, _DARCY_WEISBACH = 0, 1
_CONSTANT_POWER, _POWER_FUNCTION = 0, 1
_STIRRING_M_S = 0.01
"""A still pipe has no slope at all, but demand never leaves one quite still."""
_LEAST_SLOPE = 1e-4


class Losses:
    def __init__(self, network: Network, project: Project) -> None:
        """The project's hydraulics must be open: only then does EPANET know the kind of a pump's curve."""
        self._network = network
        self.resistance_factor: Floats = np.ones(len(network.pipes))
        self._formula = int(project.number("getoption", Option.HEAD_LOSS_FORMULA))
        self._viscosity = project.number("getoption", Option.VISCOSITY) * _WATER_VISCOSITY_M2S
        diameter, length = network.diameter_m[network.pipes], network.length_m[network.pipes]
        roughness = project.link_values(LinkValue.ROUGHNESS)[network.pipes]
        self._diameter, self._area = diameter, np.pi * diameter**2 / 4
        velocity_head = 1 / (2 * _GRAVITY * self._area**2)
        self._minor = project.link_values(LinkValue.MINOR_LOSS)[network.pipes] * velocity_head
        self._relative_roughness = roughness * project.units.length_m / 1000 / diameter
        if self._formula == _HAZEN_WILLIAMS:
            self._resistance = 10.667 * length / (roughness**1.852 * diameter**4.871)
        elif self._formula == _DARCY_WEISBACH:
            self._resistance = length / diameter * velocity_head
        else:
            self._resistance = 10.29 * roughness**2 * length / diameter**5.333
        self._pumps = {
            int(pump): (
                project.integer("getpumptype", int(pump) + 1),
                _curve(project, pump, LinkValue.PUMP_CURVE),
            )
            for pump in network.pumps
        }
        self._valve_curves = {
            int(valve): _curve(project, valve, LinkValue.GPV_CURVE)
            for valve in np.flatnonzero(network.link_kind == LinkKind.GPV)
        }

    def in_pipes_m(self, flow_m3s: Floats) -> Floats:
        """Return the head loss in each pipe at the given flows."""
        size = np.abs(flow_m3s)
        if self._formula == _HAZEN_WILLIAMS:
            friction = size**0.852
        elif self._formula == _DARCY_WEISBACH:
            friction = size * self._friction_factor(size)
        else:
            friction = size
        loss: Floats = flow_m3s * (self._resistance * self.resistance_factor * friction + self._minor * size)
        return loss

    def slopes(self, state: State, towards: State | None = None) -> Floats:
        """Return each link's change of head loss with flow; with `towards`, along the chord to that state."""
        network, other = self._network, towards or state
        flow = (state.flow_m3s + other.flow_m3s) / 2
        head = (state.head_m + other.head_m) / 2
        loss = head[network.link_ends[:, 0]] - head[network.link_ends[:, 1]]
        # An open valve's loss is quadratic.
        squares = np.maximum((state.flow_m3s**2 + other.flow_m3s**2) / 2, 1e-12)
        slope = 2 * np.abs(loss) * np.maximum(np.abs(flow), 1e-6) / squares
        slope[(network.link_kind == LinkKind.PBV) & state.is_regulating] = 0.0
        for valve, curve in self._valve_curves.items():
            flows = np.linspace(state.flow_m3s[valve], other.flow_m3s[valve], 21 if towards else 1)
            slope[valve] = np.mean([_segment_slope(curve, abs(each)) for each in flows])
        for pump, (kind, curve) in self._pumps.items():
            slope[pump] = _pump_slope(kind, curve, max(flow[pump], 1e-6), abs(loss[pump]))
        middle = flow[network.pipes]
        half = np.maximum(np.abs(other.flow_m3s - flow)[network.pipes], _STIRRING_M_S * self._area)
        slope[network.pipes] = (self.in_pipes_m(middle + half) - self.in_pipes_m(middle - half)) / (2 * half)
        floored: Floats = np.maximum(slope, _LEAST_SLOPE)
        return floored

    def _friction_factor(self, size_m3s: Floats) -> Floats:
        reynolds = np.maximum(size_m3s / self._area * self._diameter / self._viscosity, 1e-9)
        swamee_jain = (
            0.25 / np.log10(self._relative_roughness / 3.7 + 5.74 / np.maximum(reynolds, 4000) ** 0.9) ** 2
        )
        turbulent = np.clip((reynolds - 2000) / 2000, 0, 1)
        factor: Floats = turbulent * swamee_jain + (1 - turbulent) * 64 / np.minimum(reynolds, 2000)
        return factor


def _curve(project: Project, link: int | np.integer, which: LinkValue) -> Floats:
    """Return a link's curve as rows of flow and head, in SI."""
    index = int(project.number("getlinkvalue", int(link) + 1, which))
    return project.curve(index) * (project.units.flow_m3s, project.units.length_m)


def _segment_slope(curve: Floats, flow_m3s: float) -> float:
    if len(curve) < 2:
        return 0.0
    end = int(np.clip(np.searchsorted(curve[:, 0], flow_m3s), 1, len(curve) - 1))
    flow, head = curve[end] - curve[end - 1]
    return float(abs(head / flow))


def _pump_slope(kind: int, curve: Floats, flow_m3s: float, gain_m: float) -> float:
    if kind == _CONSTANT_POWER:
        return gain_m / flow_m3s
    if kind != _POWER_FUNCTION:
        return _segment_slope(curve, flow_m3s)
    if len(curve) == 1:  # EPANET completes a one-point curve to a parabola
        return float(2 * curve[0, 1] / 3 * flow_m3s / curve[0, 0] ** 2)
    (_, shutoff), (low_flow, low_head), (high_flow, high_head) = curve
    exponent = np.log((shutoff - high_head) / (shutoff - low_head)) / np.log(high_flow / low_flow)
    return float(exponent * (shutoff - low_head) / low_flow * (flow_m3s / low_flow) ** (exponent - 1))
