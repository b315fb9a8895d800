"""What has really happened so far, for JSON. What is still going on has no end."""

from typing import Any

from mainswatch_simulators.messages import iso
from mainswatch_simulators.scenario_events import ScenarioEvent
from mainswatch_simulators.simulator import Simulator


def true_leaks(simulator: Simulator) -> list[dict[str, Any]]:
    return [
        {"pipe": leak.pipe, **_period(leak, simulator), "kind": leak.kind, "flow_m3h": leak.flow_m3h}
        for leak in simulator.leaks
        if leak.start_s < simulator.next_s
    ]


def true_faults(simulator: Simulator) -> list[dict[str, Any]]:
    return [
        {"sensor": fault.sensor, "kind": fault.kind, **_period(fault, simulator)}
        for fault in simulator.faults
        if fault.start_s < simulator.next_s
    ]


def true_events(simulator: Simulator) -> list[dict[str, Any]]:
    return [
        {"kind": event.kind, "element": event.element, **_period(event, simulator)}
        for event in sorted(simulator.events, key=lambda event: event.start_s)
        if event.start_s < simulator.next_s
    ]


def _period(event: ScenarioEvent, simulator: Simulator) -> dict[str, str | None]:
    return {
        "start": iso(event.start_s),
        "end": iso(event.end_s) if event.end_s < simulator.next_s else None,
    }
