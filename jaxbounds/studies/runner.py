"""`study`: compute the shards that a folder still lacks."""

import contextlib
import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal

import jax
import numpy as np

from jaxbounds.studies import shards
from jaxbounds.studies.hosts import together
from jaxbounds.studies.paper.plan import PaperPlan
from jaxbounds.studies.sampler import sample_model
from jaxbounds.studies.store import FORMATS, MANIFEST, OTHER_SAMPLES, Store, write_atomically
from jaxbounds.studies.stored import Study
from jaxbounds.studies.worker import Sampler, Worker
from jaxbounds.support.arguments import choice
from jaxbounds.support.extras import require
from jaxbounds.support.pinning import pinned


def _refuse_other_samples(store: Store, worker: Worker) -> None:
    """An early study has no fingerprint of its samples, so its first stored bounds stand in."""
    shard = next((shard for shard in store.shards if shards.is_whole(store, shard)), None)
    if store.plan.samples and not store.draws and shard is not None:
        # The bounds under no assumption are sums of the sample's shares.
        stored = shards.read_rows(store, shard, ["lower"])["lower"][:64]
        again = worker.rows(store.models(shard)[:64])()["lower"].reshape(stored.shape)
        if not np.allclose(stored[..., 0], again[..., 0], rtol=1e-6, atol=1e-6, equal_nan=True):
            raise ValueError(f"{store.folder} holds another study: {OTHER_SAMPLES}")


def _fill(store: Store, worker: Worker, progress: bool) -> None:
    """Solve and write the shards that are missing.

    In each round, every process starts one missing shard while a thread writes its last.
    """
    with together():
        _refuse_other_samples(store, worker)
        missing = [shard for shard in store.shards if not shards.is_whole(store, shard)]
    done = store.plan.models - sum(len(store.models(shard)) for shard in missing)
    bar = require("tqdm", "study").tqdm(
        total=store.plan.models, initial=done, unit=" models", disable=not progress
    )
    start = worker.rows if store.kind == "rows" else worker.sums
    write: Any = shards.write_rows if store.kind == "rows" else shards.write_sums

    def finish(shard: int, collect: Callable[[], Any]) -> None:
        write(store, shard, collect())

    step = jax.process_count()
    writing = list[Future[None]]()
    with bar, ThreadPoolExecutor(1) as writer:
        for first in range(0, len(missing) + step, step):
            with together():
                for shard in missing[first : first + step][jax.process_index() :][:1]:
                    writing.append(writer.submit(finish, shard, start(store.models(shard))))
                # Waiting for the previous shard keeps memory flat, and brings its error here.
                while len(writing) > (first + jax.process_index() < len(missing)):
                    writing.pop(0).result()
            bar.update(sum(len(store.models(s)) for s in missing[max(first - step, 0) : first]))


def study(
    out: str | os.PathLike[str],
    *,
    treatments: int,
    outcomes: int,
    models: int,
    seed: int = 0,
    queries: Sequence[str] = ("probability",),
    hidden: int = 5,
    samples: int | None = None,
    sampler: Sampler | None = None,
    precision: Literal["float64", "float32"] = "float64",
    chunk: int | None = None,
    progress: bool = True,
    store: Literal["rows", "summary"] = "rows",
    stream: int | None = None,
) -> Study:
    """Bound the queries of many random models under each assumption, with theta = H(Z).

    The same call resumes a study that was stopped. It uses every core and local device, and every
    process if `jax.distributed.initialize` was called.

    Args:
        out: The folder for the Parquet shards. It must be new, empty, or hold this study.
        treatments: The number of treatment levels.
        outcomes: The number of outcome levels.
        models: How many models to draw.
        seed: With its own number, all that a model depends on.
        queries: Any of `"probability"`, `"ate"`, `"att"`, `"pns"`, `"pn"`, `"ps"` and
            `"risk_ratio"`. Contrasts compare level 1 with level 0, for outcome 1.
        hidden: The number of hidden states in the default sampler.
        samples: Bound a sample of this size from each model, in place of its exact table.
        sampler: A JAX function from a key to a `Model`. By default `sample_model`.
        precision: Of the arithmetic and the stored numbers.
        chunk: Models per shard. It changes no row, and a resumed study keeps its own.
        progress: Show a progress bar on standard error.
        store: `"summary"` keeps only the summary's sums, and the models whose truth was missed.
        stream: Of `sample_model`. By default a stored study's own, and for a new one 2.

    Examples:
        >>> found = jb.study("run", treatments=2, outcomes=2, models=1000, progress=False)
        >>> print(found.summary().missed.sum())
        0
    """
    names = (queries,) if isinstance(queries, str) else tuple(queries)
    origin = "paper" if sampler is None else "custom"
    if stream is None:
        stream = Store.open(Path(out)).plan.stream if (Path(out) / MANIFEST).exists() else 2
    plan = PaperPlan(
        treatments, outcomes, models, seed, hidden, samples, names, precision, origin, stream
    )
    choice("store", store, FORMATS)
    chunk = plan.shard_size(chunk, store)
    for module in ("filelock", "tqdm", "matplotlib"):
        require(module, "study")
    default = functools.partial(
        sample_model, treatments=treatments, outcomes=outcomes, hidden=hidden, stream=stream
    )
    leader = jax.process_index() == 0
    with (
        jax.enable_x64(precision == "float64"),
        pinned(),
        contextlib.ExitStack() as held,
    ):
        with together():
            worker = Worker(plan, sampler or default)
            wanted = Store(Path(out), plan, chunk, *worker.fingerprints(), store)
            if leader:
                held.enter_context(wanted.claim())
        with together():
            if (found := wanted.existing()) is None:
                raise ValueError(f"{out} must be on a file system that all the processes share")
        _fill(found, worker, progress and leader)
        result = Study(out)
        if leader:
            write_atomically(
                found.folder / "_summary.png", lambda f: result.plot().savefig(f, format="png")
            )
    return result
