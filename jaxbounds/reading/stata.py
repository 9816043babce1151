"""Stata files, with their codes and their labels."""

from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import pandas as pd

from jaxbounds.reading import damage
from jaxbounds.reading.column import CHUNK_ROWS, Column
from jaxbounds.reading.frames import from_series


class Stata:
    """Only the columns that are asked for are converted, so the others cannot spoil the file."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        with damage.reported("Stata"), self._reader() as reader:
            self.names = list(reader.variable_labels())
            labels = reader.value_labels()
            # pandas has no public way to say which labels are whose, short of applying them.
            self.labels = [labels.get(name, {}) for name in reader._lbllist]
        self.header = self.names

    def _reader(self, **options: Any) -> Any:
        self.stream.seek(0)
        return pd.read_stata(
            self.stream, chunksize=CHUNK_ROWS, convert_categoricals=False, **options
        )

    def chunks(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        """The columns at these positions."""
        with self._reader() as reader:
            for chunk in damage.guarded("Stata", reader):
                yield [from_series(chunk.iloc[:, i], labels=self.labels[i]) for i in positions]
