"""Runs placement and seismic design as jobs."""
