"""The console's way into the demo's simulator. The services learn of what is done only from the readings."""

import math
from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, HTTPException
from pydantic import Field

from mainswatch import InputError
from mainswatch.events.base import Record
from mainswatch.events.findings import FaultKind
from mainswatch.events.operations import AlertChanged
from mainswatch_services.runtime.process import Runtime
from mainswatch_simulators import Leak, Simulator

LARGEST_M3H = 10_000


class OfPipe(Record):
    pipe: str


class Burst(OfPipe):
    flow_m3h: Annotated[float, Field(gt=0, le=LARGEST_M3H)]


class OfSensor(Record):
    sensor: str


class Breakage(OfSensor):
    kind: FaultKind


class Truth(Record):
    """What is wrong in the simulated network just now."""

    leaks: list[Burst]
    faults: list[Breakage]
    usual_flow_m3h: float
    """A burst that the loggers can see well."""


class Controls:
    def __init__(self, simulator: Simulator, usual_flow_m3h: float) -> None:
        self._simulator, self._usual_flow_m3h = simulator, usual_flow_m3h
        self._closed: set[str] = set()
        self.ready = False
        """Not while detection learns, or it would take a burst for normal."""
        self.taken_over = False
        """Whether a visitor has broken something, after which the demo bursts no pipe of its own."""

    def attach(self, runtime: Runtime) -> None:
        router = APIRouter(prefix="/api/v1/demo", tags=["demo"])
        router.add_api_route("", self.truth)
        actions: dict[str, Callable[..., Truth]] = {
            "burst": self.burst,
            "repair": self.repair,
            "break": self.spoil,
            "mend": self.mend,
        }
        for route, action in actions.items():
            router.add_api_route(f"/{route}", action, methods=["POST"])
        runtime.app.include_router(router)
        runtime.app.state.demo = True
        runtime.listen("demo-crew", [AlertChanged], self._play_the_crew, durable=False)

    def truth(self) -> Truth:
        """The leaks and faults that the simulator has. The services are not told of them."""
        faults = [fault for fault in self._simulator.faults if fault.end_s == math.inf]
        return Truth(
            leaks=[Burst(pipe=leak.pipe, flow_m3h=leak.flow_m3h) for leak in self._running()],
            faults=[Breakage(sensor=fault.sensor, kind=fault.kind) for fault in faults],
            usual_flow_m3h=self._usual_flow_m3h,
        )

    def burst(self, burst: Burst) -> Truth:
        """Burst a pipe."""
        return self._do(lambda: self._simulator.burst(burst.pipe, burst.flow_m3h))

    def repair(self, which: OfPipe) -> Truth:
        """End the leaks in a pipe."""
        return self._do(lambda: self._simulator.repair(which.pipe))

    def spoil(self, breakage: Breakage) -> Truth:
        """Break a sensor."""
        return self._do(lambda: self._simulator.break_sensor(breakage.sensor, breakage.kind))

    def mend(self, which: OfSensor) -> Truth:
        """End a sensor's faults."""
        return self._do(lambda: self._simulator.mend_sensor(which.sensor))

    def _do(self, action: Callable[[], object]) -> Truth:
        if not self.ready:
            raise HTTPException(409, "The system is still learning what is normal. Try again in a moment.")
        try:
            action()
        except InputError as error:
            raise HTTPException(422, str(error)) from None
        self.taken_over = True
        return self.truth()

    def _running(self) -> list[Leak]:
        return [leak for leak in self._simulator.leaks if leak.end_s == math.inf]

    def _play_the_crew(self, changes: list[AlertChanged]) -> None:
        """Closing a leak as repaired mends the named pipe, or else the burst that last preceded the alarm."""
        for alert in (change.alert for change in changes if change.alert.closed_as == "repaired"):
            before = [leak for leak in self._simulator.leaks if leak.start_s <= alert.opened_at.timestamp()]
            named = [leak for leak in before if leak.pipe == alert.repaired_pipe and leak.end_s == math.inf]
            if alert.id not in self._closed and before and (leak := (named or before)[-1]).end_s == math.inf:
                self._simulator.repair(leak.pipe)
            self._closed.add(alert.id)
