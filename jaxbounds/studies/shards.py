"""What is in a shard: all its models' rows, or only their sums."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxbounds.studies.paper import sums
from jaxbounds.studies.paper.plan import STORED
from jaxbounds.studies.store import Store, write_atomically

_SUMS = b"jaxbounds.sums"


def is_whole(store: Store, shard: int) -> bool:
    """Whether a shard is there, and was not cut short."""
    try:
        found = pq.read_metadata(store.path(shard))
    except (OSError, ValueError):
        return False
    if store.kind == "summary":
        return _SUMS in (found.metadata or {})
    return bool(found.num_rows == len(store.models(shard)) * store.plan.rows_per_model)


def write_rows(store: Store, shard: int, rows: dict[str, np.ndarray]) -> None:
    """Label the computed columns, and store them."""
    labels = [(*item, assumption) for item in store.plan.items for assumption in STORED]
    models = store.models(shard)
    which = np.tile(np.arange(len(labels)), len(models))
    columns = {"model": np.repeat(np.arange(models.start, models.stop, dtype="int64"), len(labels))}
    kinds = {"query": "string", "x": "int16", "y": "int16", "assumption": "string"}
    for (name, kind), values in zip(kinds.items(), zip(*labels, strict=True), strict=True):
        columns[name] = pa.array(values, kind).take(which)
    columns |= {name: rows[name] for name in ("theta", "truth", "lower", "upper", "gap")}
    table = pa.table(columns | {"status": rows["status"].astype("int8")})
    write_atomically(
        store.path(shard),
        lambda file: pq.write_table(table, file, use_dictionary=[*kinds, "status"]),
    )


def write_sums(store: Store, shard: int, found: tuple[np.ndarray, np.ndarray]) -> None:
    """The missed models are the rows, and the sums of the bins in use go in the footer."""
    totals, missed = found
    bins = {str(tenth): part.tolist() for tenth, part in enumerate(totals) if part.any()}
    footer = {_SUMS: json.dumps({"names": sums.NAMES, "bins": bins})}
    table = pa.table({"model": missed.astype("int64")}, metadata=footer)
    packed = {"use_dictionary": False, "column_encoding": "DELTA_BINARY_PACKED"}
    write_atomically(store.path(shard), lambda file: pq.write_table(table, file, **packed))


def read_rows(store: Store, shard: int, names: list[str]) -> dict[str, np.ndarray]:
    """Numeric columns as `[model, item, assumption]`."""
    with pq.ParquetFile(store.path(shard)) as file:
        table = file.read(names)
    return {k: table[k].to_numpy().reshape(-1, len(store.plan.items), len(STORED)) for k in names}


def read_sums(store: Store, shard: int) -> tuple[np.ndarray, np.ndarray]:
    """The sums of either kind of shard, and the models whose truth was missed."""
    if store.kind == "rows":
        rows = read_rows(store, shard, ["theta", "truth", "lower", "upper", "status"])
        totals, missed = sums.reduce(rows, store.plan, np.True_)
        return totals, store.models(shard).start + np.flatnonzero(missed)
    with pq.ParquetFile(store.path(shard)) as file:
        bins = json.loads(file.metadata.metadata[_SUMS])["bins"]
        missed = file.read()["model"]
    totals = np.zeros((sums.BINS, len(store.plan.queries), len(STORED), len(sums.NAMES)))
    for tenth, part in bins.items():
        totals[int(tenth)] = part
    return totals, missed.to_numpy()
