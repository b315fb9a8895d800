"""Solving a network with EPANET, and linearising it.

    solver = Solver(network)
    for state in typical_states(solver):
        response = Linearisation(solver, state).response(Probes.of_sensors(network, sensors))
        per_m3s_of_leak = at_pipes(network, response.to_outflow)  # sensors by pipes

This package serves the others, and its names may change.
"""

from mainswatch.hydraulics.linear import Linearisation, at_pipes
from mainswatch.hydraulics.operation import typical_states
from mainswatch.hydraulics.probes import Probes
from mainswatch.hydraulics.solver import Solver

__all__ = ["Linearisation", "Probes", "Solver", "at_pipes", "typical_states"]
