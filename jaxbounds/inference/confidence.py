"""`confidence_interval`: limits that cover the whole identified interval."""

import functools
import math
import warnings
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxbounds.api import checks
from jaxbounds.api.labelled import unlabel
from jaxbounds.engine.numerics.batching import Work, batch_shape, map_blocks
from jaxbounds.engine.numerics.debugging import opaque
from jaxbounds.engine.numerics.envelope import refuse_derivative
from jaxbounds.engine.numerics.variates import as_threefry
from jaxbounds.engine.routes import Plan, choose
from jaxbounds.engine.screening import Budgets, Screened, screen
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.inference import bootstrap, exact_limits, melded, percentiles
from jaxbounds.queries import Query, objective_of
from jaxbounds.results import Interval, Status
from jaxbounds.support.arguments import choice
from jaxbounds.support.catalogue import Assumption

SMALL_CELL = 10  # observations, under which the bootstrap was measured to cover too little
# Draws are made in chunks of at most so many, which stay in the cache and can go to several cores.
CHUNK = 8_192


class Method(NamedTuple):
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
    method: Method, counts: Array, budgets: Budgets, level: Array, query: Query | None
) -> tuple[Screened, Array]:
    """The problems, and each one's number of observations."""
    counts = refuse_derivative(counts, "confidence limits have no derivative in the counts")
    rows = counts.sum((1, 2, 3))
    whole = jnp.all(counts % 1 == 0, (1, 2, 3)) & (rows <= float(checks.most_rows(rows.dtype)))
    usable = whole & (level > 0) & (level < 1)
    problems = screen(jnp.where(usable[:, None, None, None], counts, 0), budgets, query)
    if method.kind == "exact":
        # A query that is undefined on the sample alone still has exact limits.
        undefined = problems.status == int(Status.UNDEFINED)
        problems = problems._replace(status=jnp.where(undefined, 0, problems.status))
    return problems, jnp.where(problems.status == 0, rows, 1)


def _masked(problems: Screened, lower: Array, upper: Array) -> Interval:
    return Interval(problems.mask(lower), problems.mask(upper), problems.status_like(lower))


def exact_block(
    method: Method, counts: Array, budgets: Budgets, level: Array, query: Query | None
) -> Interval:
    """The exact limits of checked `counts[problem, w, x, y]`."""
    level = level.astype(counts.dtype)
    problems, rows = _screened(method, counts, budgets, level, query)
    limits = functools.partial(
        exact_limits.limits,
        level=level,
        objective=problems.objective,
        assumption=method.plan.settings.assumption,
    )
    return _masked(problems, *jax.vmap(limits)(problems.table, rows, problems.budgets))


def _chunk_block(
    method: Method,
    counts: Array,
    budgets: Budgets,
    position: Array,
    chunk: Array,
    level: Array,
    query: Query | None,
    key: Array,
) -> tuple[Array, Array]:
    """Both bounds `[problem, draw]` of each sample, and then of one chunk of its draws."""
    problems, rows = _screened(method, counts, budgets, level, query)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(as_threefry(key), position)
    if method.chunks > 1:
        keys = jax.vmap(jax.random.fold_in)(keys, chunk)
    drawn_bounds = melded.drawn_bounds if method.kind == "melded" else bootstrap.drawn_bounds
    sample = problems.table, rows, problems.budgets
    return drawn_bounds(keys, *sample, query, method.plan, method.chunk_size)


@functools.partial(jax.jit, static_argnums=0)
def _percentiles(
    method: Method, counts: Array, budgets: Budgets, chunks: Any, level: Array, query: Query | None
) -> Interval:
    """The limits, from both bounds `[chunk, problem, draw]`."""
    level = level.astype(counts.dtype)
    problems, _ = _screened(method, counts, budgets, level, query)

    def joined(ends: Array) -> Array:
        draws = jnp.moveaxis(ends[:, :, 1:], 0, 1).reshape(len(counts), -1, *ends.shape[3:])
        return jnp.concatenate([ends[0, :, :1], draws[:, : method.resamples]], axis=1)

    lower, upper = map(joined, chunks)
    return _masked(problems, *percentiles.outer(lower, upper, level, problems.objective))


def _resampled_block(
    method: Method,
    counts: Array,
    budgets: Budgets,
    position: Array,
    level: Array,
    query: Query | None,
    key: Array,
) -> Interval:
    """The limits of checked `counts[problem, w, x, y]`, whose draws follow their `position`."""
    chunks = map_blocks(
        Work(_chunk_block, method),
        counts,
        budgets,
        position,
        np.arange(method.chunks, dtype="uint32")[:, None],
        ranks=(3, 0, 0, 0),
        footprint=math.prod(counts.shape[1:]) * method.chunk_size,
        level=level,
        query=query,
        key=key,
    )
    return _percentiles(method, counts, budgets, chunks, level, query)


