"""Data frames: pandas by way of Arrow, and every other kind through narwhals."""

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from jaxbounds.workflow.reading.column import CHUNK_ROWS, Column, declared_by

# Periods whose own names read as their first day. A fiscal quarter's or a week's does not.
_CALENDAR_PERIODS = ("Y-DEC", "Q-DEC", "M", "D")


def from_series(series: Any, **declared: Any) -> Column:
    """A pandas column, which may hold what Arrow cannot: mixed types, periods or intervals."""
    import pandas as pd

    kind = series.dtype
    if isinstance(kind, pd.IntervalDtype):
        # Numeric ranges are ordered by their labels, so that all chunks and files agree.
        column = from_series(series.astype("category"))
        return (
            replace(column, order=())
            if np.dtype(series.array.left.dtype.type).kind in "iuf"
            else column
        )
    if isinstance(kind, pd.CategoricalDtype):
        kinds = series.cat.categories
        codes = series.cat.codes.to_numpy()
        intervals = isinstance(kinds, pd.IntervalIndex)
        values = from_series(pd.Series(kinds.astype(str) if intervals else kinds)).cells
        order = values.to_pylist() if series.cat.ordered or intervals else ()
        return Column(values.take(pa.array(codes, mask=codes < 0)), order=order, categorical=True)
    if isinstance(kind, pd.PeriodDtype) and series.array.freqstr not in _CALENDAR_PERIODS:
        return from_series(series.dt.start_time, **declared)
    if kind.kind == "f" and getattr(kind, "itemsize", 8) > 8:
        return from_series(series.astype(float), **declared)
    if kind == np.dtype(object) or kind.kind == "c" or isinstance(kind, pd.PeriodDtype):
        cells = series.astype(object).where(series.notna(), None).tolist()
        return Column.of_objects(cells, **declared)
    dense = series.sparse.to_dense() if isinstance(kind, pd.SparseDtype) else series
    return Column.of(pa.array(dense, from_pandas=True), **declared)


def from_arrow(cells: Any, field: Any, **declared: Any) -> Column:
    """An Arrow column. One that holds pandas' periods or intervals is read as those."""
    metadata = field.metadata or {}
    name = getattr(
        field.type, "extension_name", metadata.get(b"ARROW:extension:name", b"").decode()
    )
    if name not in ("pandas.period", "pandas.interval"):
        return Column.of(cells, **declared)

    import pandas as pd

    # Arrow knows these types only once pandas has used them. Until then they are bare storage.
    if isinstance(field.type, pa.ExtensionType):
        settings = json.loads(field.type.__arrow_ext_serialize__())
    else:
        settings = json.loads(metadata[b"ARROW:extension:metadata"])
    kind: Any = pd.PeriodDtype if name == "pandas.period" else pd.IntervalDtype
    return from_series(pd.Series(kind(**settings).__from_arrow__(cells)))


class PandasFrame:
    """A named index counts as columns."""

    def __init__(self, frame: Any) -> None:
        named = [
            name for name in frame.index.names if name is not None and name not in frame.columns
        ]
        self.frame = frame.reset_index(named) if named else frame
        self.header = list(self.frame.columns)

    def chunks(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        """The columns at these positions."""
        for first in range(0, len(self.frame), CHUNK_ROWS):
            yield [from_series(self.frame.iloc[first : first + CHUNK_ROWS, i]) for i in positions]


class OtherFrame:
    """Polars, Arrow, DuckDB, and whatever else narwhals knows."""

    def __init__(self, frame: Any) -> None:
        self.frame = frame
        self.schema = frame.collect_schema()
        self.header = self.schema.names()

    def chunks(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        """The columns at these positions."""
        import narwhals as nw

        names = [self.header[i] for i in positions]
        chosen = self.frame.select(names)
        # Arrow has no 128-bit integer, and text keeps every digit.
        if huge := [name for name in names if self.schema[name] in (nw.Int128, nw.UInt128)]:
            chosen = chosen.with_columns(nw.col(*huge).cast(nw.String))
        chosen = chosen.collect() if hasattr(chosen, "collect") else chosen
        # Arrow would be given the addresses of Python objects, and not their values.
        objects = {name: chosen[name].to_list() for name in names if self.schema[name] == nw.Object}
        table = chosen.drop(*objects).to_arrow()

        def column(name: str, first: int) -> Column:
            if name in objects:
                return Column.of_objects(objects[name][first : first + CHUNK_ROWS])
            field = table.schema.field(name)
            return from_arrow(table[name].slice(first, CHUNK_ROWS), field, **self._declared(field))

        for first in range(0, len(chosen), CHUNK_ROWS):
            yield [column(name, first) for name in names]

    def _declared(self, field: Any) -> dict[str, Any]:
        """The order of an enum."""
        order = getattr(self.schema[field.name], "categories", None)
        return {"order": order} if order else declared_by(field)


def open_frame(data: Any) -> PandasFrame | OtherFrame:
    """The reader of any frame, or of a mapping of columns."""
    if isinstance(data, Mapping):
        import pandas as pd

        data = pd.DataFrame(dict(data))
    if "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame):
        return PandasFrame(data)
    import narwhals as nw

    if isinstance(data, pa.RecordBatch | pa.RecordBatchReader):
        data = pa.table(data)
    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise ValueError(
            "data must be a pandas, Polars, Arrow or DuckDB frame or a file, "
            f"not {type(data).__name__}"
        )
    return OtherFrame(frame)
