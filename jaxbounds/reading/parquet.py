"""Parquet files."""

from collections.abc import Iterator, Sequence
from typing import BinaryIO

import pyarrow.parquet

from jaxbounds.reading import damage
from jaxbounds.reading.column import CHUNK_ROWS, Column


class Parquet:
    """One file."""

    def __init__(self, stream: BinaryIO) -> None:
        with damage.reported("Parquet"):
            self.file = pyarrow.parquet.ParquetFile(stream)
            self.header = self.file.schema_arrow.names

    def chunks(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        """The columns at these positions."""
        names = [self.header[i] for i in positions]
        batches = self.file.iter_batches(CHUNK_ROWS, columns=names)
        for batch in damage.guarded("Parquet", batches):
            with damage.reported("Parquet"):
                batch.validate(full=True)
            yield [Column.of(batch[name]) for name in names]