def _resampled(method: Method, counts: checks.Numbers, budgets: Budgets, **shared: Any) -> Interval:
    """The bootstrap's or the melded limits of a batch."""
    # A table keeps its resamples across budgets, so that its limits nest.
    position = np.arange(math.prod(counts.shape[:-3]), dtype="uint32").reshape(counts.shape[:-3])
    problems = counts, budgets, position
    work: Any = Work(_resampled_block, method)
    if method.chunks > 1 and math.prod(batch_shape(problems, (3, 0, 0))) == 1:
        # Left uncompiled, a lone table's block can hand its chunks to all the cores.
        work = functools.partial(_resampled_block, method)
    footprint = math.prod(counts.shape[-3:]) * method.resamples
    return map_blocks(work, *problems, ranks=(3, 0, 0), footprint=footprint, **shared)


def _has_exact_limits(query: Query | None, table: checks.Numbers) -> bool:
    """Whether `kind="exact"` can answer a checked query on `table[..., w, x, y]`."""
    objective = None if query is None else jax.eval_shape(objective_of, query, table)
    pooled = objective is None or (
        objective.given is None and objective.rule is None and not objective.by_level
    )
    return pooled and table.shape[-3] == 1


def _warn_of_small_cells(counts: checks.Numbers) -> None:
    if (known := checks.concrete(counts)) is None or not known.size:
        return
    if (least := known[known.any((-2, -1))].min()) < SMALL_CELL:
        warnings.warn(
            f"a cell of joint has a count of {least:g}, and with cells under {SMALL_CELL} the "
            "bootstrap's limits can be far too narrow; use kind='melded'",
            stacklevel=4,
        )


@opaque
def confidence_interval(
    joint: ArrayLike,
    theta: ArrayLike,
    query: Query | None = None,
    *,
    level: float = 0.95,
    kind: Literal["bootstrap", "exact", "melded"] = "bootstrap",
    key: Array | None = None,
    resamples: int = 1000,
    assumption: Assumption = "information",
    adjusted: bool = False,
    outcome_r2: ArrayLike | None = None,
) -> Interval:
    """Limits that hold the population's whole interval with probability `level`.

    Args:
        joint: `[..., x, y]`, whole counts from a simple random sample.
        theta: `[...]`, the budget in bits.
        query: What to bound. By default every P(y | do x), each at `level` on its own.
        level: The confidence level.
        kind: `"melded"` answers any query, and has held its level in every simulation.
            `"bootstrap"` answers any too, but covers too little when cells are small, and
            then warns. `"exact"` never covers less than `level`; it does not answer `ATT`, `PN`,
            `PS`, `PolicyGain`, a `Linear` cost that depends on X, or an adjusted query.
        key: A JAX random key, which all but the exact limits need.
        resamples: The number of tables to draw, at most a million.
        assumption: As in `bounds`.
        adjusted: Take `joint` as `[..., w, x, y]`, as `adjusted_bounds` does.
        outcome_r2: As in `bounds`.

    Examples:
        >>> found = jb.confidence_interval([[447, 152], [146, 255]], 0.01, jb.ATE(), kind="exact")
        >>> print(f"{found.lower:.3f} to {found.upper:.3f}")
        0.150 to 0.587
    """
    choice("kind", kind, ("bootstrap", "exact", "melded"))
    joint, query = unlabel(joint, query)
    settings = Settings(assumption)
    counts = checks.table(joint, strata=adjusted, counts=True)
    query = checks.query(query, counts)
    chance = checks.level(level)
    plan = choose(counts, query, settings)
    if kind == "exact":
        if not _has_exact_limits(query, counts):
            what = "adjusted queries" if counts.shape[-3] > 1 else f"this {type(query).__name__}"
            raise ValueError(f"kind='exact' cannot answer {what}; use kind='melded'")
    else:
        checks.resampling(f"kind={kind!r}", key, resamples, chance)
    if kind == "bootstrap":
        _warn_of_small_cells(counts)
    theta = checks.budget(theta, counts)
    budgets = Budgets(theta, outcome_r2=checks.outcome_r2(outcome_r2, theta, query, counts))
    shared = {"level": chance, "query": query}
    if kind == "exact":
        work = Work(exact_block, Method(kind, plan))
        cells = math.prod(counts.shape[-3:])
        result = map_blocks(work, counts, budgets, ranks=(3, 0), footprint=cells, **shared)
    else:
        result = _resampled(Method(kind, plan, resamples), counts, budgets, key=key, **shared)
    checks.refuse_undefined(result.status, query)
    return result
