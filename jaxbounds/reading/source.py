"""Any supported frame or file, as chunks that hold only the wanted columns."""

import contextlib
import gzip
import io
import itertools
import os
import shutil
import sys
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO, cast

import pandas as pd

from jaxbounds.extras import require
from jaxbounds.reading import delimited
from jaxbounds.reading.decoding import as_text
from jaxbounds.reading.header import listing, locate

CHUNK_ROWS = 100_000
Chunks = Iterator[pd.DataFrame]


def _in_chunks(rows: Iterable[Sequence[object]]) -> Chunks:
    rows = iter(rows)
    while block := list(itertools.islice(rows, CHUNK_ROWS)):
        yield pd.DataFrame(block, dtype=object)


@contextlib.contextmanager
def _damage_reported(kind: str) -> Iterator[None]:
    """The readers of binary formats raise all sorts of errors for a broken file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"the file looks like {kind} but cannot be read: {error!r}") from error


def _guarded(kind: str, chunks: Iterable[Any]) -> Iterator[Any]:
    chunks = iter(chunks)
    while True:
        with _damage_reported(kind):
            chunk = next(chunks, None)
        if chunk is None:
            return
        yield chunk


@dataclass
class Source:
    """Chunks have one column for each of `wanted`, in that order."""

    data: Any
    wanted: Sequence[str]
    encoding: str | None = None
    sheet: str | None = None
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None  # known once a text file has been opened

    def __iter__(self) -> Chunks:
        data = pd.DataFrame(dict(self.data)) if isinstance(self.data, Mapping) else self.data
        if isinstance(data, pd.DataFrame):
            named = [
                name for name in data.index.names if name is not None and name not in data.columns
            ]
            data = data.reset_index(named) if named else data
            positions = locate(list(data.columns), self.wanted)
            for first in range(0, len(data), CHUNK_ROWS):
                yield data.iloc[first : first + CHUNK_ROWS, positions]
        elif type(data).__module__.startswith("polars.") and hasattr(data, "collect_schema"):
            yield from self._polars(data)
        elif isinstance(data, str | os.PathLike) or hasattr(data, "read"):
            yield from self._file(data)
        else:
            raise ValueError(
                f"data must be a pandas or Polars frame or a file, not {type(data).__name__}"
            )

    def _polars(self, frame: Any) -> Chunks:
        header = frame.collect_schema().names()
        names = [header[i] for i in locate(header, self.wanted)]
        for part in (
            frame.lazy().select(list(dict.fromkeys(names))).collect().iter_slices(CHUNK_ROWS)
        ):
            yield pd.DataFrame(
                {i: part[name].to_list() for i, name in enumerate(names)}, dtype=object
            )

    def _file(self, file: Any) -> Chunks:
        with contextlib.ExitStack() as stack:
            if file == "-" or hasattr(file, "read"):
                stream = self._spooled(sys.stdin.buffer if file == "-" else file, stack)
            else:
                stream = stack.enter_context(open(os.path.expanduser(file), "rb"))
                stream = stream if stream.seekable() else self._spooled(stream, stack)
            try:
                if _head(stream).startswith(b"\x1f\x8b"):
                    stream = cast(
                        BinaryIO, stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb"))
                    )
                yield from self._recognise(stream)
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise ValueError(f"the gzip file is damaged or cut short: {error}") from error

    def _spooled(self, stream: Any, stack: contextlib.ExitStack) -> BinaryIO:
        """A copy that can be read twice, kept on disk."""
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        if isinstance(stream, io.TextIOBase):
            self.encoding = "utf-8"
            copy.writelines(line.encode() for line in stream)
        else:
            shutil.copyfileobj(stream, copy)
        copy.seek(0)
        return copy

    def _recognise(self, stream: BinaryIO) -> Chunks:
        """By content, since names mislead and standard input has none."""
        head = _head(stream)
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return self._excel(stream, "openpyxl" if head.startswith(b"PK") else "xlrd")
        if self.sheet is not None:
            raise ValueError("--sheet was given, but the file is not an Excel workbook")
        if head.startswith(b"PAR1\x15"):
            return self._parquet(stream)
        old_stata = (
            len(head) > 3 and 102 <= head[0] <= 115 and head[1] <= 2 and head[2:4] == b"\x01\x00"
        )
        if old_stata or head.startswith(b"<stata_dta>"):
            return self._stata(stream)
        return self._text(stream)

    def _text(self, stream: BinaryIO) -> Chunks:
        with as_text(stream, self.encoding, self.notes) as text:
            try:
                self.delimiter, above = delimited.sniff(text, self.wanted)
                yield from _in_chunks(
                    delimited.records(text, self.delimiter, above, self.wanted, self.notes)
                )
            except UnicodeError as error:
                raise ValueError(
                    f"the file is not {text.encoding} ({error}); give --encoding"
                ) from None

    def _excel(self, stream: BinaryIO, engine: Any) -> Chunks:
        if engine == "openpyxl":
            with _damage_reported("Excel"), zipfile.ZipFile(stream) as archive:
                is_workbook = "[Content_Types].xml" in archive.namelist()
            if not is_workbook:
                raise ValueError(
                    "the file is a zip archive but no Excel workbook; unpack it, or save it as CSV"
                )
        require(engine, "files")
        with _damage_reported("Excel"):
            book = pd.read_excel(
                stream, None, header=None, dtype=object, engine=engine, keep_default_na=False
            )
        sheets = {str(name): sheet for name, sheet in book.items() if len(sheet)}
        if not sheets:
            raise ValueError("the workbook is empty")
        if self.sheet is not None:
            if self.sheet not in sheets:
                raise ValueError(f"no sheet {self.sheet!r}; the sheets are {listing(list(sheets))}")
            sheets = {self.sheet: sheets[self.sheet]}
        found = {
            k: delimited.find_header(v.itertuples(index=False), self.wanted)
            for k, v in sheets.items()
        }
        fitting = [name for name, (score, _) in found.items() if score[0] == len(self.wanted)]
        if len(fitting) > 1:
            raise ValueError(
                f"sheets {listing(fitting)} all have these columns; choose with --sheet"
            )
        name = max(found, key=lambda name: found[name][0])
        header, rows = sheets[name].iloc[found[name][1]], sheets[name].iloc[found[name][1] + 1 :]
        yield rows[~(rows == header).all(axis=1)].iloc[:, locate(list(header), self.wanted)]

    def _parquet(self, stream: BinaryIO) -> Chunks:
        parquet = require("pyarrow.parquet", "files")
        with _damage_reported("Parquet"):
            file = parquet.ParquetFile(stream)
            header = file.schema_arrow.names
        names = [header[i] for i in locate(header, self.wanted)]
        batches = file.iter_batches(CHUNK_ROWS, columns=list(dict.fromkeys(names)))
        yield from _guarded("Parquet", (b.to_pandas(ignore_metadata=True)[names] for b in batches))

    def _stata(self, stream: BinaryIO) -> Chunks:
        with _damage_reported("Stata"):
            reader = pd.read_stata(stream, chunksize=CHUNK_ROWS)
        with reader:
            for chunk in _guarded("Stata", reader):
                yield chunk.iloc[:, locate(list(chunk.columns), self.wanted)]


def _head(stream: BinaryIO) -> bytes:
    head = stream.read(16)
    stream.seek(0)
    return head
