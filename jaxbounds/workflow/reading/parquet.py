"""One Parquet file."""

import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet

from jaxbounds.workflow.reading import damage
from jaxbounds.workflow.reading.column import CHUNK_ROWS, Column, declared_by
from jaxbounds.workflow.reading.frames import from_arrow

# Parquet's own interval, which Arrow hands over as raw bytes.
_INTERVAL = struct.Struct("<3I")  # months, days and milliseconds


def _opened(stream: BinaryIO) -> Any:
    """The file, as Arrow reads it."""
    with damage.reported("Parquet"):
        try:
            # In nanoseconds, Spark's and Impala's dates would wrap round after the year 2262.
            return pyarrow.parquet.ParquetFile(stream, coerce_int96_timestamp_unit="us")
        except pa.ArrowNotImplementedError as error:
            cause = error
    raise ValueError(
        f"the Parquet file has a type that Arrow cannot read ({cause}); read it with the library "
        "that wrote it, such as polars.read_parquet, and pass that frame"
    )


def _intervals(cells: Any) -> Any:
    """Parquet's intervals as Arrow's."""

    def unpacked(cell: bytes) -> Any:
        months, days, milliseconds = _INTERVAL.unpack(cell)
        return pa.MonthDayNano([months, days, 1_000_000 * milliseconds])

    return pa.array([cell and unpacked(cell) for cell in cells.to_pylist()])


class Parquet:
    """One file. `constants(writer)` are further columns, with one value for all its rows."""

    def __init__(
        self, stream: BinaryIO, constants: Callable[[str], dict[str, str | None]] | None = None
    ) -> None:
        self.file = _opened(stream)
        self.constants = constants(self.file.metadata.created_by or "") if constants else {}
        with damage.reported("Parquet"):
            self.intervals = {
                each.path for each in self.file.schema if each.converted_type == "INTERVAL"
            }
            self.schema = self.file.schema_arrow
            self.header = self.schema.names + [
                n for n in self.constants if n not in self.schema.names
            ]
            self.ordered = {
                each["field_name"]: each["metadata"]["ordered"]
                for each in (self.schema.pandas_metadata or {}).get("columns", [])
                if each["pandas_type"] == "categorical"
            }

    def _keeps_order(self, name: str) -> bool:
        """A category's order is stored only as a dictionary page of text."""
        about = self.file.metadata
        if name not in self.schema.names or not pa.types.is_dictionary(
            self.schema.field(name).type
        ):
            return False
        place = [about.schema.column(i).path for i in range(about.num_columns)].index(name)
        groups = map(about.row_group, range(about.num_row_groups))
        return all(group.column(place).has_dictionary_page for group in groups)

    def _column(self, batch: Any, name: str) -> Column:
        if name in self.schema.names:
            field = self.schema.field(name)
            declared = declared_by(field)
            cells = _intervals(batch[name]) if name in self.intervals else batch[name]
            column = from_arrow(cells, field, **declared)
            if declared or self._keeps_order(name):
                return column
        else:
            value = pa.scalar(self.constants.get(name), pa.large_string())
            column = Column(pa.repeat(value, len(batch)), delimiter=",")
        return replace(
            column,
            order=(),
            categorical=column.categorical or name in self.ordered,
            order_lost=bool(column.order or self.ordered.get(name)),
        )

    def named(self, names: Sequence[str]) -> Iterator[list[Column]]:
        """These columns. One that the file lacks is blank."""
        stored = [name for name in names if name in self.schema.names] or self.schema.names[:1]
        for batch in damage.guarded("Parquet", self.file.iter_batches(CHUNK_ROWS, columns=stored)):
            with damage.reported("Parquet"):
                batch.validate(full=True)
            yield [self._column(batch, name) for name in names]

    def chunks(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        """The columns at these positions."""
        return self.named([self.header[i] for i in positions])
