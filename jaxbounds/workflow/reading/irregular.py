"""Blocks of a text file with short or long rows, repeated headers, or cells of several lines."""

import contextlib
import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TextIO

from jaxbounds.workflow.reading.quotes import Judge

MAX_CELL = 1 << 26
SHORT = "Rows with fewer cells than the header, taken to end in blanks"
JOINED = "Rows with a quoted cell of several lines"
REPEATED = "Repeats of the header, skipped"


@contextlib.contextmanager
def long_cells() -> Iterator[None]:
    """Lift the `csv` module's limit on a cell, which is one setting for the whole process."""
    before = csv.field_size_limit(MAX_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(before)


@dataclass
class Parser:
    """Reads with the `csv` module, and counts what is odd in `oddities`."""

    header: list[str]
    delimiter: str
    positions: Sequence[int]
    oddities: Counter[str]

    def _fitted(self, row: list[str], line: int) -> list[str] | None:
        """The row at the header's width, unless it is no row of data."""
        width = len(self.header)
        if len(row) != width:
            if any(map(str.strip, row[width:])):
                raise ValueError(
                    f"line {line} has {len(row)} cells and the header {width}; "
                    f"put quotes around any cell that contains {self.delimiter!r}"
                )
            if not any(map(str.strip, row)):
                return None
            self.oddities[SHORT] += len(row) < width
            row = row + [""] * (width - len(row))
        self.oddities[REPEATED] += row == self.header
        return None if row == self.header else row

    def parse(self, block: str, rest: TextIO, above: int) -> tuple[list[list[str | None]], int]:
        """The wanted cells by column, and the lines used. The last row may run on into `rest`."""
        lines = [line + "\n" for line in block.split("\n")[:-1]]
        count = len(lines)
        used = 0
        rows = []

        def supply() -> Iterator[str]:
            yield from lines[:count]
            for line in iter(rest.readline, ""):
                lines.append(line)
                yield line

        reader = csv.reader(supply(), delimiter=self.delimiter, skipinitialspace=True)
        joined = []
        try:
            with long_cells():
                while used < count:
                    row = next(reader)
                    first = used
                    used = reader.line_num
                    if used > first + 1:
                        joined.append((first, used, row))
                    elif fitted := self._fitted(row, above + used):
                        rows.append(fitted)
        except csv.Error as error:
            raise ValueError(
                f"line {above + used + 1} cannot be read ({error}); is a quote left open?"
            ) from None
        judge = Judge(self.delimiter, len(self.header), self.positions, rows[:])
        for first, last, row in joined:
            with long_cells():
                if judge.swallows_rows(lines[first:last], row):
                    raise ValueError(
                        f"line {above + first + 1} opens a quote that is not closed on that line; "
                        "close it, or write it twice inside a quoted cell"
                    )
            self.oddities[JOINED] += 1
            rows += filter(None, [self._fitted(row, above + last)])
        return [[row[i] or None for row in rows] for i in self.positions], used
