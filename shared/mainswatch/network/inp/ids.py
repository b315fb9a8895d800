"""The ids that a model defines, and what EPANET is told for those that it cannot hold."""

import re
from collections.abc import Iterable

from mainswatch.network.inp.statements import LINKS, NODES, Notes, Statement

MAX_ID_BYTES = 31
_UNSAFE = re.compile(r'\s|^["\[*]')
_DEFINES = {**dict.fromkeys(NODES, "node"), **dict.fromkeys(LINKS, "link")}
_LISTS = {"PATTERNS": "pattern", "CURVES": "curve"}


class Ids:
    def __init__(self, statements: Iterable[Statement], notes: Notes) -> None:
        self.lines: dict[str, dict[str, int]] = {"node": {}, "link": {}, "pattern": {}, "curve": {}}
        """For each kind of thing, the line that defines each id."""
        for statement in statements:
            name, line = statement.words[0], statement.line
            if kind := _DEFINES.get(statement.section):
                if (first := self.lines[kind].setdefault(name, line)) != line:
                    raise notes.error(line, f'{kind} "{name}" is also defined on line {first}. Rename one.')
            elif kind := _LISTS.get(statement.section):
                self.lines[kind].setdefault(name, line)
        names = [name for lines in self.lines.values() for name in lines]
        self.for_epanet = {name: name for name in names if _fits(name)}
        self.as_written = dict(self.for_epanet)
        for name in [name for name in names if name not in self.for_epanet]:
            self.alias(name)

    def alias(self, name: str) -> str:
        """Return the id itself if EPANET can hold it, and otherwise a short one that no other has."""
        if name not in self.for_epanet:
            alias, serial = _UNSAFE.sub("_", name), len(self.as_written)
            stem = alias.encode()[: MAX_ID_BYTES - 9].decode(errors="ignore")
            while not _fits(alias) or alias in self.as_written:
                alias, serial = f"{stem}~{serial}", serial + 1
            self.for_epanet[name], self.as_written[alias] = alias, name
        return self.for_epanet[name]


def _fits(name: str) -> bool:
    return 0 < len(name.encode()) <= MAX_ID_BYTES and not _UNSAFE.search(name)
