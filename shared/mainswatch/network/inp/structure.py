"""Repairs that concern more than one line: outdated forms, and parts that no water can reach."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

from mainswatch.network.inp.grammar import NUMBER
from mainswatch.network.inp.statements import LINKS, NODES, Notes, Statement, begins
from mainswatch.wording import counted, listed

_Node = TypeVar("_Node")
_ABOUT_ONE_NODE = (*NODES, "DEMANDS", "EMITTERS", "QUALITY", "SOURCES", "COORDINATES")
_ABOUT_ONE_LINK = (*LINKS, "STATUS", "LEAKAGE", "VERTICES")
_FEWEST_WORDS = {"PIPES": 3, "PUMPS": 3, "VALVES": 5}


def modernised(statements: list[Statement], notes: Notes) -> Iterator[Statement]:
    """Rewrite the forms left over from older EPANETs, and drop the links that EPANET skips."""
    nodes = {statement.words[0] for statement in statements if statement.section in NODES}
    for statement in statements:
        line, section, words = statement.line, statement.section, statement.words
        if len(words) < _FEWEST_WORDS.get(section, 0):
            notes.add(line, f"an incomplete line in [{section}] was ignored, as EPANET ignores it.")
        elif section == "PUMPS" and len(words) > 3 and NUMBER(words[3]):
            notes.add(line, "a pump in EPANET 1's form was rewritten.")
            yield from _old_pump(statement, notes)
        elif section == "DEMANDS" and words[0] not in nodes and begins(words[0], "MULT"):
            notes.add(line, "MULTIPLY was read as the option DEMAND MULTIPLIER.")
            yield Statement(line, "OPTIONS", ["DEMAND", "MULTIPLIER", *words[1:]])
        elif section == "STATUS" and len(words) > 2:
            yield from _status_range(statement, statements, notes)
        else:
            yield statement


def _status_range(status: Statement, statements: list[Statement], notes: Notes) -> Iterator[Statement]:
    """Spell out `FIRST LAST STATUS`, as EPANET would compare the ids that it is given, not the user's."""
    first, last, value = status.words[0], status.words[1], status.words[-1]
    numbered = _leading_number(first) > 0 and _leading_number(last) > 0
    notes.add(status.line, f'three words in [STATUS] set every link from "{first}" to "{last}".', "range")
    for link in (statement for statement in statements if statement.section in LINKS):
        name, rest = link.words[0], " ".join(link.words[3:]).upper().split()
        fixed = "CV" in rest[3:] if link.section == "PIPES" else "GPV" in rest and not value.isalpha()
        within = first <= name <= last
        if numbered:
            within = _leading_number(first) <= _leading_number(name) <= _leading_number(last)
        if within and not fixed:
            yield Statement(status.line, "STATUS", [name, value])


def _leading_number(name: str) -> int:
    return int(re.findall(r"^[0-9]{0,18}", name)[0] or 0)


def _old_pump(pump: Statement, notes: Notes) -> Iterator[Statement]:
    """The numbers are a power; a design head and flow; or a shut-off head and two heads and flows."""
    link, numbers = pump.words[:3], pump.words[3:]
    if len(numbers) == 1:
        yield Statement(pump.line, "PUMPS", [*link, "POWER", *numbers])
        return
    if len(numbers) in (3, 4):
        raise notes.error(pump.line, "a pump takes 1, 2 or 5 numbers. Give it HEAD and a curve instead.")
    heads_and_flows = numbers if len(numbers) == 2 else [numbers[0], "0", *numbers[1:5]]
    curve = f"curve of {link[0]}"
    yield Statement(pump.line, "PUMPS", [*link, "HEAD", curve])
    for head, flow in zip(heads_and_flows[::2], heads_and_flows[1::2], strict=True):
        yield Statement(pump.line, "CURVES", [curve, flow, head])


def without_islands(
    statements: list[Statement], as_written: Mapping[str, str], notes: Notes
) -> list[Statement]:
    """Leave out the junctions with no path to a reservoir or tank: they make the equations singular."""
    nodes = [statement for statement in statements if statement.section in NODES]
    links = [statement.words for statement in statements if statement.section in LINKS]
    sources = [node.words[0] for node in nodes if node.section != "JUNCTIONS"]
    if not nodes:
        raise notes.error(0, "not an EPANET model: it has no [JUNCTIONS]. Give an .inp file.")
    if not sources:
        raise notes.error(0, "the model has no reservoir or tank. Add one, or check that the file is whole.")
    fed = reachable(sources, [(link[1], link[2]) for link in links])
    cut_off = {node.words[0]: node.line for node in nodes if node.words[0] not in fed}
    if len(cut_off) + len(sources) == len(nodes):
        raise notes.error(
            0,
            "no link joins a junction to a reservoir or tank. Check that the file is whole and has [PIPES].",
        )
    if not cut_off:
        return statements
    lost_links = {link[0] for link in links if link[1] in cut_off}
    junctions = listed("junction", [as_written[node] for node in cut_off])
    notes.add(
        min(cut_off.values()),
        f"left out {junctions} and {counted(len(lost_links), 'link')}: cut off, not connected to any "
        "reservoir or tank, which EPANET cannot solve. Add the missing pipe.",
    )
    lost = {section: set(cut_off) for section in _ABOUT_ONE_NODE} | dict.fromkeys(_ABOUT_ONE_LINK, lost_links)
    return [
        statement for statement in statements if statement.words[0] not in lost.get(statement.section, ())
    ]


def reachable(sources: Iterable[_Node], links: Iterable[Sequence[_Node]]) -> set[_Node]:
    neighbours = defaultdict(list)
    for start, end in links:
        neighbours[start].append(end)
        neighbours[end].append(start)
    reached = set(sources)
    frontier = list(reached)
    while frontier:
        for node in neighbours[frontier.pop()]:
            if node not in reached:
                reached.add(node)
                frontier.append(node)
    return reached
