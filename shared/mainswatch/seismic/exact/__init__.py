"""The exact method: reductions, dual ascent, heuristics, and branch and cut."""

from mainswatch.seismic.exact.solve import ascent_bound, first_solution, solve_exactly

__all__ = ["ascent_bound", "first_solution", "solve_exactly"]
