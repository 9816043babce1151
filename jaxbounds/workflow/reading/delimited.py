"""Text files with a delimiter between cells.

Arrow parses each block in which every line is one whole row. Any other block goes to
`irregular`, which is slower, and says what is wrong and where.
"""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO, TextIO

import pyarrow as pa
import pyarrow.csv

from jaxbounds.workflow.reading import irregular
from jaxbounds.workflow.reading.column import Column
from jaxbounds.workflow.reading.decoding import as_text
from jaxbounds.workflow.reading.header import HEADER_SEARCH_ROWS, find_header

BLOCK_CHARACTERS = 1 << 22


def _parse(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    try:
        yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        return


def _sniff(text: TextIO, wanted: Sequence[str]) -> tuple[str, list[str], int]:
    """The delimiter under which the header makes most sense, the header, and its last line."""
    lines = list(itertools.islice(iter(lambda: text.readline(1 << 22), ""), 2 * HEADER_SEARCH_ROWS))
    found = {mark: find_header(_parse(lines, mark), wanted) for mark in ",;\t|"}
    delimiter = max(found, key=lambda mark: found[mark][0])
    if not found[delimiter][0][2]:
        raise ValueError("the file is empty")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return delimiter, next(itertools.islice(reader, found[delimiter][1], None)), reader.line_num


class Delimited:
    """The rows under the line that is most like a header with the `wanted` columns."""

    def __init__(self, stream: BinaryIO, wanted: Sequence[str], encoding: str | None) -> None:
        self.decoding_notes: list[str] = []
        self.text = as_text(stream, encoding, self.decoding_notes)
        self.oddities = Counter[str]()
        page = self.text.encoding if self.text.errors == "strict" else "cp1252"
        self.guessed_page = page if self.decoding_notes else None
        try:
            with irregular.long_cells():
                self.delimiter, self.header, self.above = _sniff(self.text, wanted)
        except UnicodeError as error:
            raise self._undecodable(error) from None

    def _undecodable(self, error: UnicodeError) -> ValueError:
        return ValueError(f"the file is not {self.text.encoding} ({error}); give --encoding")

    def close(self) -> None:
        """Release the file."""
        self.text.close()

    @property
    def notes(self) -> list[str]:
        """What was guessed, skipped or filled in."""
        odd = [f"{what}: {count:,}." for what, count in self.oddities.items() if count]
        return [*self.decoding_notes, *odd]

    def _regular(self, block: str, lines: int, positions: Sequence[int]) -> list[Column] | None:
        """The block's columns, if each of its lines is one whole row."""
        if '"' in block and ' "' in block and re.search(f'(?m)(?:^|[{self.delimiter}]) +"', block):
            return None
        names = [str(i) for i in range(len(self.header))]
        used = [names[i] for i in positions]
        # A quote left open on the last line swallows this further row, and so shows.
        content = (block + self.delimiter * (len(names) - 1) + "\n").encode(errors="replace")
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(content),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(content) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(used, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    include_columns=used,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != lines + 1:
            return None
        columns = [Column(c.chunk(0)[:lines], delimiter=self.delimiter) for c in table.columns]
        return None if self._may_repeat_header(block, columns[0], positions[0]) else columns

    def _may_repeat_header(self, block: str, column: Column, position: int) -> bool:
        name = self.header[position]
        return name in block and name in (
            str(v).lstrip(" ") for v in column.cells.unique().to_pylist()
        )

    def chunks(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        """The columns at these positions."""
        self.text.seek(0)
        self.oddities.clear()
        careful = irregular.Parser(self.header, self.delimiter, positions, self.oddities)
        try:
            for _ in range(line := self.above):
                self.text.readline()
            while block := self.text.read(BLOCK_CHARACTERS):
                block += self.text.readline()
                block += "" if block.endswith("\n") else "\n"
                lines = block.count("\n")
                if (columns := self._regular(block, lines, positions)) is None:
                    cells, lines = careful.parse(block, self.text, line)
                    columns = [
                        Column(pa.array(part, pa.string()), delimiter=self.delimiter)
                        for part in cells
                    ]
                line += lines
                yield columns
        except UnicodeError as error:
            raise self._undecodable(error) from None
