"""From a model's statements to the ones that EPANET 2.3 is given."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby

from mainswatch.network.inp.grammar import Grammar, Misfit
from mainswatch.network.inp.ids import MAX_ID_BYTES, Ids
from mainswatch.network.inp.statements import LINKS, NODES, Notes, Statement, begins
from mainswatch.network.inp.structure import modernised, without_islands
from mainswatch.network.inp.times import hours

_MOST_MULTIPLIERS = 39  # EPANET reads 40 words of a line
_MULTIPLIERS_A_LINE = 13
_MAY_FOLLOW = {
    "IF": ("RULE",),
    "AND": ("IF", "THEN", "ELSE"),
    "OR": ("IF",),
    "THEN": ("IF",),
    "ELSE": ("THEN",),
    "PRIO": ("THEN", "ELSE"),
    "DISABLED": ("THEN", "ELSE", "PRIO"),
    "RULE": ("", "RULE", "IF", "THEN", "ELSE", "PRIO"),
}
# EPANET must meet a node before its links, and a link before its controls. Options stay among the links,
# because a pipe's default sizes depend on the units read so far.
_PHASE = {"TITLE": 0, **dict.fromkeys(NODES, 1), **dict.fromkeys((*LINKS, "OPTIONS"), 2)}
METRIC_FLOWS = ("LPS", "LPM", "MLD", "CMH", "CMD", "CMS", "SI")


def repair(statements: list[Statement], notes: Notes) -> tuple[list[Statement], Ids]:
    """Return statements that EPANET can read without harm, and the ids that they use."""
    statements = list(modernised(statements, notes))
    ids = Ids(statements, notes)
    _note_aliases(ids, notes)
    speller = _Speller(ids, notes)
    spelt = [line for statement in statements for line in speller.spell(statement)]
    speller.grammar.refuse_doubtful_commas()
    spelt = without_islands(spelt, ids.as_written, notes)
    _refuse_short_curves(spelt, notes)
    _note_units(spelt, notes)
    spelt.extend(_rule_step(spelt))
    return sorted(spelt, key=lambda statement: _PHASE.get(statement.section, 3)), ids


def to_inp(statements: list[Statement]) -> bytes:
    lines = []
    for section, members in groupby(statements, lambda statement: statement.section):
        lines.append(f"[{section}]")
        lines.extend(" ".join(s.words) + (f" ;{s.comment}" if s.comment else "") for s in members)
    return "\n".join([*lines, "[END]", ""]).encode()


def setting(statements: list[Statement], section: str, *key: str) -> str | None:
    """Return the last value that the repaired statements give to an option or a time."""
    found = [s.words[len(key)] for s in statements if s.section == section and tuple(s.words[:-1]) == key]
    return found[-1] if found else None


def node_section(node: Statement) -> str:
    """EPANET tells a tank from a reservoir by its diameter, whichever section it is in."""
    if node.section == "JUNCTIONS":
        return node.section
    return "TANKS" if len(node.words) > 5 and float(node.words[5]) else "RESERVOIRS"


class _Speller:
    """Spells statements in the file's order, which matters within a rule."""

    def __init__(self, ids: Ids, notes: Notes) -> None:
        self.grammar = Grammar(ids, notes)
        self._notes = notes
        self._clause = ""
        self._special = {
            "TITLE": self._title,
            "PUMPS": self._pump,
            "PATTERNS": self._pattern,
            "CONTROLS": self._control,
            "RULES": self._rule,
            "TIMES": self._time,
        }

    def spell(self, statement: Statement) -> list[Statement]:
        line, section, words = statement.line, statement.section, statement.words
        try:
            if section in self._special:
                return [Statement(line, section, words) for words in self._special[section](words, line)]
            words = self.grammar.fit(section, words, line)
        except Misfit as misfit:
            self._ignore_or_refuse(statement, misfit)
            return []
        if section == "PIPES" and len(words) < 6:
            self._notes.add(
                line, "a pipe lacks its length, diameter or roughness, so EPANET's default holds."
            )
        category = statement.comment.strip()[:MAX_ID_BYTES] if section == "DEMANDS" else ""
        return [Statement(line, section, words, category)]

    def _ignore_or_refuse(self, statement: Statement, misfit: Misfit) -> None:
        line, section, text = statement.line, statement.section, " ".join(statement.words)[:60]
        if statement.dispensable:
            self._notes.add(
                line, f"ignored in [{section}], which does not affect pressures: {misfit}", section
            )
        elif section in ("OPTIONS", "TIMES") and misfit.fitted <= 0:
            self._notes.add(
                line, f'"{text}" was ignored: it is none of the [{section}] that Mainswatch uses.'
            )
        elif section == "OPTIONS" and misfit.short:
            self._notes.add(line, f'"{text}" has no value and was ignored, as EPANET ignores it.')
        elif section == "STATUS" and len(statement.words) == 2 and statement.words[1].upper() == "ACTIVE":
            self._notes.add(line, "the status ACTIVE was ignored: a valve is active unless opened or closed.")
        else:
            raise self._notes.error(line, f"in [{section}], {self.grammar.explain(misfit)}") from None

    def _title(self, words: list[str], line: int) -> Iterator[list[str]]:
        if title := re.sub(r'^[\s\["]+', "", words[0]).replace('"', "'")[:79].rstrip():
            yield [title]

    def _pump(self, words: list[str], line: int) -> Iterator[list[str]]:
        spelt = self.grammar.fit("PUMPS", words, line)
        pairs = [
            self.grammar.fit("PUMP PROPERTY", words[k : k + 2], line) for k in range(3, len(words) - 1, 2)
        ]
        yield spelt + [word for pair in {pair[0]: pair[1] for pair in pairs}.items() for word in pair]

    def _pattern(self, words: list[str], line: int) -> Iterator[list[str]]:
        name, *multipliers = self.grammar.fit("PATTERNS", words, line)
        if len(words) - 1 > _MOST_MULTIPLIERS:
            self._notes.add(
                line,
                f"only the first {_MOST_MULTIPLIERS} multipliers of a line count, as in EPANET. "
                "Split the line to use them all.",
            )
        for start in range(0, len(multipliers), _MULTIPLIERS_A_LINE):
            yield [name, *multipliers[start : start + _MULTIPLIERS_A_LINE]]

    def _control(self, words: list[str], line: int) -> Iterator[list[str]]:
        disabled = begins(words[-1], "DISABLED")
        yield self.grammar.fit("CONTROLS", words[: len(words) - disabled], line) + ["DISABLED"] * disabled

    def _rule(self, words: list[str], line: int) -> Iterator[list[str]]:
        clause = next((clause for clause in _MAY_FOLLOW if begins(words[0], clause)), "")
        if self._clause not in _MAY_FOLLOW.get(clause, ()):
            raise Misfit(f'"{words[0][:60]}" is out of place. A rule goes RULE, IF, THEN, ELSE, PRIORITY.')
        if clause not in ("AND", "OR", "DISABLED"):
            self._clause = clause
        if clause in ("RULE", "PRIO", "DISABLED"):
            yield self.grammar.fit("RULE", [clause, " ".join(words[1:])] if clause == "RULE" else words, line)
        elif self._clause == "IF":
            if len(words) == 6 and begins(words[1], "SYSTEM") and begins(words[2], "DEMAND"):
                words = [*words[:4], words[5]]  # EPANET takes the last word as the value
            yield self.grammar.fit("RULE CONDITION", words, line)
        else:
            yield self.grammar.fit("RULE ACTION", words, line)

    def _time(self, words: list[str], line: int) -> Iterator[list[str]]:
        # EPANET reads a key from the start of the line and a time from its end, and skips what is between.
        starts = [k for k, word in enumerate(words) if k and word[:1] in "0123456789.+-"]
        if starts:
            key = [words[0], words[1]][: 1 if begins(words[0], "DURA") else 2]
            words = key + words[starts[-1] :]
        yield self.grammar.fit("TIMES", words, line)


