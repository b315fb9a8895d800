"""The planning service: placement, redeployment and seismic design as jobs, and the fleet's versions.

Nothing is imported here, so that the worker process does not load the web framework.
"""
