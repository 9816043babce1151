"""Open any supported frame or file."""

import contextlib
import gzip
import io
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Protocol, cast

from jaxbounds.workflow.reading import code_pages, readstat
from jaxbounds.workflow.reading.column import Column
from jaxbounds.workflow.reading.delimited import Delimited
from jaxbounds.workflow.reading.excel import Workbook
from jaxbounds.workflow.reading.frames import open_frame
from jaxbounds.workflow.reading.header import locate


class Reader(Protocol):
    """An open file or frame, which can be read more than once."""

    @property
    def header(self) -> Sequence[object]:
        """The names of the columns."""

    def chunks(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        """The columns at these positions, some rows at a time."""


def chunks_of(reader: Reader, names: Sequence[str]) -> Iterator[list[Column]]:
    """The named columns, some rows at a time."""
    for chunk in reader.chunks(locate(reader.header, names)):
        for name, column in zip(names, chunk, strict=True):
            if column.nested:
                raise ValueError(f"column {name!r} holds lists or records, not single values")
        yield chunk


def notes_of(reader: Reader, labels: list[str]) -> list[str]:
    """What the last reading guessed, skipped or filled in. `labels` is the text that was used."""
    page = getattr(reader, "guessed_page", None)
    doubt = page and code_pages.doubt(labels, page)
    return [*getattr(reader, "notes", []), *([doubt] if doubt else [])]


def _head(stream: BinaryIO) -> bytes:
    head = stream.read(64)
    stream.seek(0)
    return head


def _spooled(stream: Any, stack: contextlib.ExitStack) -> BinaryIO:
    """A copy that can be read twice, kept on disk."""
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    if isinstance(stream, io.TextIOBase):
        copy.writelines(line.encode() for line in stream)
    else:
        shutil.copyfileobj(stream, copy)
    copy.seek(0)
    return copy


def _bytes_of(file: Any, stack: contextlib.ExitStack) -> BinaryIO:
    if file == "-" or hasattr(file, "read"):
        stream = _spooled(sys.stdin.buffer if file == "-" else file, stack)
    else:
        stream = stack.enter_context(open(os.path.expanduser(file), "rb"))  # noqa: SIM115
        stream = stream if stream.seekable() else _spooled(stream, stack)
    if _head(stream).startswith(b"\x1f\x8b"):
        return cast(BinaryIO, stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb")))
    return stream


def _recognise(
    stream: BinaryIO,
    wanted: Sequence[str],
    encoding: str | None,
    sheet: str | None,
    path: Path | None,
) -> Reader:
    """The reader for a stream's content, since names mislead and standard input has none."""
    head = _head(stream)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return Workbook(stream, "openpyxl" if head.startswith(b"PK") else "xlrd", wanted, sheet)
    if sheet is not None:
        raise ValueError("--sheet was given, but the file is not an Excel workbook")
    if head.startswith(b"PAR1\x15"):
        from jaxbounds.workflow.reading.parquet import Parquet

        return Parquet(stream)
    old = len(head) > 3 and 102 <= head[0] <= 115 and head[1] <= 2 and head[2:4] == b"\x01\x00"
    if old or head.startswith(b"<stata_dta>"):
        from jaxbounds.workflow.reading.stata import Stata

        return Stata(stream, encoding)
    if kind := readstat.kind_of(head):
        return readstat.ReadStat(stream, kind, encoding, path)
    return Delimited(stream, wanted, encoding)


@contextlib.contextmanager
def opened(
    data: Any, wanted: Sequence[str], encoding: str | None = None, sheet: str | None = None
) -> Iterator[Reader]:
    """`wanted` names columns, by which the header of a text file or a sheet is found."""
    if not (isinstance(data, str | os.PathLike) or hasattr(type(data), "read") or _is_file(data)):
        yield open_frame(data)
        return
    path = Path(os.path.expanduser(data)) if isinstance(data, str | os.PathLike) else None
    if path is not None and data not in ("", "-") and path.is_dir():
        from jaxbounds.workflow.reading.folder import Folder

        yield Folder(path)
        return
    encoding = "utf-8" if isinstance(data, io.TextIOBase) else encoding
    with contextlib.ExitStack() as stack:
        try:
            reader = _recognise(_bytes_of(data, stack), wanted, encoding, sheet, path)
            stack.callback(getattr(reader, "close", lambda: None))
            yield reader
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"the gzip file is damaged or cut short: {error}") from error


def _is_file(data: Any) -> bool:
    """Whether this wraps an open file. A frame may have a column called "read"."""
    return not hasattr(type(data), "columns") and callable(getattr(data, "read", None))
