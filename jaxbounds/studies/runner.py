"""`study`: check its arguments, claim its folder, and fill that."""

import contextlib
import inspect
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import jax

from jaxbounds.studies import filling
from jaxbounds.studies.hosts import together
from jaxbounds.studies.own.experiment import FINGERPRINTED, OwnExperiment, Trial
from jaxbounds.studies.paper.experiment import PaperExperiment, Sampler
from jaxbounds.studies.paper.plan import PaperPlan
from jaxbounds.studies.store import KINDS, MANIFEST, Store, write_atomically
from jaxbounds.studies.stored import Study
from jaxbounds.studies.worker import Worker
from jaxbounds.support.arguments import choice
from jaxbounds.support.extras import require
from jaxbounds.support.pinning import pinned

# A costly trial has a small tile, and so gets small shards. A kill then loses little work.
MOST_TILES_IN_SHARD = 128


def _default_stream(folder: Path) -> int:
    """A stored study's own stream, or for a new one the second."""
    plan = Store.open(folder).plan if (folder / MANIFEST).exists() else None
    return plan.stream if isinstance(plan, PaperPlan) else 2


def _papers_study(
    folder: Path, kind: str, chunk: int | None, settings: dict[str, Any]
) -> tuple[Store, Worker]:
    """The wanted store and its worker, for the paper's experiment."""
    if settings["treatments"] is None or settings["outcomes"] is None:
        raise ValueError("a study needs treatments and outcomes, or else a trial of your own")
    queries, sampler, stream = (settings[name] for name in ("queries", "sampler", "stream"))
    stored_forms: dict[str, Any] = {
        "queries": (queries,) if isinstance(queries, str) else tuple(queries),
        "sampler": "paper" if sampler is None else "custom",
        "stream": _default_stream(folder) if stream is None else stream,
    }
    plan = PaperPlan(**settings | stored_forms)
    chunk = plan.shard_size(chunk, kind)
    experiment = PaperExperiment(plan, sampler)
    worker = Worker(experiment)
    return Store(folder, plan, chunk, experiment.fingerprint(), kind), worker


def _own_study(
    folder: Path, kind: str, chunk: int | None, trial: Trial, settings: dict[str, Any]
) -> tuple[Store, Worker]:
    """The wanted store and its worker, for the user's trial."""
    experiment = OwnExperiment(trial, **settings)
    worker = Worker(experiment)
    chunk = experiment.plan.shard_size(chunk, kind, MOST_TILES_IN_SHARD * worker.largest_tile)
    fingerprint = experiment.fingerprint(worker.results(range(FINGERPRINTED)))
    return Store(folder, experiment.plan, chunk, fingerprint, kind), worker


def _refuse_beside_a_trial(of_paper: dict[str, Any]) -> None:
    parameters = inspect.signature(study).parameters
    for name, value in of_paper.items():
        if value != parameters[name].default:
            raise ValueError(f"{name} belongs to the paper's study, and cannot go with a trial")


def _run(wanted: Store, worker: Worker, progress: bool, held: contextlib.ExitStack) -> None:
    """Claim the folder for as long as `held` is, and finish the wanted study there."""
    is_leader = jax.process_index() == 0
    with together():
        if is_leader:
            held.enter_context(wanted.claim())
    with together():
        if (found := wanted.existing()) is None:
            raise ValueError(
                f"{wanted.folder} must be on a file system that all the processes share"
            )
        filling.refuse_other_samples(found, worker)
        store = found.extended(wanted.plan.models)
    with together():
        if is_leader and store != found:
            store.write_manifest()
    filling.fill(store, worker, progress and is_leader)


def study(
    out: str | os.PathLike[str],
    *,
    treatments: int | None = None,
    outcomes: int | None = None,
    models: int,
    trial: Trial | None = None,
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
    """Run a random experiment many times: your own `trial`, or else the paper's.

    The paper's draws a model, and bounds its queries under each assumption with theta = H(Z).

    The same call resumes a study that was stopped, and a larger `models` extends it. It uses every
    core and local device, and every process if `jax.distributed.initialize` was called.

    Args:
        out: The folder for the Parquet shards. It must be new, empty, or hold this study.
        treatments: The number of treatment levels.
        outcomes: The number of outcome levels.
        models: How many models to draw, or trials to run.
        trial: A JAX function from a key to a dict of numbers or short vectors. It takes the place
            of `treatments`, `outcomes`, `queries`, `hidden`, `samples`, `sampler` and `stream`.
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
        >>> def trial(key):
        ...     return {"bits": jb.sample_model(key, 2, 2, stream=2).information}
        >>> found = jb.study("own", trial=trial, models=1000, progress=False)
        >>> print(found.summary()["count"].item())
        1000
    """
    choice("store", store, KINDS)
    for module in ("filelock", "tqdm", "matplotlib"):
        require(module, "study")
    common = {"models": models, "seed": seed, "precision": precision}
    of_paper = {
        "treatments": treatments,
        "outcomes": outcomes,
        "queries": queries,
        "hidden": hidden,
        "samples": samples,
        "sampler": sampler,
        "stream": stream,
    }
    folder = Path(out)
    with jax.enable_x64(precision == "float64"), pinned(), contextlib.ExitStack() as held:
        with together():
            if trial is None:
                wanted, worker = _papers_study(folder, store, chunk, common | of_paper)
            else:
                _refuse_beside_a_trial(of_paper)
                wanted, worker = _own_study(folder, store, chunk, trial, common)
        _run(wanted, worker, progress, held)
        result = Study(folder, sampler=sampler)
        if jax.process_index() == 0:
            write_atomically(
                folder / "_summary.png", lambda file: result.plot().savefig(file, format="png")
            )
    return result
