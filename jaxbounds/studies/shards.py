"""What is in a shard: all its models' rows, or only their sums."""

import json
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from jaxbounds.studies.own.layout import OwnLayout
from jaxbounds.studies.own.plan import OwnPlan
from jaxbounds.studies.paper.layout import PaperLayout
from jaxbounds.studies.plan import Results, Sums
from jaxbounds.studies.store import Store, write_atomically
from jaxbounds.studies.worker import Reduced, added, joined

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUMS = b"jaxbounds.sums"


class ShardLayout(Protocol):
    """How one kind of study is stored and shown."""

    @property
    def repeating(self) -> tuple[str, ...]:
        """The columns that have few values."""

    @property
    def has_missed(self) -> bool:
        """Whether a trial can be said to have missed."""

    def columns(self, results: Results) -> dict[str, Any]:
        """The stored columns, but for `model`."""

    def results(self, file: pq.ParquetFile) -> Results:
        """What `reduce` needs of a shard's rows."""

    def reduce(self, results: Results) -> tuple[Sums, np.ndarray]:
        """The sums, and whether each trial was missed."""

    def encoded(self, sums: Sums, /) -> dict[str, Any]:
        """The sums, for JSON."""

    def decoded(self, stored: dict[str, Any]) -> Sums:
        """The sums again."""

    def models(self, sums: Sums, /) -> int:
        """How many models the sums stand for."""

    def summary(self, sums: Sums, /) -> pd.DataFrame:
        """The study's summary."""

    def plot(self, summary: pd.DataFrame) -> "Figure":
        """A picture of it."""


def layout_of(store: Store) -> ShardLayout:
    """The layout of a store's kind of study."""
    return OwnLayout(store.plan) if isinstance(store.plan, OwnPlan) else PaperLayout(store.plan)


def _stored_sums(store: Store, metadata: pq.FileMetaData) -> Sums:
    return layout_of(store).decoded(json.loads(metadata.metadata[_SUMS]))


def is_whole(store: Store, models: range) -> bool:
    """Whether a shard is there with all its models. A kill or an extension can leave it short."""
    try:
        found = pq.read_metadata(store.path(models))
    except (OSError, ValueError):
        return False
    if store.kind == "rows":
        return bool(found.num_rows == len(models) * store.plan.rows_per_model)
    has_sums = _SUMS in (found.metadata or {})
    return has_sums and layout_of(store).models(_stored_sums(store, found)) == len(models)


def write_rows(store: Store, models: range, pieces: list[Results]) -> None:
    """Store a shard's results."""
    layout = layout_of(store)
    numbers = np.arange(models.start, models.stop, dtype="int64")
    labels = {"model": np.repeat(numbers, store.plan.rows_per_model)}
    table = pa.table(labels | layout.columns(joined(pieces)))
    write_atomically(
        store.path(models),
        lambda file: pq.write_table(table, file, use_dictionary=list(layout.repeating)),
    )


def write_sums(store: Store, models: range, pieces: list[Reduced]) -> None:
    """Store a shard's sums in the footer, and its missed models as the rows."""
    sums, missed = added(pieces)
    footer = {_SUMS: json.dumps(layout_of(store).encoded(sums))}
    table = pa.table({"model": missed.astype("int64")}, metadata=footer)
    packed = {"use_dictionary": False, "column_encoding": "DELTA_BINARY_PACKED"}
    write_atomically(store.path(models), lambda file: pq.write_table(table, file, **packed))


def read_results(store: Store, models: range) -> Results:
    """The results in a shard of rows."""
    with pq.ParquetFile(store.path(models)) as file:
        return layout_of(store).results(file)


def read_sums(store: Store, models: range) -> Reduced:
    """The sums of either kind of shard."""
    if store.kind == "rows":
        sums, missed = layout_of(store).reduce(read_results(store, models))
        return Reduced(sums, models.start + np.flatnonzero(missed))
    with pq.ParquetFile(store.path(models)) as file:
        return Reduced(_stored_sums(store, file.metadata), file.read()["model"].to_numpy())
