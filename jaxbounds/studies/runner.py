"""`study`: compute the shards that a folder still lacks."""

import contextlib
import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import jax

from jaxbounds.extras import require
from jaxbounds.studies.hosts import together
from jaxbounds.studies.plan import Plan
from jaxbounds.studies.sampler import sample_model
from jaxbounds.studies.store import Store, write_atomically
from jaxbounds.studies.summary import Study
from jaxbounds.studies.worker import Sampler, Worker


def _fill(store: Store, worker: Worker, progress: bool) -> None:
    """In each round, every process writes one of the missing shards."""
    with together():
        missing = [shard for shard in store.shards if not store.has(shard)]
    done = store.plan.models - sum(len(store.models(shard)) for shard in missing)
    bar = require("tqdm", "study").tqdm(
        total=store.plan.models, initial=done, unit=" models", disable=not progress
    )
    with bar:
        for first in range(0, len(missing), jax.process_count()):
            shards = missing[first : first + jax.process_count()]
            with together():
                for shard in shards[jax.process_index() :][:1]:
                    store.write(shard, worker.rows(store.models(shard)))
            bar.update(sum(len(store.models(shard)) for shard in shards))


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
) -> Study:
    """Bound the queries of many random models under each assumption, with theta = H(Z).

    The same call resumes a study that was stopped. It uses every local device, and every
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
    """
    names = (queries,) if isinstance(queries, str) else tuple(queries)
    origin = "paper" if sampler is None else "custom"
    plan = Plan(treatments, outcomes, models, seed, hidden, samples, names, precision, origin)
    chunk = plan.shard_size(chunk)
    for module in ("pyarrow", "filelock", "tqdm", "matplotlib"):
        require(module, "study")
    default = functools.partial(
        sample_model, treatments=treatments, outcomes=outcomes, hidden=hidden
    )
    leader = jax.process_index() == 0
    # The second setting is pinned because it changes the random stream.
    with (
        jax.enable_x64(precision == "float64"),
        jax.threefry_partitionable(True),
        contextlib.ExitStack() as held,
    ):
        with together():
            worker = Worker(plan, sampler or default)
            wanted = Store(Path(out), plan, chunk, worker.fingerprint())
            if leader:
                held.enter_context(wanted.claim())
        with together():
            if (store := wanted.existing()) is None:
                raise ValueError(f"{out} must be on a file system that all the processes share")
        _fill(store, worker, progress and leader)
        result = Study(out)
        if leader:
            write_atomically(
                store.folder / "_summary.png", lambda f: result.plot().savefig(f, format="png")
            )
    return result
