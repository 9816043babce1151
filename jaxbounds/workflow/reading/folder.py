"""A folder of Parquet files. Every file in it is read, refused, or named in a note."""

import functools
import gzip
import os
import re
import urllib.parse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxbounds.support.labels import listing
from jaxbounds.workflow.reading import damage
from jaxbounds.workflow.reading.column import Column
from jaxbounds.workflow.reading.parquet import Parquet

# What Spark, pandas, Polars and DuckDB call the folder of a blank value.
_BLANK = "__HIVE_DEFAULT_PARTITION__"
# Early DuckDB called it NULL, which from any other writer is a word.
_EARLY_DUCKDB = re.compile(r"DuckDB($| version v[01]\.)")
_ENDINGS = {".parquet", ".pq", ".parq"}
# Footers that writers leave beside the data. They begin as Parquet does, and hold no rows.
_SUMMARIES = ("_metadata", "_common_metadata")
# Tables whose log says which rows are live: the log's pattern, the table, and how to read it.
_LOGGED_TABLES = (
    ("_delta_log", "a Delta table", "polars.read_delta(path)"),
    ("metadata/*.metadata.json*", "an Iceberg table", "pyiceberg's table.scan().to_arrow()"),
    (".hoodie", "a Hudi table", "the frame that Hudi's own reader gives"),
    ("_spark_metadata", "a Spark stream's output", "spark.read.parquet(path).toPandas()"),
)


def _refuse_logged_table(folder: Path) -> None:
    """Raise for a table whose files also hold deleted and outdated rows."""
    for pattern, kind, remedy in _LOGGED_TABLES:
        if any(folder.glob(pattern)):
            raise ValueError(
                f"{folder} is {kind}, whose files can hold deleted rows; pass {remedy} instead, "
                "or save that as one Parquet file"
            )


def _refuse_part_of_logged_table(folder: Path) -> None:
    """Raise for a partition of such a table, or for Iceberg's `data` folder."""
    while "=" in folder.name or folder.name == "data":
        folder = folder.parent
        _refuse_logged_table(folder)


def _is_hidden(path: Path) -> bool:
    return any(part.startswith((".", "_")) and "=" not in part for part in path.parts)


def _open(file: Path) -> Any:
    """The file's bytes, unpacked if it is gzipped as a whole."""
    with file.open("rb") as stream:
        packed = stream.read(2) == b"\x1f\x8b"
    return gzip.open(file) if packed else file.open("rb")


def _is_parquet(file: Path) -> bool:
    with damage.reported(f"gzip ({file.name})"), _open(file) as stream:
        return stream.read(4) == b"PAR1"


def _fail(error: OSError) -> None:
    raise error


class Folder:
    """Subfolders named like `sex=male` make columns, as Spark, Polars and others write them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: list[Path] = []
        self.skipped: dict[str, list[str]] = {}  # names, by the reason
        _refuse_part_of_logged_table(path.resolve())
        for file in sorted(self._walk()):
            self._consider(file)
        if not self.files:
            raise ValueError(f"{path} is a directory with no Parquet file; name one file")
        self.header = list(dict.fromkeys(name for part in self._parts() for name in part.header))

    @property
    def notes(self) -> list[str]:
        """Which files were joined, and which were not."""
        notes = [f"Skipped, as {why}: {listing(names)}." for why, names in self.skipped.items()]
        if len(self.files) > 1:
            notes.insert(0, f"The rows of {len(self.files):,} Parquet files were joined.")
        return notes

    def _skip(self, path: Path, reason: str) -> None:
        self.skipped.setdefault(reason, []).append(str(path.relative_to(self.path)))

    def _walk(self) -> Iterator[Path]:
        """Each file once, links included."""
        seen = {self.path.resolve()}

        def is_new(entry: Path) -> bool:
            if _is_hidden(entry.relative_to(self.path)):
                return not entry.is_symlink()
            if not entry.exists():
                raise ValueError(f"{entry} is a link to nothing; mend it or remove it")
            if entry.resolve() in seen:
                self._skip(entry, "a link leads to them twice")
                return False
            seen.add(entry.resolve())
            return True

        for root, folders, files in os.walk(self.path, onerror=_fail, followlinks=True):
            if not _is_hidden(Path(root).relative_to(self.path)):
                _refuse_logged_table(Path(root))
            folders[:] = [name for name in sorted(folders) if is_new(Path(root, name))]
            yield from filter(is_new, (Path(root, name) for name in sorted(files)))

    def _consider(self, file: Path) -> None:
        """Keep a file if its content is Parquet, whatever its name."""
        is_parquet = file.is_file() and _is_parquet(file)
        if _is_hidden(file.relative_to(self.path)):
            if is_parquet and file.name not in _SUMMARIES:
                self._skip(file, "their names begin with a dot or an underscore")
        elif is_parquet:
            self.files.append(file)
        elif file.suffix.lower() in _ENDINGS:
            raise ValueError(f"{file} is named like a Parquet file but is none; mend or remove it")
        else:
            self._skip(file, "they are not Parquet")

    def _constants(self, file: Path, writer: str) -> dict[str, str | None]:
        """The columns that the names of a file's folders give."""
        blanks = (_BLANK, "NULL") if _EARLY_DUCKDB.match(writer) else (_BLANK,)
        constants: dict[str, str | None] = {}
        for folder in file.relative_to(self.path).parent.parts:
            if "=" in folder:
                name, value = map(urllib.parse.unquote, folder.split("=", 1))
                constants[name] = None if value in blanks else value
        return constants

    def _parts(self) -> Iterator[Parquet]:
        for file in self.files:
            with _open(file) as stream:
                yield Parquet(stream, functools.partial(self._constants, file))

    def chunks(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        """The columns at these positions."""
        for part in self._parts():
            yield from part.named([self.header[i] for i in positions])
