"""Opens repaired statements in EPANET, and traces what it still refuses to the user's own lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from mainswatch.errors import InputError
from mainswatch.network.inp.ids import Ids
from mainswatch.network.inp.repair import setting, to_inp
from mainswatch.network.inp.statements import Notes, Statement
from mainswatch.network.running import epanet_messages
from mainswatch.network.toolkit import EpanetError, Project

_MOST_SHOWN = 5
_ERROR = re.compile(r"Error (\d+): *(.*?)(?: +in (?:\[(\w+)\] section|(?:following line of )?Rule.*))?:?$")
_PRESSURE_LIMITS = 208
_ABOUT = {225: "node", 226: "link", 227: "link", 230: "curve"}
_FIXES = {
    202: "Lengths, diameters, roughness and power must be above 0, and losses and speeds not below it.",
    203: "Delete the line if it names a part that is cut off from every source.",
    204: "Delete the line if it names a part that is cut off from every source.",
    207: "A check valve cannot be set, and a general purpose valve only opened or closed.",
    208: "REQUIRED PRESSURE must be at least 0.1 above MINIMUM PRESSURE.",
    209: "It may not be negative.",
    211: "It may not be negative.",
    219: "Put a short pipe between the valve and the tank or reservoir.",
    220: "Put a short pipe between the two valves.",
    222: "Give the link two different nodes, or delete it.",
    225: "The initial level must lie between the minimum and the maximum, and those within the volume curve.",
    226: "Give it HEAD and a curve, or POWER and a value.",
    227: "The head must fall as the flow rises.",
    230: "List its points by rising x, none twice.",
}


@dataclass(frozen=True)
class _Refusal:
    line: int
    code: int
    problem: str


def open_model(statements: list[Statement], ids: Ids, notes: Notes) -> tuple[Project, bytes]:
    """Return the open project and its text. Refused lines that cannot affect pressures are left out."""
    inp = to_inp(statements)
    try:
        return _opened(inp), inp
    except EpanetError as error:
        refusals = list(_refusals(error.report, statements, ids)) or [_Refusal(0, error.code, str(error))]
    demand_driven = setting(statements, "OPTIONS", "DEMAND", "MODEL") != "PDA"
    dispensable = {statement.line for statement in statements if statement.dispensable}
    dispensable |= {r.line for r in refusals if r.line and r.code == _PRESSURE_LIMITS and demand_driven}
    if fatal := [refusal for refusal in refusals if refusal.line not in dispensable]:
        problems = [
            f"{notes.place(refusal.line)}: {refusal.problem} (EPANET error {refusal.code}). "
            + _FIXES.get(refusal.code, "Correct the value.")
            for refusal in fatal[:_MOST_SHOWN]
        ]
        more = [f"And {len(fatal) - _MOST_SHOWN} more."] if len(fatal) > _MOST_SHOWN else []
        raise InputError("\n".join(problems + more))
    for refusal in refusals:
        notes.add(refusal.line, f"ignored, as it does not affect pressures: {refusal.problem}.", "refused")
    refused = {refusal.line for refusal in refusals}
    return open_model([statement for statement in statements if statement.line not in refused], ids, notes)


def _opened(inp: bytes) -> Project:
    project = Project(inp)
    with epanet_messages(project) as report:
        try:
            project.call("openH")  # Only now does EPANET check tanks, pumps and curves.
        except EpanetError as error:
            raise EpanetError(error.code, "\n".join(report)) from None
    project.call("closeH")
    return project


def _refusals(report: str, statements: list[Statement], ids: Ids) -> Iterator[_Refusal]:
    """EPANET follows an error with the line at fault, or ends it with the id."""
    lines: dict[tuple[str, str], list[int]] = {}
    for statement in reversed(statements):
        lines.setdefault((statement.section, " ".join(statement.words)), []).append(statement.line)
    for message, following in pairwise([*report.splitlines(), ""]):
        match = _ERROR.search(message.strip())
        if not match or int(match[1]) in (110, 200):  # These only sum up the others.
            continue
        code, words = int(match[1]), match[2].split()
        last = ids.as_written.get(words[-1], words[-1]) if words else ""
        if code in _ABOUT:
            line = ids.lines[_ABOUT[code]].get(last, 0)
        else:
            same = lines.get((match[3] or "RULES", following.partition(";")[0].strip()))
            line = same.pop() if same else 0
        yield _Refusal(line, code, " ".join([*words[:-1], last]))
