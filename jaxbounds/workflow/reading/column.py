"""What every source yields: part of a named, typed column."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from jaxbounds.workflow.reading.spelling import Key, key_of, tidy

CHUNK_ROWS = 100_000
DAYS_A_MONTH = 365.25 / 12


@dataclass(frozen=True)
class Column:
    """Consecutive cells of one column, with what its source declares about them."""

    cells: Any  # an Arrow array of single values
    labels: Mapping[Any, str] = field(default_factory=dict)  # by value
    order: Sequence[Any] = ()  # of the values, from the first
    order_lost: bool = False  # it was declared ordered, but the file does not say how
    categorical: bool = False
    delimiter: str | None = None  # of a text file, which hints at the decimal mark
    nested: bool = False  # it holds lists or records, which stand here as nulls

    @classmethod
    def of(cls, cells: Any, **declared: Any) -> "Column":
        """The column that any Arrow array holds."""
        if isinstance(cells, pa.ChunkedArray):
            cells = cells.combine_chunks()
        if isinstance(cells, pa.ExtensionArray):
            cells = cells.storage
        if pa.types.is_dictionary(cells.type):
            values = cls.of(cells.dictionary).cells
            order = values.to_pylist() if cells.type.ordered else ()
            declared = {"order": order, "categorical": True} | declared
            cells = values.take(cells.indices)
        if cells.type == pa.month_day_nano_interval():
            cells = _as_durations(cells)
        if pa.types.is_nested(cells.type):
            return cls(pa.nulls(len(cells)), nested=True)
        if pa.types.is_decimal(cells.type) and cells.type.bit_width < 128:
            # Few of Arrow's functions take the short kinds, and some misread them.
            cells = cells.cast(pa.decimal128(cells.type.precision, cells.type.scale))
        if "binary" in str(cells.type):
            cells = _spelt_out(cells)
        if pa.types.is_string_view(cells.type) or pa.types.is_null(cells.type):
            cells = cells.cast(pa.large_string())
        if cells.type in (pa.float16(), pa.float32()):
            # By way of their digits, as widening would turn 5.7 into 5.6999998.
            cells = pa.array(cells.to_numpy(zero_copy_only=False).astype(str)).cast(pa.float64())
        return cls(cells, **declared)

    @classmethod
    def of_objects(cls, cells: Sequence[Any], **declared: Any) -> "Column":
        """A column of Python values, which become text if they are of several types."""
        if any(isinstance(cell, list | tuple | dict | set | np.ndarray) for cell in cells):
            return cls(pa.nulls(len(cells)), nested=True)
        kinds = {type(cell) for cell in cells} - {type(None)}
        if kinds not in ({float}, {bytes}):
            cells = [None if cell is None else str(cell) for cell in cells]
        return cls.of(pa.array(cells), **declared)

    @classmethod
    def joined(cls, parts: Sequence["Column"]) -> "Column":
        """The whole column."""
        cells = [part.cells for part in parts]
        kinds = {part.type for part in cells if part.null_count < len(part)}
        kind = kinds.pop() if len(kinds) == 1 else pa.large_string()
        cells = [p.cast(kind) if p.null_count < len(p) else pa.nulls(len(p), kind) for p in cells]
        order = list(dict.fromkeys(value for part in parts for value in part.order))
        return replace(parts[0], cells=pa.concat_arrays(cells), order=order)

    def __len__(self) -> int:
        return len(self.cells)

    def labels_by_key(self) -> dict[Key, str]:
        """The labels, tidied, by the key of their value."""
        return {key_of(tidy(value)): tidy(label) for value, label in self.labels.items()}

    def distinct(self) -> tuple[np.ndarray, list[Any]]:
        """Each cell's position among the distinct values, and those values. A null is `None`."""
        encoded = self.cells.dictionary_encode(null_encoding="encode")
        try:
            values = encoded.dictionary.to_pylist()
        except OverflowError:
            # Python has no date past the year 9999.
            values = encoded.dictionary.cast(pa.string()).to_pylist()
        return as_numpy(encoded.indices), [None if value != value else value for value in values]


def _as_durations(cells: Any) -> Any:
    """Calendar intervals as durations, in which every month has the average length."""

    def duration(span: Any) -> timedelta:
        days = DAYS_A_MONTH * span.months + span.days
        return timedelta(days, microseconds=span.nanoseconds / 1000)

    return pa.array([span and duration(span) for span in cells.to_pylist()], pa.duration("us"))


def _spelt_out(cells: Any) -> Any:
    """Bytes as the text that they hold, or else in hexadecimal, which keeps ids apart."""
    encoded = cells.cast(pa.large_binary()).dictionary_encode()
    values = encoded.dictionary.to_pylist()
    texts = [value.decode(errors="surrogateescape") for value in values]
    if cells.type == pa.binary(16) or not all(map(str.isprintable, texts)):
        texts = [f"0x{value.hex()}" if value else "" for value in values]
    return pa.array(texts, pa.large_string()).take(encoded.indices)


def as_numpy(cells: Any) -> np.ndarray:
    """Numbers, with NaN for a null. Arrow's own `to_numpy` takes half a second to import pandas."""
    if cells.null_count or not len(cells):
        return np.asarray(cells.to_numpy(zero_copy_only=False))
    return np.from_dlpack(cells)


def declared_by(field: Any) -> dict[str, Any]:
    """The order of a Polars enum, which an Arrow field holds as in "2;no3;yes"."""
    text = (field.metadata or {}).get(b"_PL_ENUM_VALUES2", b"")
    order = []
    while (found := re.match(rb"([0-9]+);", text)) is not None:
        end = found.end() + int(found[1])
        order.append(text[found.end() : end].decode(errors="replace"))
        text = text[end:]
    return {"order": order} if order else {}