def _note_aliases(ids: Ids, notes: Notes) -> None:
    for lines in ids.lines.values():
        for name, line in lines.items():
            if len(name.encode()) > MAX_ID_BYTES:
                text = f'the id "{name[:80]}" is too long for EPANET itself. Mainswatch keeps it as written.'
                notes.add(line, text, "long id")


def _refuse_short_curves(statements: list[Statement], notes: Notes) -> None:
    """EPANET interpolates in these curves without checking that they have two points."""
    points = Counter(statement.words[0] for statement in statements if statement.section == "CURVES")
    for statement in statements:
        words = statement.words
        if statement.section in NODES and len(words) > 7:
            curve = words[7]
        elif statement.section == "VALVES" and words[4] == "GPV":
            curve = words[5]
        else:
            continue
        if points[curve] == 1:
            raise notes.error(statement.line, f'curve "{curve}" has one point, and needs two here. Add one.')


def _note_units(statements: list[Statement], notes: Notes) -> None:
    flow, pressure = setting(statements, "OPTIONS", "UNITS"), setting(statements, "OPTIONS", "PRESSURE")
    if flow is None:
        notes.add(0, "no UNITS in [OPTIONS], so flows are in GPM and lengths in feet, as in EPANET.")
    if pressure in (("PSI",) if flow in METRIC_FLOWS else ("METERS", "KPA")):
        notes.add(
            0, f"pressures are in {pressure}, as in EPANET 2.3; 2.2 ignores that with these flow units."
        )


def _rule_step(statements: list[Statement]) -> Iterator[Statement]:
    """EPANET divides by the rule step, by default a tenth of the shortest step in whole seconds."""

    def seconds(key: str) -> int:
        return int(3600 * hours(setting(statements, "TIMES", key, "TIMESTEP") or "0") + 0.5)

    if not seconds("RULE") and any(0 < seconds(key) < 10 for key in ("HYDRAULIC", "PATTERN", "REPORT")):
        yield Statement(0, "TIMES", ["RULE", "TIMESTEP", "1 SEC"])
