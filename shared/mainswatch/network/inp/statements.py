"""A model's text as statements: the words of each line, with its section and its number."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass

from mainswatch.errors import InputError

NODES = ("JUNCTIONS", "RESERVOIRS", "TANKS")  # in the order of NodeKind
LINKS = ("PIPES", "PUMPS", "VALVES")
HYDRAULIC = (
    *NODES,
    *LINKS,
    *(
        "DEMANDS",
        "EMITTERS",
        "LEAKAGE",
        "STATUS",
        "PATTERNS",
        "CURVES",
        "CONTROLS",
        "RULES",
        "TIMES",
        "OPTIONS",
    ),
)
DISPENSABLE = ("QUALITY", "SOURCES", "REACTIONS", "MIXING", "ENERGY", "TAGS", "COORDINATES", "VERTICES")
"""Sections with no effect on pressures, in which a bad line is no reason to refuse the model."""
_UNUSED = ("REPORT", "LABELS", "BACKDROP", "ROUGHNESS")
_SECTIONS = ("TITLE", *HYDRAULIC, *DISPENSABLE, *_UNUSED, "END")

_INVISIBLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\u200b\u2060\ufeff]")
_WORD = re.compile(r'"([^"]*)"?|“([^”]*)”|(\S+)')
_EPANET_WORD = re.compile(_WORD.pattern, re.ASCII)
ODD_SPACE = re.compile(r"[^\S \t\r\n]")
_HEADING = re.compile(r"\[\s*([^\]]*)")


@dataclass(slots=True)
class Statement:
    line: int
    section: str
    words: list[str]
    comment: str = ""

    @property
    def dispensable(self) -> bool:
        return self.section in DISPENSABLE or (self.section == "OPTIONS" and begins(self.words[0], "QUAL"))


class Notes:
    """What was ignored or repaired in one file. Many lines with the same fault make one warning."""

    def __init__(self, file: str, remarks: Iterable[str] = ()) -> None:
        self.file = file
        self._first: dict[str, str] = {}
        self._lines: dict[str, set[int]] = {}
        for remark in remarks:
            self.add(0, remark)

    def add(self, line: int, text: str, kind: str = "") -> None:
        """Note something about a line, or about the whole file if `line` is 0."""
        self._first.setdefault(kind or text, text)
        self._lines.setdefault(kind or text, set()).add(line)

    def place(self, line: int) -> str:
        return f"{self.file}, line {line}" if line else self.file

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.place(line)}: {problem}")

    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"{self.place(min(lines))}{f' and {len(lines) - 1} more' * (len(lines) > 1)}: {self._first[kind]}"
            for kind, lines in sorted(self._lines.items(), key=lambda item: min(item[1]))
        )


def begins(word: str, prefix: str) -> bool:
    """EPANET knows a keyword by its first letters, in either case."""
    return word.upper().startswith(prefix)


def read_statements(text: str, notes: Notes, odd_spaces_separate: bool = True) -> list[Statement]:
    """Return the statements that matter, in the file's order. A title's line is one word."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if stray := _INVISIBLE.search(text):
        notes.add(text.count("\n", 0, stray.start()) + 1, "invisible control characters were ignored.")
        text = _INVISIBLE.sub("", text)
    statements = []
    section, ignored = "", "text before the first section was ignored."
    for number, line in enumerate(text.split("\n"), 1):
        data, _, comment = line.partition(";")
        if '"' in data or not data.isascii():
            words = _words(data, odd_spaces_separate)
            if odd_spaces_separate and section in HYDRAULIC and ODD_SPACE.search(data):
                notes.add(number, "no-break or other unusual spaces were read as spaces.")
        else:
            words = data.split()
        if not words:
            continue
        if words[0].startswith("[") and section != "END" and (section != "TITLE" or _is_heading(data)):
            section, ignored = _section(data, number, notes)
        elif ignored:
            notes.add(number, ignored)
        elif section not in _UNUSED:
            statements.append(Statement(number, section, [line] if section == "TITLE" else words, comment))
    return statements


def _words(data: str, odd_spaces_separate: bool) -> list[str]:
    words = ["".join(parts) for parts in (_WORD if odd_spaces_separate else _EPANET_WORD).findall(data)]
    while words and not words[-1]:  # as when a spreadsheet has put a comment in quotation marks
        words.pop()
    return words


def _is_heading(data: str) -> bool:
    return data.rstrip().endswith("]") or data.split()[0].strip("[]").upper() in _SECTIONS


def _section(data: str, line: int, notes: Notes) -> tuple[str, str]:
    """Return the section that a heading opens, and why its lines are ignored, if they are."""
    name = _HEADING.findall(data)[0].strip().upper()[:60]
    if name == "END":
        return name, "text after [END] was ignored, as EPANET ignores it."
    if name in _SECTIONS:
        return name, ""
    for section in _SECTIONS:
        if len(name) >= 4 and section.startswith(name):
            notes.add(line, f"[{name}] was read as [{section}].")
            return section, ""
    near = difflib.get_close_matches(name, HYDRAULIC, n=1, cutoff=0.8)
    hint = f" If it means [{near[0]}], correct it." if near else ""
    return "", f"[{name}] is not a section of EPANET's, and was ignored.{hint}"
