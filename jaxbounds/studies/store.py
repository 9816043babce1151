"""A study's folder: a manifest, a lock, and Parquet shards that appear whole or not at all.

Every file but the shards begins with "_" or ".", which Parquet readers skip.
"""

import contextlib
import dataclasses
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from jaxbounds.extras import require
from jaxbounds.studies.plan import ASSUMPTIONS, Plan

FORMAT_VERSION = 1
MANIFEST, LOCK = "_manifest.json", ".lock"
_UNFINISHED = ".*.unfinished"


def write_atomically(path: Path, write: Callable[[BinaryIO], object]) -> None:
    """Let `write` fill a hidden file, and rename it once it is safely on disk."""
    hidden = path.with_name(_UNFINISHED.replace("*", path.name))
    try:
        with hidden.open("wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        hidden.replace(path)
    except OSError as error:
        cause = error.strerror or error
        raise OSError(f"cannot write {path}: {cause}; the same command will resume") from error
    finally:
        hidden.unlink(missing_ok=True)


@dataclass(frozen=True)
class Store:
    """A folder and its manifest."""

    folder: Path
    plan: Plan
    chunk: int
    fingerprint: list[float]

    @classmethod
    def open(cls, folder: Path) -> "Store":
        """Read a folder's manifest."""
        try:
            manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
            if (version := manifest["format_version"]) == FORMAT_VERSION:
                plan = Plan(**manifest["settings"])
                return cls(
                    folder, plan, plan.shard_size(manifest["chunk"]), manifest["fingerprint"]
                )
        except FileNotFoundError:
            raise ValueError(f"{folder} holds no study: it has no {MANIFEST}") from None
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"{folder / MANIFEST} is damaged: {error!r}") from None
        raise ValueError(
            f"{folder} has format version {version}, and this jaxbounds reads up to "
            f"{FORMAT_VERSION}; upgrade jaxbounds"
        )

    def existing(self) -> "Store | None":
        """This study as the folder already has it, or `None` if the folder is free."""
        if not (self.folder / MANIFEST).exists():
            ours = {self.folder / LOCK, *self.folder.glob(_UNFINISHED)}
            if self.folder.exists() and (
                not self.folder.is_dir() or set(self.folder.iterdir()) - ours
            ):
                raise ValueError(f"{self.folder} exists and holds no study; choose an empty folder")
            return None
        found = Store.open(self.folder)
        theirs, wanted = (dataclasses.asdict(store.plan) for store in (found, self))
        differences = [f"{k} is {v}, not {wanted[k]}" for k, v in theirs.items() if v != wanted[k]]
        if not (differences or np.allclose(found.fingerprint, self.fingerprint, rtol=0, atol=1e-5)):
            differences = ["its sampler draws other models"]
        if differences:
            raise ValueError(f"{self.folder} holds another study: {'; '.join(differences)}")
        return found

    @contextlib.contextmanager
    def claim(self) -> Iterator[None]:
        """Hold the folder for one run. The system frees the lock if the process dies."""
        filelock = require("filelock", "study")
        self.existing()
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = filelock.FileLock(self.folder / LOCK).acquire(blocking=False)
        except filelock.Timeout:
            raise ValueError(f"another run is writing {self.folder}") from None
        with lock:
            if self.existing() is None:
                manifest = {
                    "format_version": FORMAT_VERSION,
                    "settings": dataclasses.asdict(self.plan),
                    "chunk": self.chunk,
                    "fingerprint": self.fingerprint,
                }
                text = json.dumps(manifest, indent=2) + "\n"
                write_atomically(self.folder / MANIFEST, lambda file: file.write(text.encode()))
            for leftover in self.folder.glob(_UNFINISHED):
                leftover.unlink()
            yield

    @property
    def shards(self) -> range:
        """The numbers of all the shards of the finished study."""
        return range(-(-self.plan.models // self.chunk))

    def models(self, shard: int) -> range:
        """The models in a shard."""
        return range(self.plan.models)[shard * self.chunk : (shard + 1) * self.chunk]

    def path(self, shard: int) -> Path:
        """A shard's file."""
        return self.folder / f"part-{shard:06d}.parquet"

    def has(self, shard: int) -> bool:
        """Whether a shard is there and whole."""
        try:
            found = require("pyarrow.parquet", "study").read_metadata(self.path(shard))
        except (OSError, ValueError):
            return False
        return bool(found.num_rows == len(self.models(shard)) * self.plan.rows_per_model)

    def write(self, shard: int, rows: dict[str, np.ndarray]) -> None:
        """Label the computed columns, and store them."""
        arrow, parquet = require("pyarrow", "study"), require("pyarrow.parquet", "study")
        labels = [(*item, assumption) for item in self.plan.items for assumption in ASSUMPTIONS]
        models = self.models(shard)
        which = np.tile(np.arange(len(labels)), len(models))
        columns = {
            "model": np.repeat(np.arange(models.start, models.stop, dtype="int64"), len(labels))
        }
        kinds = {"query": "string", "x": "int16", "y": "int16", "assumption": "string"}
        for (name, kind), values in zip(kinds.items(), zip(*labels, strict=True), strict=True):
            columns[name] = arrow.array(values, kind).take(which)
        columns |= {name: rows[name] for name in ("theta", "truth", "lower", "upper", "gap")}
        table = arrow.table(columns | {"status": rows["status"].astype("int8")})
        write_atomically(
            self.path(shard),
            lambda file: parquet.write_table(table, file, use_dictionary=[*kinds, "status"]),
        )

    def read(self, shard: int, names: list[str]) -> dict[str, np.ndarray]:
        """Numeric columns as `[model, item, assumption]`."""
        with require("pyarrow.parquet", "study").ParquetFile(self.path(shard)) as file:
            table = file.read(names)
        return {
            k: table[k].to_numpy().reshape(-1, len(self.plan.items), len(ASSUMPTIONS))
            for k in names
        }
