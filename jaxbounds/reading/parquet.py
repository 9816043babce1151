"""A Parquet file, or a folder of them."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow.parquet

from jaxbounds.reading import damage
from jaxbounds.reading.column import CHUNK_ROWS, Column, declared_by


def _columns(batches: Any, schema: Any, names: list[str]) -> Iterator[list[Column]]:
    for batch in damage.guarded("Parquet", batches):
        with damage.reported("Parquet"):
            batch.validate(full=True)
        yield [Column.of(batch[name], **declared_by(schema.field(name))) for name in names]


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
        return _columns(batches, self.file.schema_arrow, names)


class Folder:
    """Subfolders named like `sex=male` make columns, as Spark, pandas and DuckDB write them."""

    def __init__(self, path: Path) -> None:
        from pyarrow import dataset

        files = [
            str(file)
            for file in sorted(path.rglob("*"))
            if file.is_file()
            and not any(part.startswith((".", "_")) for part in file.relative_to(path).parts)
            and (file.suffix.lower() in (".parquet", ".pq", ".parq") or not file.suffix)
            and (file.suffix or _is_parquet(file))
        ]
        if not files:
            raise ValueError(f"{path} is a directory with no Parquet file; name one file")
        self.notes = [f"The rows of {len(files):,} Parquet files were joined."] * (len(files) > 1)
        with damage.reported("Parquet"):
            layout = {"format": "parquet", "partitioning": "hive", "partition_base_dir": str(path)}
            found = dataset.dataset(files, **layout)
            # The first file alone would set the types, and its column may be all null.
            schemas = [found.schema, *(part.physical_schema for part in found.get_fragments())]
            schema = pyarrow.unify_schemas(schemas, promote_options="permissive")
            self.files, self.header = dataset.dataset(files, schema, **layout), schema.names

    def chunks(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        """The columns at these positions."""
        names = [self.header[i] for i in positions]
        batches = self.files.to_batches(columns=names, batch_size=CHUNK_ROWS, fragment_readahead=1)
        return _columns(batches, self.files.schema, names)


def _is_parquet(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(4) == b"PAR1"
