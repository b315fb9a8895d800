"""Fits a line to its section's layouts, and spells it as EPANET reads it.

EPANET's parser trusts its input: a missing word, a word too long or a time in four parts overruns its
memory. So no word reaches it unless it has been understood here.
"""

import difflib
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from mainswatch.network.inp.ids import Ids
from mainswatch.network.inp.layouts import LAYOUTS
from mainswatch.network.inp.statements import Notes
from mainswatch.network.inp.times import MAX_YEARS, spell_time

MAX_TRIALS = 10_000
_PLAIN = re.compile(r"[+-]?(?:\d{1,12}(?:\.\d{0,20})?|\.\d{1,20})", re.ASCII).fullmatch
NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII).fullmatch
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}").fullmatch
_LARGEST = 1e30
_DEFINED_IN = {
    "node": "[JUNCTIONS], [RESERVOIRS] or [TANKS]",
    "link": "[PIPES], [PUMPS] or [VALVES]",
    "pattern": "[PATTERNS]",
    "curve": "[CURVES]",
}


class Misfit(Exception):
    """A line does not fit. `fitted` words did, and `short` says that it ends too soon."""

    def __init__(
        self, problem: str, *, short: bool = False, undefined: tuple[str, str] | None = None
    ) -> None:
        super().__init__(problem)
        self.fitted, self.short, self.undefined = -1, short, undefined


@dataclass(frozen=True)
class _Layout:
    names: list[str]
    fields: list[Callable[[str], str]]
    required: int
    closed: bool


class _Remembered(dict[str, str]):
    """A field that looks up the words which it passed unchanged before. That is most words of a model."""

    def __init__(self, field: Callable[[str], str]) -> None:
        self._field = field

    def __missing__(self, word: str) -> str:
        spelt = self._field(word)
        if spelt == word:
            self[word] = word
        return spelt


class Grammar:
    def __init__(self, ids: Ids, notes: Notes) -> None:
        self._ids, self._notes, self._line = ids, notes, 0
        self._fields: dict[str, Callable[[str], str]] = {}
        self._layouts = {name: [self._layout(text) for text in texts] for name, texts in LAYOUTS.items()}
        self._doubtful_comma: tuple[int, str] | None = None
        self._decimal_comma = False

    def fit(self, section: str, words: list[str], line: int) -> list[str]:
        """Return the words as EPANET should read them, or raise the `Misfit` of the nearest layout."""
        self._line = line
        misfits = []
        for layout in self._layouts[section]:
            try:
                return _fit(layout, words)
            except Misfit as misfit:
                misfits.append(misfit)
        raise max(misfits, key=lambda misfit: misfit.fitted)

    def explain(self, misfit: Misfit) -> str:
        if not misfit.undefined:
            return str(misfit)
        kind, word = misfit.undefined
        names = self._ids.lines[kind]
        near = [name for name in names if name.casefold() == word.casefold()]
        near = near or difflib.get_close_matches(word[:60], names, n=1, cutoff=0.8)
        return f"{misfit} " + (f'Did you mean "{near[0]}"?' if near else f"Add it to {_DEFINED_IN[kind]}.")

    def refuse_doubtful_commas(self) -> None:
        """Once every line is read, `1,500` must have had company that shows the comma to be decimal."""
        if self._doubtful_comma and not self._decimal_comma:
            line, word = self._doubtful_comma
            fixes = f"{word.replace(',', '.')} or {word.replace(',', '')}"
            raise self._notes.error(line, f'the comma in "{word}" could be read two ways. Write {fixes}.')

    def _layout(self, text: str) -> _Layout:
        names = [name for name in text.split() if name not in ("/", "$")]
        required = text.split().index("/") if " / " in text else len(names)
        for name in set(names) - set(self._fields):
            self._fields[name] = _Remembered(self._field(name)).__getitem__
        return _Layout(names, [self._fields[name] for name in names], required, text.endswith("$"))

    def _field(self, name: str) -> Callable[[str], str]:
        if name.startswith("~"):
            return lambda _: name[1:]
        if name in _DEFINED_IN:
            return partial(self._id, name)
        if name.islower() and "|" not in name:
            special = {"name": self._ids.alias, "time": self._time, "count": self._count}
            return special.get(name) or partial(self._number, name)
        choices = name.split("|")
        otherwise = self._field(choices.pop()) if choices[-1].islower() else None
        keywords = [(re.sub("[a-z]", "", choice), choice.upper()) for choice in choices]
        return partial(_keyword, keywords, otherwise)

    def _id(self, kind: str, word: str) -> str:
        if word not in self._ids.lines[kind]:
            raise Misfit(f'{kind} "{word[:60]}" is not defined.', undefined=(kind, word))
        return self._ids.for_epanet[word]

    def _number(self, name: str, word: str) -> str:
        if _PLAIN(word):
            return word
        number = word.replace(",", ".").replace("−", "-").replace("–", "-")
        if not NUMBER(number) or abs(float(number)) > _LARGEST:
            raise Misfit(f'the {name} is "{word[:60]}", which is not a usable number. Write it as in 12.5.')
        if _MAYBE_THOUSANDS(word):
            self._doubtful_comma = self._doubtful_comma or (self._line, word)
        elif "," in word:
            self._decimal_comma = True
        if number != word:
            kind = "decimal comma" if "," in word else "typographic minus"
            self._notes.add(
                self._line, f'"{word[:60]}" has a {kind}, and was read as {float(number):g}.', kind
            )
        return repr(float(number))

    def _count(self, word: str) -> str:
        count = max(0, int(float(self._number("count", word))))
        if count > MAX_TRIALS:
            self._notes.add(self._line, f"a count of trials was lowered to {MAX_TRIALS}.")
        return str(min(count, MAX_TRIALS))

    def _time(self, text: str) -> str:
        time = spell_time(text)
        if time is None:
            raise Misfit(
                f'"{text[:60]}" is not a time of up to {MAX_YEARS} years. '
                "Write it as in 1:30, 90 MIN or 1:30 PM."
            )
        if not re.fullmatch(r"[\d.:E+-]+(?: (?:AM|PM).*)?|[\d.E+-]+ (?:SEC|MIN|HOU|DAY).*", text.upper()):
            self._notes.add(self._line, f'the time "{text[:60]}" was read as {time}.', "time")
        return time


def _fit(layout: _Layout, words: list[str]) -> list[str]:
    size = len(layout.fields)
    if layout.names[-1] == "time" and len(words) > size:
        words = [*words[: size - 1], " ".join(words[size - 1 : size + 1])]
    if layout.closed and len(words) > size:
        raise Misfit("the line has too many words. Start a comment with a semicolon.")
    fitted: list[str] = []
    try:
        fitted.extend(map(operator.call, layout.fields, words))  # keeps the words before a misfit
        if len(words) < layout.required:
            missing = layout.names[len(words)].strip("~").replace("|", " or ")
            raise Misfit(f"the line ends too soon. Add the {missing.lower()}.", short=True)
    except Misfit as misfit:
        misfit.fitted = len(fitted)
        raise
    return fitted


def _keyword(keywords: list[tuple[str, str]], otherwise: Callable[[str], str] | None, word: str) -> str:
    capitals = word.upper() or "*"
    for prefix, keyword in keywords:
        if capitals.startswith(prefix):
            return keyword
    if otherwise:
        return otherwise(word)
    choices = ", ".join(keyword for _, keyword in keywords)
    raise Misfit(f'EPANET does not know "{word[:60]}" in this place. Use a word such as {choices}.')
