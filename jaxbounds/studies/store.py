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

from jaxbounds.studies.paper.plan import PaperPlan
from jaxbounds.support.arguments import choice
from jaxbounds.support.extras import require

# On stream 1 a store keeps its earliest format, so that every release can read it.
FORMATS = {"rows": 1, "summary": 2}
SECOND_STREAM_FORMAT = 3
OTHER_SAMPLES = "this JAX draws other samples; resume it with the version that began it"
MANIFEST, LOCK = "_manifest.json", ".lock"
UNFINISHED = ".*.unfinished"


def write_atomically(path: Path, write: Callable[[BinaryIO], object]) -> None:
    """Let `write` fill a hidden file, and rename it once it is safely on disk."""
    hidden = path.with_name(UNFINISHED.replace("*", path.name))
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
    plan: PaperPlan
    chunk: int
    fingerprint: list[float]
    draws: list[float] | None = None  # a fingerprint of the samples, which early studies lack
    kind: str = "rows"

    @classmethod
    def open(cls, folder: Path) -> "Store":
        """Read a folder's manifest."""
        try:
            manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
            kinds = {number: kind for kind, number in FORMATS.items()}
            if (version := manifest["format_version"]) == SECOND_STREAM_FORMAT:
                choice("store", manifest["store"], FORMATS)
                kinds[version] = manifest["store"]
            if version in kinds:
                plan = PaperPlan(**manifest["settings"])
                kind = kinds[version]
                marks = manifest["fingerprint"], manifest.get("samples_fingerprint")
                return cls(folder, plan, plan.shard_size(manifest["chunk"], kind), *marks, kind)
        except FileNotFoundError:
            raise ValueError(f"{folder} holds no study: it has no {MANIFEST}") from None
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"{folder / MANIFEST} is damaged: {error!r}") from None
        raise ValueError(
            f"{folder} has format version {version}, and this jaxbounds reads up to "
            f"{SECOND_STREAM_FORMAT}; upgrade jaxbounds"
        )

    def existing(self) -> "Store | None":
        """This study as the folder already has it, or `None` if the folder is free."""
        if not (self.folder / MANIFEST).exists():
            ours = {self.folder / LOCK, *self.folder.glob(UNFINISHED)}
            if self.folder.exists() and (
                not self.folder.is_dir() or set(self.folder.iterdir()) - ours
            ):
                raise ValueError(f"{self.folder} exists and holds no study; choose an empty folder")
            return None
        found = Store.open(self.folder)
        theirs, wanted = (
            dataclasses.asdict(store.plan) | {"store": store.kind} for store in (found, self)
        )
        differences = [f"{k} is {v}, not {wanted[k]}" for k, v in theirs.items() if v != wanted[k]]
        if not (differences or np.allclose(found.fingerprint, self.fingerprint, rtol=0, atol=1e-5)):
            differences = ["its sampler draws other models"]
        if (
            not differences
            and found.draws
            and not np.allclose(found.draws, self.draws or 0, atol=1e-6, rtol=1e-9)
        ):
            differences = [OTHER_SAMPLES]
        if differences:
            raise ValueError(f"{self.folder} holds another study: {'; '.join(differences)}")
        return found

    @contextlib.contextmanager
    def claim(self) -> Iterator[None]:
        """Hold the folder for one run. Where it has locks, the system frees them if a run dies."""
        filelock = require("filelock", "study")
        self.existing()
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            held = filelock.FileLock(self.folder / LOCK).acquire(blocking=False)
        except filelock.Timeout:
            raise ValueError(
                f"another run is writing {self.folder}. On a file system with no locks, a killed "
                f"run also leaves its marker, {self.folder / LOCK}. That is stale if no study is "
                "running on any host that shares the folder, and no new shard appears; then delete "
                "it, and run the same command again"
            ) from None
        with held:
            if self.existing() is None:
                settings = dataclasses.asdict(self.plan)
                manifest: dict[str, object] = {
                    "format_version": SECOND_STREAM_FORMAT,
                    "store": self.kind,
                }
                if self.plan.stream == 1:
                    manifest = {"format_version": FORMATS[self.kind]}
                    del settings["stream"]
                manifest |= {
                    "settings": settings,
                    "chunk": self.chunk,
                    "fingerprint": self.fingerprint,
                } | ({"samples_fingerprint": self.draws} if self.draws else {})
                text = json.dumps(manifest, indent=2) + "\n"
                write_atomically(self.folder / MANIFEST, lambda file: file.write(text.encode()))
            for leftover in self.folder.glob(UNFINISHED):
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
