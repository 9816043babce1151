"""Tell a cell of several lines from rows that a stray quote has swallowed."""

import csv
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from jaxbounds.workflow.reading.spelling import key_of, tidy


def _kind(cell: str) -> str:
    key = key_of(tidy(cell.replace('"', "")))
    return "0" if isinstance(key, Decimal) else key


@dataclass
class Judge:
    """A test of whether the lines of a quoted cell are really rows.

    It knows a row by its width, or by used cells like those of the `ordinary` rows.
    """

    delimiter: str
    width: int
    positions: Sequence[int]
    ordinary: list[list[str]]

    @functools.cached_property
    def _known(self) -> dict[int, set[str]]:
        return {
            i: set(map(_kind, {row[i] for row in self.ordinary})) - {""} for i in self.positions
        }

    def _is_rowlike(self, line: str) -> bool:
        cells = line.split(self.delimiter)
        present = [i for i in self.positions if i < len(cells)]
        return bool(present) and all(_kind(cells[i]) in self._known[i] for i in present)

    def swallows_rows(self, lines: list[str], row: list[str]) -> bool:
        """Whether the `lines` that were read as one `row` were meant as several."""
        try:
            list(csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            # The quote never closes, or closes in the middle of a cell.
            return True
        for cell in row:
            later = [line.count(self.delimiter) for line in cell.strip().split("\n")[1:] if line]
            if later and all(count == self.width - 1 for count in later[:-1] or later):
                return True
        first, *middle, last = map(self._is_rowlike, lines)
        return any(middle) or (first and last)
