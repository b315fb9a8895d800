"""Simulated gateways, with leaks and sensor faults."""

from mainswatch_simulators.files import write_scenario
from mainswatch_simulators.fleet import spread_loggers, station_meters
from mainswatch_simulators.mishaps import Fault, Leak
from mainswatch_simulators.realism import Realism
from mainswatch_simulators.simulator import MONDAY_S, Simulator

__all__ = [
    "MONDAY_S",
    "Fault",
    "Leak",
    "Realism",
    "Simulator",
    "spread_loggers",
    "station_meters",
    "write_scenario",
]
