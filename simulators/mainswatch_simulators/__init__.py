"""Simulated gateways, with leaks and sensor faults."""
