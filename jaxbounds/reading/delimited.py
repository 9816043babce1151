"""Find the header of a text file or a sheet, and check the shape of the rows under it."""

import csv
import itertools
import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

from jaxbounds.reading.header import likeness, locate

HEADER_SEARCH_ROWS = 100


def find_header(
    rows: Iterable[Sequence[object]], wanted: Sequence[str]
) -> tuple[tuple[float, ...], int]:
    """The likeness and position of the first row that is most like the header."""
    best: tuple[tuple[float, ...], int] = ((0, 0, 0), 0)
    for position, row in enumerate(itertools.islice(rows, HEADER_SEARCH_ROWS)):
        if (score := likeness(row, wanted)) > best[0]:
            best = score, position
        if score[0] == len(wanted):
            break
    return best


def _parse(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    try:
        yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        return


def sniff(text: TextIO, wanted: Sequence[str]) -> tuple[str, int]:
    """The delimiter under which the header makes most sense, and the rows above the header."""
    lines = list(itertools.islice(iter(lambda: text.readline(1 << 22), ""), 2 * HEADER_SEARCH_ROWS))
    text.seek(0)
    found = {mark: find_header(_parse(lines, mark), wanted) for mark in ",;\t|"}
    delimiter = max(found, key=lambda mark: found[mark][0])
    if not found[delimiter][0][2]:
        raise ValueError("the file is empty")
    return delimiter, found[delimiter][1]


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Whether a cell of several lines is really whole rows after a stray quote."""
    for cell in row:
        later = [line.count(delimiter) for line in re.split(r"[\r\n]+", cell.strip())[1:]]
        if later and all(count == width - 1 for count in later[:-1] or later):
            return True
    return False


def records(
    text: TextIO, delimiter: str, above: int, wanted: Sequence[str], notes: list[str]
) -> Iterator[tuple[str, ...]]:
    """The wanted cells of each row.

    This uses the `csv` module because pandas, reading some columns or in chunks, lets a row with
    too many cells pass, and the cells after a stray delimiter would land in the wrong columns.
    """
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    line = short = repeated = 0
    try:
        header = next(itertools.islice(reader, above, None))
        pick, width, line = (
            operator.itemgetter(*locate(header, wanted)),
            len(header),
            reader.line_num,
        )
        for row in reader:
            if reader.line_num > line + 1 and _swallows_rows(row, delimiter, width):
                raise ValueError(f"line {line + 1} opens a quote that is not closed on that line")
            line = reader.line_num
            if len(row) != width:
                if any(map(str.strip, row[width:])):
                    raise ValueError(
                        f"line {line} has {len(row)} cells and the header {width}; "
                        f"put quotes around any cell that contains {delimiter!r}"
                    )
                if not any(map(str.strip, row)):
                    continue
                short += len(row) < width
                row += [""] * (width - len(row))
            if row == header:
                repeated += 1
            else:
                yield pick(row)
    except csv.Error as error:
        raise ValueError(
            f"line {line + 1} cannot be read ({error}); is a quote left open?"
        ) from None
    if short:
        notes.append(f"Rows with fewer cells than the header, taken to end in blanks: {short:,}.")
    if repeated:
        notes.append(f"Repeats of the header, skipped: {repeated:,}.")
