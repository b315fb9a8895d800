"""Integer programmes over sites, solved by HiGHS from a warm start."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import highspy
import numpy as np
from scipy.sparse import csr_array

from mainswatch.arrays import Floats, Indices, Mask
from mainswatch.placement.clock import Clock

_TRUSTED = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit)
_TOLERANCE = 1e-6
_TICK_S = 0.2
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": _TOLERANCE / 10,
    # Local search has nearly always found the answer already, so the time goes to branching for the proof.
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 10,
}


@dataclass(frozen=True, eq=False)
class Programme:
    """Minimise `cost` · x, with `rows` x ≥ `at_least` and x between 0 and 1."""

    cost: Floats
    rows: csr_array
    at_least: Floats | Indices
    is_whole: Mask
    """Which variables must be 0 or 1."""


def solve(programme: Programme, start: Mask, clock: Clock, on_tick: Callable[[], None]) -> tuple[Mask, float]:
    """Return the best solution found, or else `start`, and a proven bound on any solution's cost."""
    if not clock.left_s:
        return start, 0.0
    scale = _scale(programme.cost)
    highs = _loaded(programme, scale)
    solution = highspy.HighsSolution()
    solution.col_value = start.astype(float)
    highs.setSolution(solution)
    highs.setOptionValue("time_limit", clock.left_s)
    _run(highs, on_tick)
    info = highs.getInfo()
    if highs.getModelStatus() not in _TRUSTED:
        return start, 0.0
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    best = np.asarray(highs.getSolution().col_value) > 0.5 if found else start
    return best, max(0.0, info.mip_dual_bound * scale)


def rounded_up(bound: float, cost: Floats) -> float:
    """Raise a bound to the next value that a sum of these costs can take, if they are whole numbers."""
    return float(np.ceil(bound / _scale(cost) - _TOLERANCE) * _scale(cost)) if _are_whole(cost) else bound


def is_proven(value: float, bound: float, cost: Floats) -> bool:
    return value - bound <= _TOLERANCE * _scale(cost)


def _are_whole(cost: Floats) -> bool:
    return bool(np.all(cost == np.round(cost)) and 0 < cost.max(initial=0) < 1e9)


def _scale(cost: Floats) -> float:
    """Return the unit in which to count costs, as the solver's tolerances are absolute."""
    if _are_whole(cost):
        return float(np.gcd.reduce(cost.astype(np.int64)))
    paid = cost[cost > 0]
    return float(max(paid.min(), 1e-9 * paid.max())) if len(paid) else 1.0


def _loaded(programme: Programme, scale: float) -> highspy.Highs:
    highs = highspy.Highs()
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    rows, (height, width) = programme.rows, programme.rows.shape
    columns = np.arange(width, dtype=np.int32)
    highs.addVars(width, np.zeros(width), np.ones(width))
    highs.changeColsCost(width, columns, programme.cost / scale)
    highs.changeColsIntegrality(width, columns, programme.is_whole.astype(np.uint8))
    at_least, at_most = programme.at_least.astype(float), np.full(height, np.inf)
    highs.addRows(
        height, at_least, at_most, rows.nnz, rows.indptr[:-1], rows.indices, rows.data.astype(float)
    )
    return highs


def _run(highs: highspy.Highs, on_tick: Callable[[], None]) -> None:
    """Solve in another thread, as HiGHS would swallow a Ctrl-C or an exception raised in its callbacks."""
    stopping = threading.Event()
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stopping.is_set()))
    with ThreadPoolExecutor(max_workers=1) as pool:
        try:
            solving = pool.submit(highs.run)
            while not wait([solving], timeout=_TICK_S).done:
                on_tick()
            solving.result()
        finally:
            stopping.set()
