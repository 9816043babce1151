"""SAS and SPSS files, through pyreadstat. Their declared missing values arrive as nulls."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from jaxbounds.support.extras import require
from jaxbounds.workflow.reading import damage
from jaxbounds.workflow.reading.column import Column

CHUNK_ROWS = 500_000  # large, since each chunk is found from the start of the file
_SAS = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")


def kind_of(head: bytes) -> str | None:
    """The ending of pyreadstat's reader for a file that begins so."""
    if head.startswith((b"$FL2@(#)", b"$FL3@(#)")):
        return "sav"
    if head.startswith(b"HEADER RECORD*******LIB"):
        return "xport"
    return "sas7bdat" if head.startswith(_SAS) else None


def _without_width(form: str) -> str:
    """A SAS format's name, which never ends in a digit: `ARM` for `arm12.`."""
    return form.rstrip("0123456789.").upper()


class ReadStat:
    """SAS keeps labels in a catalogue, which is looked for beside the `path`."""

    def __init__(
        self, stream: BinaryIO, kind: str, encoding: str | None, path: Path | None
    ) -> None:
        self.library = require("pyreadstat", "files")
        self.stream = stream
        self.kind = kind
        self.encoding = encoding
        self.notes = list[str]()
        about = self._read(metadataonly=True)[1]
        self.header = about.column_names
        self.labels = dict(about.variable_value_labels)
        beside = (
            []
            if path is None
            else [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
        )
        if kind != "sav" and (catalogue := next(filter(Path.is_file, beside), None)):
            with damage.reported("a SAS file with a catalogue"):
                found = self.library.read_sas7bcat(catalogue, encoding=encoding)[1].value_labels
            formats = {_without_width(form): labels for form, labels in found.items()}
            for name, form in about.original_variable_types.items():
                self.labels[name] = formats.get(_without_width(form or ""), {})
            self.notes.append(f"Labels were read from {catalogue.name}.")

    def _read(self, **options: Any) -> Any:
        def read(encoding: str | None) -> Any:
            self.stream.seek(0)
            reader = getattr(self.library, f"read_{self.kind}")
            return reader(self.stream, output_format="dict", encoding=encoding, **options)

        with damage.reported("SPSS" if self.kind == "sav" else "SAS"):
            with contextlib.suppress(UnicodeDecodeError):
                return read(self.encoding)
            # A transport file does not say its encoding.
            self.encoding = self.encoding or "cp1252"
            self.notes.append(
                f"The file was read as {self.encoding}. If labels look wrong, give --encoding."
            )
            return read(self.encoding)

    def chunks(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        """The columns at these positions."""
        names = [self.header[i] for i in positions]
        first = 0
        while True:
            cells = self._read(usecols=names, row_offset=first, row_limit=CHUNK_ROWS)[0]
            yield [Column.of_objects(list(cells[n]), labels=self.labels.get(n, {})) for n in names]
            if len(cells[names[0]]) < CHUNK_ROWS:
                return
            first += CHUNK_ROWS
