"""Confidence limits of checked counts, a block at a time: exact ones, or from chunks of draws."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbounds.api import checks
from jaxbounds.engine.batch import solve
from jaxbounds.engine.numerics.batching import Work, batch_shape, map_blocks
from jaxbounds.engine.numerics.envelope import refuse_derivative
from jaxbounds.engine.numerics.variates import as_threefry
from jaxbounds.engine.routes import Plan
from jaxbounds.engine.screening import Screened, screen
from jaxbounds.inference import percentiles, resampling
from jaxbounds.inference.draws import DeviceVariates
from jaxbounds.inference.exact_limits import WorstPopulations
from jaxbounds.queries import Probability, Query, objective_of
from jaxbounds.results import Interval, Status
from jaxbounds.support.catalogue import Amounts

# Draws are made in chunks of at most so many, which stay in the cache and can go to several cores.
CHUNK = 8_192


class LimitMethod(NamedTuple):
    """How the limits are made."""

    kind: str
    plan: Plan
    resamples: int = 0

    @property
    def chunks(self) -> int:
        """The number of chunks of draws."""
        return -(-self.resamples // CHUNK)

    @property
    def chunk_size(self) -> int:
        """The draws in each."""
        return -(-self.resamples // self.chunks)


def _screened(
    method: LimitMethod, counts: Array, amounts: Amounts, level: Array, query: Query | None
) -> tuple[Screened, Array]:
    """The problems, and each one's number of observations."""
    counts = refuse_derivative(counts, "confidence limits have no derivative in the counts")
    rows = counts.sum((1, 2, 3))
    whole = jnp.all(counts % 1 == 0, (1, 2, 3)) & (rows <= float(checks.most_rows(rows.dtype)))
    usable = whole & (level > 0) & (level < 1)
    problems = screen(jnp.where(usable[:, None, None, None], counts, 0), amounts, query)
    if method.kind == "exact":
        # A query that is undefined on the sample alone still has exact limits.
        undefined = problems.status == int(Status.UNDEFINED)
        problems = problems._replace(status=jnp.where(undefined, 0, problems.status))
    return problems, jnp.where(problems.status == 0, rows, 1)


def _masked(problems: Screened, lower: Array, upper: Array) -> Interval:
    return Interval(problems.mask(lower), problems.mask(upper), problems.status_like(lower))


def exact_block(
    method: LimitMethod, counts: Array, amounts: Amounts, level: Array, query: Query | None
) -> Interval:
    """The exact limits of checked `counts[problem, w, x, y]`."""
    level = level.astype(counts.dtype)
    problems, rows = _screened(method, counts, amounts, level, query)

    def limits(table: Array, rows: Array, amounts: Amounts) -> tuple[Array, Array]:
        return WorstPopulations.of(table, rows, level, problems.objective).limits(amounts)

    return _masked(problems, *jax.vmap(limits)(problems.table, rows, problems.amounts))


def _chunk_block(
    method: LimitMethod,
    counts: Array,
    amounts: Amounts,
    position: Array,
    chunk: Array,
    level: Array,
    query: Query | None,
    key: Array,
) -> tuple[Array, Array]:
    """Both bounds `[problem, draw]` of each sample, and then of one chunk of its draws."""
    problems, rows = _screened(method, counts, amounts, level, query)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(as_threefry(key), position)
    if method.chunks > 1:
        keys = jax.vmap(jax.random.fold_in)(keys, chunk)
    whole_counts = jnp.round(problems.table * rows[:, None, None, None])
    amounts = jax.tree.map(lambda amount: amount[None, :, None], problems.amounts)

    def variates(key: Array, counts: Array) -> resampling.Drawn:
        return resampling.DRAWS[method.kind](counts, DeviceVariates(key, method.chunk_size))

    drawn = jax.vmap(variates)(keys, whole_counts)

    def bounds_of(query: Query | None) -> tuple[Array, Array]:
        objective = None if query is None else objective_of(query, counts)
        tables = drawn.by_side(objective)
        sides = {"side": np.arange(2, dtype="int32")[:, None, None]} if len(tables) == 2 else {}
        found = solve(tables, amounts | sides, query, method.plan)
        return found.lower[0], found.upper[-1]

    if query is not None or drawn.people is None:
        return bounds_of(query)
    # The people who are added differ from one probability to the next.
    cells = jnp.indices(counts.shape[2:], "int32").reshape(2, -1).T
    every = lax.map(lambda cell: bounds_of(Probability(*cell)), cells)
    shape = len(counts), -1, *counts.shape[2:]
    lower, upper = (jnp.moveaxis(ends, 0, -1).reshape(shape) for ends in every)
    return lower, upper


@functools.partial(jax.jit, static_argnums=0)
def _percentiles(
    method: LimitMethod,
    counts: Array,
    amounts: Amounts,
    chunks: Any,
    level: Array,
    query: Query | None,
) -> Interval:
    """The limits, from both bounds `[chunk, problem, draw]`."""
    level = level.astype(counts.dtype)
    problems, _ = _screened(method, counts, amounts, level, query)

    def joined(ends: Array) -> Array:
        draws = jnp.moveaxis(ends[:, :, 1:], 0, 1).reshape(len(counts), -1, *ends.shape[3:])
        return jnp.concatenate([ends[0, :, :1], draws[:, : method.resamples]], axis=1)

    lower, upper = map(joined, chunks)
    return _masked(problems, *percentiles.outer(lower, upper, level, problems.objective))


def _resampled_block(
    method: LimitMethod,
    counts: Array,
    amounts: Amounts,
    position: Array,
    level: Array,
    query: Query | None,
    key: Array,
) -> Interval:
    """The limits of checked `counts[problem, w, x, y]`, whose draws follow their `position`."""
    chunks = map_blocks(
        Work(_chunk_block, method),
        counts,
        amounts,
        position,
        np.arange(method.chunks, dtype="uint32")[:, None],
        ranks=(3, 0, 0, 0),
        footprint=math.prod(counts.shape[1:]) * method.chunk_size,
        level=level,
        query=query,
        key=key,
    )
    return _percentiles(method, counts, amounts, chunks, level, query)


def resampled(
    method: LimitMethod, counts: checks.Numbers, amounts: Amounts, **shared: Any
) -> Interval:
    """The bootstrap's or the melded limits of a batch."""
    # A table keeps its resamples across budgets, so that its limits nest.
    position = np.arange(math.prod(counts.shape[:-3]), dtype="uint32").reshape(counts.shape[:-3])
    problems = counts, amounts, position
    work: Any = Work(_resampled_block, method)
    if method.chunks > 1 and math.prod(batch_shape(problems, (3, 0, 0))) == 1:
        # Left uncompiled, a lone table's block can hand its chunks to all the cores.
        work = functools.partial(_resampled_block, method)
    footprint = math.prod(counts.shape[-3:]) * method.resamples
    return map_blocks(work, *problems, ranks=(3, 0, 0), footprint=footprint, **shared)
