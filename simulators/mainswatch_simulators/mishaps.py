"""The former name of `scenario_events`, for scripts that import it."""

from mainswatch_simulators.scenario_events import FAULT_KINDS, Fault, Leak

__all__ = ["FAULT_KINDS", "Fault", "Leak"]
