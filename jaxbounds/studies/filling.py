"""Compute and write the shards that a folder still lacks."""

import contextlib
from typing import Any

import jax
import numpy as np

from jaxbounds.engine.numerics.threads import cores, in_threads
from jaxbounds.studies import shards
from jaxbounds.studies.hosts import together
from jaxbounds.studies.paper.plan import PaperPlan
from jaxbounds.studies.store import OTHER_SAMPLES, Store
from jaxbounds.studies.worker import Worker
from jaxbounds.support.extras import require

MOST_WRITERS = 16  # each of which holds a shard in memory
COMPARED_SAMPLES = 64


def refuse_other_samples(store: Store, worker: Worker) -> None:
    """An early study has no fingerprint of its samples, so its first stored bounds stand in."""
    plan = store.plan
    if not (isinstance(plan, PaperPlan) and plan.samples) or store.fingerprint.samples:
        return
    if shard := next((shard for shard in store.shards if shards.is_whole(store, shard)), None):
        # The bounds under no assumption are sums of the sample's shares.
        stored = shards.read_results(store, shard)["lower"][:COMPARED_SAMPLES, :, 0]
        again = worker.results(shard[:COMPARED_SAMPLES])["lower"][..., 0]
        if not np.allclose(stored, again, rtol=1e-6, atol=1e-6, equal_nan=True):
            raise ValueError(f"{store.folder} holds another study: {OTHER_SAMPLES}")


def fill(store: Store, worker: Worker, progress: bool) -> None:
    """Solve and write the missing shards. In each round, every process finishes one.

    The devices solve later shards while threads write earlier ones. Neither gets far ahead of the
    other, so memory is flat.
    """
    with together():
        missing = [shard for shard in store.shards if not shards.is_whole(store, shard)]
    processes = jax.process_count()
    own = missing[jax.process_index() :: processes]
    solved: Any = worker.rows(own) if store.kind == "rows" else worker.sums(own)
    write: Any = shards.write_rows if store.kind == "rows" else shards.write_sums
    writers = min(cores(), MOST_WRITERS)
    pairs = zip(own, solved, strict=True)
    written = in_threads(lambda pair: write(store, *pair), pairs, ahead=writers - 1)
    bar = require("tqdm", "study").tqdm(
        total=store.plan.models,
        initial=store.plan.models - sum(map(len, missing)),
        unit=" models",
        disable=not progress,
    )
    with bar, contextlib.closing(solved), contextlib.closing(written):
        for first in range(0, len(missing), processes):
            with together():
                next(written, None)
            bar.update(sum(map(len, missing[first : first + processes])))
