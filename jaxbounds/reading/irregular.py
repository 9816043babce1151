"""Blocks of a text file with short or long rows, repeated headers, or cells of several lines."""

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TextIO

SHORT = "Rows with fewer cells than the header, taken to end in blanks"
REPEATED = "Repeats of the header, skipped"


@dataclass
class Parser:
    """Reads with the `csv` module, and counts what is odd in `oddities`."""

    header: list[str]
    delimiter: str
    positions: Sequence[int]
    oddities: Counter[str]

    def _swallows_rows(self, row: list[str]) -> bool:
        """Whether a cell of several lines is really whole rows after a stray quote."""
        for cell in row:
            later = [line.count(self.delimiter) for line in re.split(r"\n+", cell.strip())[1:]]
            if later and all(count == len(self.header) - 1 for count in later[:-1] or later):
                return True
        return False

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
        count, used, rows = len(lines), 0, []

        def supply() -> Iterator[str]:
            yield from lines[:count]
            for line in iter(rest.readline, ""):
                lines.append(line)
                yield line

        reader = csv.reader(supply(), delimiter=self.delimiter, skipinitialspace=True)
        with self._errors(lambda: above + used + 1):
            while used < count:
                row = next(reader)
                if reader.line_num > used + 1 and self._swallows_rows(row):
                    raise ValueError(
                        f"line {above + used + 1} opens a quote that is not closed on that line"
                    )
                used = reader.line_num
                if fitted := self._fitted(row, above + used):
                    rows.append(fitted)
        return [[row[i] or None for row in rows] for i in self.positions], used

    @contextlib.contextmanager
    def _errors(self, line: Callable[[], int]) -> Iterator[None]:
        try:
            yield
        except csv.Error as error:
            raise ValueError(
                f"line {line()} cannot be read ({error}); is a quote left open?"
            ) from None
