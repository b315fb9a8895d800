"""A leak as a zone's meters show it. Hours are the local clock's, counted from a Monday's midnight."""

import numpy as np
from pydantic import BaseModel

from mainswatch.arrays import Floats

GROWN = 1.5
"""A leak that was called a false alarm is raised again at so many times its flow."""


class ZoneLeak(BaseModel):
    """Stored as JSON, so its field names are fixed."""

    id: str
    opened_s: float
    began_s: float
    sudden: bool
    hours: list[float]
    flows_m3s: list[float]
    """The flow runs straight from each of `hours` to the next, and stays as it is after the last."""
    opened_hour: int
    carried: bool
    """Whether it is taken off the flow before that is forecast. The forecasts simply follow a slow rise."""
    night_before_m3s: float | None = None
    edge_m3s: float | None = None
    """The sharp edge with which it began, if there was one."""
    ended_hour: int | None = None
    ended_s: float | None = None
    reported: bool = True
    """False once it has been called a false alarm, and for water that only went to another zone."""
    repaired_hour: int | None = None
    """When an operator called it repaired, for as long as that is being checked."""
    gauge_falls_m: dict[str, tuple[float, float]] = {}
    """How far each gauge has fallen, and how far it might by chance."""

    @property
    def began_hour(self) -> int:
        return int(self.hours[0])

    @property
    def flow_m3s(self) -> float:
        return self.flows_m3s[-1]

    def change(self, hour: int, flow_m3s: float) -> None:
        """Step to another flow."""
        self.hours, self.edge_m3s = [*self.hours, hour - 1, hour], None
        self.flows_m3s = [*self.flows_m3s, self.flow_m3s, flow_m3s]

    def at(self, hours: Floats) -> Floats:
        flows: Floats = np.interp(hours, self.hours, self.flows_m3s, left=0.0)
        return flows if self.ended_hour is None else flows * (hours < self.ended_hour)

    def lost_m3(self, hour: int) -> float:
        """Up to the end of an hour."""
        return 3600 * float(self.at(np.arange(self.began_hour, hour + 1.0)).sum())
