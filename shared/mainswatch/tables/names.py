"""Which sensor, node or link a heading or a cell names."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import cached_property

from mainswatch.errors import InputError
from mainswatch.network.sensor_kinds import quantity_of
from mainswatch.network.sensors import Sensor
from mainswatch.tables.rows import clean
from mainswatch.tables.units import is_common_unit
from mainswatch.wording import unknown

_BRACKETED = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")
_LAST_WORD = re.compile(r"(.+)[\s_.,:]+(\S+)")


def loosely(name: str) -> str:
    """Undo what spreadsheets do to ids: they change the case, and turn 007 into 7 or 7.0."""
    name = unicodedata.normalize("NFKC", name)
    whole = name.removesuffix(".0")
    return whole.lstrip("0") if whole.isdecimal() else " ".join(name.casefold().split())


class Ids:
    """A model's ids of one kind. A loose spelling will do, if it fits one of them only."""

    def __init__(self, kind: str, ids: Collection[str]) -> None:
        self._kind, self._ids = kind, dict.fromkeys(ids)

    @cached_property
    def _alike(self) -> defaultdict[str, list[str]]:
        alike = defaultdict(list)
        for name in self._ids:
            alike[loosely(name)].append(name)
        return alike

    def find(self, name: str) -> str:
        matches = [name] if name in self._ids else self._alike[loosely(name)]
        if len(matches) != 1:
            raise InputError(unknown(self._kind, name, matches or self._ids))
        return matches[0]


class SensorNames:
    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self.sensors = sensors
        self._spellings: list[tuple[Callable[[str], str], dict[str, int]]] = []
        for spelling in (str, loosely, lambda name: re.sub(r"[\s_-]", "_", name.casefold())):
            names = [spelling(sensor.id) for sensor in sensors]
            uses = Counter(names)
            self._spellings.append((spelling, {name: k for k, name in enumerate(names) if uses[name] == 1}))

    def find(self, cell: str) -> int | None:
        """Return the sensor's place in the list. A loose spelling counts if it fits one sensor only."""
        name = clean(cell)
        found = (places.get(spelling(name)) for spelling, places in self._spellings if name)
        return next((place for place in found if place is not None), None)

    def find_with_unit(self, cell: str) -> tuple[int, str] | None:
        """Read a heading such as `P1`, `P1 (bar)` or `P1.Value`, and return the sensor and the unit."""
        if (place := self.find(cell)) is not None:
            return place, ""
        for pattern in (_BRACKETED, _LAST_WORD):
            match = pattern.fullmatch(clean(cell)[:200])
            if match and (place := self.find(match[1])) is not None:
                sensor, suffix = self.sensors[place], match[2].strip()
                if self.is_unit(suffix, place):
                    return place, suffix
                remarks = "value", "pv", sensor.kind, quantity_of(sensor).name, sensor.unit.casefold()
                if suffix.casefold() in remarks:
                    return place, ""
        return None

    def is_unit(self, text: str, place: int | None) -> bool:
        """Say whether text is a usual unit, or one of this sensor's. A number or a dash is neither."""
        if place is None or text.isdecimal() or text == "-":
            return is_common_unit(text)
        return is_common_unit(text) or bool(quantity_of(self.sensors[place]).common_to_si(text))

    def is_word(self, text: str, place: int) -> bool:
        """Say whether this sensor may report the text in place of a number."""
        return quantity_of(self.sensors[place]).value_of(text) is not None
