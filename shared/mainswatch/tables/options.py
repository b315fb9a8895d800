"""What a readings file may leave open, and what reading it came to."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal
from zoneinfo import ZoneInfo

from mainswatch.encodings import require_encoding
from mainswatch.errors import InputError
from mainswatch.wording import counted


@dataclass(frozen=True)
class ReadingOptions:
    """None means: tell it from the file, and refuse if the file allows both."""

    timezone: str = "UTC"
    """The zone of times that carry none."""
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    time_column: str | None = None
    good_quality: tuple[str, ...] = ()
    """The quality flags that mark a usable reading, in place of the usual ones."""
    encoding: str | None = None
    """The code page of files that are not in Unicode. None guesses it, with a warning."""

    def __post_init__(self) -> None:
        require_encoding(self.encoding)
        try:
            ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f'"{self.timezone}" is not a time zone. Give --timezone a name such as Europe/Rome or UTC.'
            ) from None


@dataclass
class ReadingSummary:
    """How much was read, how much was not, and why."""

    rows: int = 0
    """Rows under the headers, skipped ones included."""
    readings: int = 0
    empty_cells: int = 0
    skipped_rows: Counter[str] = field(default_factory=Counter)
    """By cause."""
    skipped_values: Counter[str] = field(default_factory=Counter)
    """By cause, in the rows that were not skipped."""
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return (
            f"Read {counted(self.readings, 'reading')} from {counted(self.rows, 'row')}; skipped "
            f"{counted(self.skipped_rows.total(), 'row')}, {counted(self.skipped_values.total(), 'value')} "
            f"and {counted(self.empty_cells, 'empty cell')}."
        )
