"""Notices when the simulated hydraulics stop meaning anything."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.network import Network, NodeKind
from mainswatch.network.inp.structure import reachable
from mainswatch.wording import counted, listed
from mainswatch_simulators.messages import iso

ABSURD_M = 1000.0
"""No main holds this pressure. EPANET gives far more where water is forced through a closed link."""
_NEGATIVE_M = -0.01
_UNBALANCED = "EPANET did not converge (unbalanced) {when}. Look at the model with `mainswatch check`."
_DISCONNECTED = (
    "Closed links or empty tanks disconnected {where} from every source {when}, with pressures of "
    "{worst_m:,.0f} m. Shut fewer pipes, or give the model more supply."
)
_ABSURD = "Pressure reached an absurd {worst_m:,.0f} m at {where} {when}. Check the model's supply and UNITS."
_NEGATIVE = (
    "Pressure was negative at {where} {when}, down to {worst_m:,.1f} m. "
    "Make the leaks and draws smaller, or check the model's supply."
)


@dataclass
class _Failure:
    first_s: float
    steps: int = 0
    worst_m: float = 0.0
    nodes: set[int] = field(default_factory=set)


class HydraulicFailures:
    """Judges pressures where there is a demand. Where there is only a gauge, they may be negative."""

    def __init__(self, network: Network, consumers: Indices) -> None:
        self._network = network
        self._consumer = np.isin(np.arange(len(network.node_ids)), consumers)
        self._failures: dict[str, _Failure] = {}
        self._cut_off_by_status: dict[bytes, Mask] = {}

    def observe(
        self, time_s: float, balanced: bool, pressure_m: Floats, gauged: Indices, is_open: Callable[[], Mask]
    ) -> None:
        if not balanced:
            self._note(_UNBALANCED, time_s)
        judged = self._consumer.copy()
        judged[gauged] = True
        absurd = judged & ~(np.abs(pressure_m) < ABSURD_M)
        negative = self._consumer & (pressure_m < _NEGATIVE_M) & ~absurd
        if absurd.any() or negative.any():
            cut_off = self._cut_off(is_open()) & (absurd | negative)
            causes = {_DISCONNECTED: cut_off, _ABSURD: absurd & ~cut_off, _NEGATIVE: negative & ~cut_off}
            for message, nodes in causes.items():
                if nodes.any():
                    failure = self._note(message, time_s)
                    failure.nodes.update(np.flatnonzero(nodes).tolist())
                    worst_m = pressure_m[nodes][np.abs(pressure_m[nodes]).argmax()]
                    failure.worst_m = max(failure.worst_m, float(worst_m), key=abs)

    def warnings(self) -> tuple[str, ...]:
        """Return one for each kind of failure so far, in the order in which they first came."""
        return tuple(
            f"{self._network.name}: the simulation is not sound. "
            + message.format(
                when=f"in {counted(failure.steps, 'step')}, first at {iso(failure.first_s)}",
                where=listed("junction", [self._network.node_ids[node] for node in sorted(failure.nodes)]),
                worst_m=failure.worst_m,
            )
            for message, failure in self._failures.items()
        )

    def _note(self, message: str, time_s: float) -> _Failure:
        failure = self._failures.setdefault(message, _Failure(time_s))
        failure.steps += 1
        return failure

    def _cut_off(self, is_open: Mask) -> Mask:
        status, network = np.packbits(is_open).tobytes(), self._network
        if status not in self._cut_off_by_status:
            sources = np.flatnonzero(network.node_kind != NodeKind.JUNCTION).tolist()
            supplied = list(reachable(sources, network.link_ends[is_open].tolist()))
            self._cut_off_by_status[status] = ~np.isin(np.arange(len(network.node_ids)), supplied)
        return self._cut_off_by_status[status]
