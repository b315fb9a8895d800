"""Solving a network with EPANET, and linearising it."""
