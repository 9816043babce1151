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
from typing import Any, BinaryIO

import numpy as np

from jaxbounds.studies.own.plan import OwnPlan
from jaxbounds.studies.paper.plan import PaperPlan
from jaxbounds.studies.plan import MAX_SHARDS, Fingerprint
from jaxbounds.support.arguments import choice
from jaxbounds.support.extras import require

# A store has the earliest format that can hold it, so that as many releases as possible read it.
FIRST_STREAM_FORMATS = {"rows": 1, "summary": 2}
SECOND_STREAM_FORMAT = 3
OWN_TRIAL_FORMAT = 4
KINDS = ("rows", "summary")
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


def _differences(stored: "Store", wanted: "Store") -> list[str]:
    """Why the stored study is not the wanted one, or its beginning."""
    if type(stored.plan) is not type(wanted.plan):
        is_own = isinstance(stored.plan, OwnPlan)
        return ["it runs a trial, which must be given again" if is_own else "it has no trial"]
    theirs, ours = (vars(store.plan) | {"store": store.kind} for store in (stored, wanted))
    if theirs["models"] < ours["models"]:
        del theirs["models"]
    settings = [f"{k} is {v}, not {ours[k]}" for k, v in theirs.items() if v != ours[k]]
    return settings or stored.changes_in(wanted.fingerprint)


@dataclass(frozen=True)
class Store:
    """A folder and its manifest."""

    folder: Path
    plan: PaperPlan | OwnPlan
    chunk: int
    fingerprint: Fingerprint
    kind: str

    @classmethod
    def open(cls, folder: Path) -> "Store":
        """Read a folder's manifest."""
        try:
            manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
            if (version := manifest["format_version"]) in range(1, OWN_TRIAL_FORMAT + 1):
                return cls._of(folder, manifest, version)
        except FileNotFoundError:
            raise ValueError(f"{folder} holds no study: it has no {MANIFEST}") from None
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"{folder / MANIFEST} is damaged: {error!r}") from None
        raise ValueError(
            f"{folder} has format version {version}, and this jaxbounds reads up to "
            f"{OWN_TRIAL_FORMAT}; upgrade jaxbounds"
        )

    @classmethod
    def _of(cls, folder: Path, manifest: dict[str, Any], version: int) -> "Store":
        implied = {number: kind for kind, number in FIRST_STREAM_FORMATS.items()}
        kind = implied.get(version) or manifest["store"]
        choice("store", kind, KINDS)
        plan = (OwnPlan if version == OWN_TRIAL_FORMAT else PaperPlan)(**manifest["settings"])
        fingerprint = Fingerprint(manifest["fingerprint"], manifest.get("samples_fingerprint"))
        return cls(folder, plan, plan.shard_size(manifest["chunk"], kind), fingerprint, kind)

    def write_manifest(self) -> None:
        """Write the manifest, in place of any that is there."""
        settings = dataclasses.asdict(self.plan)
        manifest: dict[str, object]
        if isinstance(self.plan, OwnPlan):
            manifest = {"format_version": OWN_TRIAL_FORMAT, "store": self.kind}
        elif self.plan.stream == 2:
            manifest = {"format_version": SECOND_STREAM_FORMAT, "store": self.kind}
        else:
            manifest = {"format_version": FIRST_STREAM_FORMATS[self.kind]}
            del settings["stream"]
        models, samples = self.fingerprint
        manifest |= {"settings": settings, "chunk": self.chunk, "fingerprint": models}
        if samples:
            manifest["samples_fingerprint"] = samples
        text = json.dumps(manifest, indent=2) + "\n"
        write_atomically(self.folder / MANIFEST, lambda file: file.write(text.encode()))

    def changes_in(self, other: Fingerprint) -> list[str]:
        """What another fingerprint shows to have changed. Rounding on another device has not."""
        models, samples = self.fingerprint
        change, tolerance = "its sampler draws other models", 1e-5
        if isinstance(self.plan, OwnPlan):
            change, tolerance = "its trial gives other numbers", self.plan.rounding
        if not np.allclose(models, other.models, rtol=0, atol=tolerance):
            return [change]
        if samples and not np.allclose(samples, other.samples or 0, atol=1e-6, rtol=1e-9):
            return [OTHER_SAMPLES]
        return []

    def extended(self, models: int) -> "Store":
        """The same study with so many models."""
        if models > (most := self.chunk * MAX_SHARDS):
            raise ValueError(
                f"{self.folder} has {self.chunk:,} models in a shard, so it can hold {most:,}, "
                f"and not {models:,}"
            )
        return dataclasses.replace(self, plan=dataclasses.replace(self.plan, models=models))

    def existing(self) -> "Store | None":
        """This study or its beginning, as the folder has it, or `None` if the folder is free."""
        if not (self.folder / MANIFEST).exists():
            ours = {self.folder / LOCK, *self.folder.glob(UNFINISHED)}
            if self.folder.exists() and (
                not self.folder.is_dir() or set(self.folder.iterdir()) - ours
            ):
                raise ValueError(f"{self.folder} exists and holds no study; choose an empty folder")
            return None
        found = Store.open(self.folder)
        if differences := _differences(found, self):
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
                self.write_manifest()
            for leftover in self.folder.glob(UNFINISHED):
                leftover.unlink()
            yield

    @property
    def shards(self) -> list[range]:
        """The models in each shard of the finished study."""
        models = range(self.plan.models)
        return [models[first : first + self.chunk] for first in models[:: self.chunk]]

    def path(self, models: range) -> Path:
        """A shard's file."""
        return self.folder / f"part-{models.start // self.chunk:06d}.parquet"
