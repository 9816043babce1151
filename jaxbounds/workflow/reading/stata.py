"""Stata files, with their codes and their labels."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from pandas.io.stata import StataReader

from jaxbounds.workflow.reading import damage
from jaxbounds.workflow.reading.column import CHUNK_ROWS, Column
from jaxbounds.workflow.reading.frames import from_series


class _LenientStataReader(StataReader):
    """pandas decodes every long string at the start, and gives up at a byte that is not UTF-8."""

    def _read_strls(self) -> None:
        reader: Any = self
        encoding = reader._encoding
        reader._encoding = "latin-1"
        super()._read_strls()  # type: ignore[misc]
        reader._encoding = encoding
        for key, text in reader.GSO.items():
            with contextlib.suppress(UnicodeError):
                reader.GSO[key] = text.encode("latin-1").decode(encoding)


class Stata:
    """A Stata file. Only the columns asked for are converted, so the others cannot spoil it."""

    def __init__(self, stream: BinaryIO, encoding: str | None) -> None:
        self.stream = stream
        self.encoding = encoding
        with damage.reported("Stata"), self._reader() as reader:
            self.names = list(reader.variable_labels())
            labels = reader.value_labels()
            # pandas has no public way to ask for these two.
            self.labels = [labels.get(name, {}) for name in reader._lbllist]
            self.is_old = reader._format_version < 118
        self.guessed_page = "latin-1" if self.is_old and not encoding else None
        self.header = [self._decoded(name) for name in self.names]

    def _reader(self, **options: Any) -> Any:
        self.stream.seek(0)
        return _LenientStataReader(
            self.stream, chunksize=CHUNK_ROWS, convert_categoricals=False, **options
        )

    def _decoded(self, value: Any) -> Any:
        """A value in the user's encoding.

        Before format 118 a file does not say its encoding, and pandas takes it for Latin-1.
        """
        if not (self.is_old and self.encoding and isinstance(value, str)):
            return value
        try:
            return value.encode("latin-1").decode(self.encoding, "replace")
        except LookupError:
            raise ValueError(f"--encoding {self.encoding!r} is not a known text encoding") from None

    def chunks(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        """The columns at these positions."""
        labels = [{k: self._decoded(v) for k, v in self.labels[i].items()} for i in positions]
        with self._reader() as reader:
            with damage.reported("Stata"):
                reader.variable_labels()
            # An unused date may be out of range, so it is not taken for one. A year is a number.
            reader._fmtlist = [
                f if i in positions and not f.startswith("%ty") else "%9.0g"
                for i, f in enumerate(reader._fmtlist)
            ]
            for chunk in damage.guarded("Stata", reader):
                parts = (chunk.iloc[:, i] for i in positions)
                yield [
                    from_series(
                        part if part.dtype.kind in "iufM" else part.map(self._decoded), labels=own
                    )
                    for part, own in zip(parts, labels, strict=True)
                ]
