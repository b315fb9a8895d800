"""How much water a model's tanks hold."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.network.model import Network
from mainswatch.network.toolkit import NodeValue, Project


class Tanks:
    def __init__(self, network: Network, project: Project) -> None:
        def metres(what: NodeValue) -> Floats:
            return project.node_values(what)[network.tanks] * project.units.length_m

        self.min_level_m, self.max_level_m = metres(NodeValue.MIN_LEVEL), metres(NodeValue.MAX_LEVEL)
        self.area_m2 = np.pi * metres(NodeValue.TANK_DIAMETER) ** 2 / 4
        """For a tank with a volume curve, its mean area."""
        curves = project.node_values(NodeValue.VOLUME_CURVE)[network.tanks].astype(int).tolist()
        self._curves = {tank: _volume_curve(project, curve) for tank, curve in enumerate(curves) if curve}

    def volume_m3(self, level_m: Floats) -> Floats:
        volume = self.area_m2 * level_m
        for tank, curve in self._curves.items():
            volume[tank] = np.interp(level_m[tank], *curve.T)
        return volume

    def volumes_of_m3(self, tank: int, level_m: Floats) -> Floats:
        """Return what one tank holds at each of these levels."""
        volume: Floats = (
            np.interp(level_m, *self._curves[tank].T)
            if tank in self._curves
            else self.area_m2[tank] * level_m
        )
        return volume


def _volume_curve(project: Project, curve: int) -> Floats:
    metres = project.units.length_m
    return project.curve(curve) * (metres, metres**3)
