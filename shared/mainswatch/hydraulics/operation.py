"""How the model runs under its own controls and rules."""

import numpy as np

from mainswatch.arrays import Floats
from mainswatch.errors import InputError
from mainswatch.hydraulics.solver import Solver, open_in_metres
from mainswatch.hydraulics.state import CLOSED, OPEN, Conditions, State
from mainswatch.network.model import LinkKind
from mainswatch.network.toolkit import EpanetError, LinkValue, NodeValue, Option, Project, Time

_TANK_SHUT, _SHUT, _REGULATING = 1, 2, 4


def operate(solver: Solver, duration_s: int, step_s: int) -> list[Conditions]:
    """Return the conditions at time 0 and after each step, for as long as EPANET can go on."""
    network, project = solver.network, open_in_metres(solver.network)
    project.set_time(Time.DURATION, duration_s)
    project.set_time(Time.REPORT_START, 0)
    project.set_time(Time.REPORT_STEP, step_s)
    project.call("setoption", Option.UNBALANCED, 10.0)
    history: list[Conditions] = []
    try:
        project.call("openH")
        project.call("initH", 0)
        while True:
            time_s = project.integer("runH")
            head_m = project.node_values(NodeValue.HEAD) * project.units.length_m
            while len(history) * step_s <= time_s:
                patterns = solver.demands.patterns_at(np.array([float(time_s)]))[0]
                levels = (head_m - network.elevation_m)[network.tanks]
                history.append(Conditions(patterns, levels, _settings(solver, project)))
            if not project.integer("nextH"):
                break
    except EpanetError as error:
        if not history:
            raise InputError(f"{network.name}: EPANET cannot solve the model at time 0. {error}") from None
    return history


def _settings(solver: Solver, project: Project) -> Floats:
    kind = solver.network.link_kind[solver.switches]
    status = project.link_values(LinkValue.PUMP_STATE)[solver.switches]
    setting = (project.link_values(LinkValue.SETTING) * solver.setting_unit)[solver.switches]
    has_setting = (kind > LinkKind.PIPE) & (kind != LinkKind.GPV) & (setting > 0)
    # A valve that has shut by its own action still has its setting.
    self_shut = has_setting & (kind != LinkKind.PUMP) & (status == _SHUT)
    shut = np.isin(status, (_TANK_SHUT, _SHUT)) & ~self_shut
    has_setting |= (kind > LinkKind.PUMP) & (kind != LinkKind.GPV) & (status == _REGULATING)
    return np.where(shut, CLOSED, np.where(has_setting, setting, OPEN))


def typical_states(solver: Solver, count: int = 4) -> list[State]:
    """Return up to `count` states that stand for the model's first day, from low demand to high."""
    day = operate(solver, 23 * 3600, 3600)
    day.sort(key=lambda conditions: float(solver.demand_m3s(conditions).sum()))
    states = [
        solver.solve(day[part[len(part) // 2]])
        for part in np.array_split(np.arange(len(day)), min(count, len(day)))
    ]
    if not any(state.converged for state in states):
        raise InputError(f"{solver.network.name}: the model does not converge. Run `mainswatch check` on it.")
    return [state for state in states if state.converged]
