"""Simulated gateways, with leaks, sensor faults and the conditions of real networks."""

from mainswatch_simulators.conditions.named import CONDITIONS, field_simulator
from mainswatch_simulators.files import write_scenario
from mainswatch_simulators.fleet import outlet_loggers, spread_loggers, station_meters
from mainswatch_simulators.realism import Realism
from mainswatch_simulators.scenario_events import (
    Closure,
    Customer,
    Draw,
    Fault,
    HeadChange,
    Leak,
    Opening,
    SettingChange,
)
from mainswatch_simulators.sensing.loggers import Logger
from mainswatch_simulators.simulator import MONDAY_S, Simulator

__all__ = [
    "CONDITIONS",
    "MONDAY_S",
    "Closure",
    "Customer",
    "Draw",
    "Fault",
    "HeadChange",
    "Leak",
    "Logger",
    "Opening",
    "Realism",
    "SettingChange",
    "Simulator",
    "field_simulator",
    "outlet_loggers",
    "spread_loggers",
    "station_meters",
    "write_scenario",
]
