"""Keeps count of what one sheet of readings lost, and words the warnings."""

from collections.abc import Callable, Sequence

import numpy as np

from mainswatch.arrays import Indices, Mask
from mainswatch.errors import InputError
from mainswatch.tables.options import ReadingSummary
from mainswatch.wording import counted


class Tally:
    """A `row` is a place among the body's rows; a `number` is what the user's editor shows."""

    def __init__(self, place: str, numbers: Indices, summary: ReadingSummary) -> None:
        self.kept = np.ones(len(numbers), bool)
        """The rows not skipped so far. Each row is counted under its first cause only."""
        self._place, self._numbers, self._summary = place, numbers, summary
        self._values: dict[str, tuple[int, str, int]] = {}

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self._place}, row {self._numbers[row]}: {problem}")

    def warn(self, text: str, row: int | None = None) -> None:
        place = self._place if row is None else f"{self._place}, row {self._numbers[row]}"
        self._summary.warnings.append(f"{place}: {text}")

    def skip_numbered(self, numbers: Sequence[int] | Indices, cause: str, detail: str = "") -> None:
        if len(numbers):
            self._summary.skipped_rows[cause] += len(numbers)
            more = f" and {len(numbers) - 1:,} more" * (len(numbers) > 1)
            self._summary.warnings.append(
                f"{self._place}, row {numbers[0]}{more}: skipped for {cause}{detail or '.'}"
            )

    def skip_rows(
        self, rows: Mask, cause: str, cell: Callable[[int], str] | None = None, fix: str = ""
    ) -> None:
        skipped = np.flatnonzero(rows & self.kept)
        self.kept[skipped] = False
        if skipped.size:
            example = f' ("{cell(int(skipped[0])).strip()[:60]}")' if cell else ""
            self.skip_numbered(self._numbers[skipped], cause, f"{example}. {fix}".rstrip())

    def skip_values(self, rows: Mask, cause: str, cell: Callable[[int], str]) -> None:
        """Count one column's values. `finish` then gives one warning for all the columns."""
        skipped = np.flatnonzero(rows)
        if skipped.size:
            row, example, count = self._values.get(cause) or (int(skipped[0]), cell(int(skipped[0])), 0)
            self._values[cause] = row, example, count + len(skipped)

    def count_empty(self, rows: Mask) -> None:
        self._summary.empty_cells += int(rows.sum())

    def finish(self) -> None:
        for cause, (row, example, count) in self._values.items():
            self._summary.skipped_values[cause] += count
            values = counted(count, "value")
            self.warn(f'skipped {values} for {cause}, such as "{example.strip()[:60]}".', row)
