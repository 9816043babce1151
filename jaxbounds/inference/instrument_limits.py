"""`instrument_interval`: confidence limits that stay honest near the least budgets that fit.

Just above those budgets an interval is almost a point, and a draw may refute them by chance. So
each draw is given its own least budgets, plus the most room that the population plausibly has.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxbounds.api import checks
from jaxbounds.api.instruments import checked
from jaxbounds.api.labelled import unlabel
from jaxbounds.engine import instruments
from jaxbounds.engine.numerics.batching import over_tables
from jaxbounds.engine.numerics.debugging import opaque
from jaxbounds.engine.numerics.envelope import refuse_derivative
from jaxbounds.engine.numerics.variates import as_threefry
from jaxbounds.engine.screening import screen
from jaxbounds.engine.solver.settings import Lagrangian, tolerance
from jaxbounds.inference import draws, percentiles
from jaxbounds.inference.refutation import budgets_within_chance
from jaxbounds.queries import Query, objective_of
from jaxbounds.results import Interval, Status


def _drawn(key: Array, counts: Array, levels: int, resamples: int) -> Array:
    """`[draw, ...]`: the sample, and Dirichlet tables with half a person more in each cell.

    Strata divide that half among them. An instrument's level that nobody has stays empty.
    """
    first, second = jax.random.split(as_threefry(key))
    shapes = jnp.broadcast_to(counts, (resamples, *counts.shape))
    half = jax.random.normal(second, shapes.shape, shapes.dtype) ** 2 / 2
    present = jnp.where(counts.sum((1, 2), keepdims=True) > 0, levels / len(counts), 0)
    return jnp.concatenate([counts[None], draws.gamma(first, shapes) + half * present[None]])


def _outward(lower: Array, level: Array) -> Array:
    """A lower limit from `lower[problem, draw, ...]`, whose first draw is the sample.

    A bound is the best of several that may be tied, and noise then draws it inward. The draws have
    sqrt(2) times the sample's noise, so they show sqrt(2) - 1 of that bias. Reflecting them takes
    that much out, and the rest is subtracted. Each tail is halved, since either of two may win.
    """
    sample, (low, high) = lower[:, 0], percentiles.outer(lower, lower, (1 + level) / 2, None)
    shown = jnp.fmax(lower.mean(1) - sample, 0)
    return jnp.fmin(low, 2 * sample - high - math.sqrt(2) * shown)


def _limits(
    static: tuple[int, int, int],
    counts: Array,
    budgets: Any,
    level: Array,
    query: Query | None,
    key: Array,
) -> Interval:
    levels, size, resamples = static
    reason = "limits with an instrument have no derivative"
    counts, *budgets = (refuse_derivative(a, reason) for a in (counts, *budgets))
    level, wanted = level.astype(counts.dtype), jnp.stack(budgets)
    usable = jnp.all(counts % 1 == 0, (1, 2, 3), keepdims=True) & (level > 0) & (level < 1)
    problems = screen(jnp.where(usable, counts, 0), wanted.min(0), query)
    counts = jnp.where(problems.status_like(counts) == 0, counts, 1)
    tables = jax.vmap(lambda c: _drawn(key, c, levels, resamples))(counts)

    def settle(own: Array, which: Array) -> tuple[Array, None]:
        """Set one budget of each draw, `own[budget, problem, draw]`, given the other."""
        sought = jax.nn.one_hot(which, 2, dtype=own.dtype)
        least = over_tables(
            instruments.least_block, levels, size, tables, tuple(own), sought=sought
        )
        sample, least = least[:, 0], jnp.where(jnp.isfinite(least), least, 0)
        error = percentiles.outer(least, least, level, None)[1] - least[:, 0]
        room = jnp.maximum(wanted[which] - jnp.maximum(sample - error, 0), 0)
        # The solver needs a little room. In float32, it cannot tell which draws need no budget.
        tight = (least > 0) | (own.dtype != jnp.float64)
        extra = jnp.where(tight, 0.1 * error[:, None] + 10 * tolerance(Lagrangian(), own.dtype), 0)
        return own.at[which].set(least + jnp.maximum(room[:, None], extra)), None

    # The leak comes first, with theta unlimited. One loop compiles the solver once for both.
    unlimited = jnp.inf + jnp.stack([0 * tables[..., 0, 0, 0]] * 2)
    own, _ = lax.scan(settle, unlimited, jnp.array([1, 0]))
    # One more problem tests the sample itself, at the budgets that chance could have made it need.
    by_stratum = counts.reshape(len(counts), -1, levels, *counts.shape[2:])
    lenient = jnp.stack(budgets_within_chance(by_stratum, *jnp.maximum(wanted, 0), level))
    found = over_tables(
        instruments.bound_block,
        (levels, Lagrangian()),
        size,
        jnp.concatenate([tables, counts[:, None]], axis=1),
        tuple(jnp.concatenate([own, lenient[..., None]], axis=2)),
        query=query,
    )
    refuted = (found.status[:, -1] == int(Status.REFUTED)).reshape(len(counts), -1).any(1)
    status = jnp.where(refuted & (problems.status == 0), int(Status.REFUTED), problems.status)
    problems = problems._replace(status=status)
    found = jax.tree.map(lambda a: a[:, :-1], found)
    objective = objective_of(query, counts) if query else None
    least, most = percentiles.widest(objective)
    ratio = objective is not None and objective.ratio
    scale, back = (jnp.log, jnp.exp) if ratio else (jnp.positive, jnp.positive)
    lower = back(_outward(scale(jnp.where(jnp.isnan(found.lower), least, found.lower)), level))
    upper = back(-_outward(-scale(jnp.where(jnp.isnan(found.upper), most, found.upper)), level))
    lower, upper = jnp.maximum(lower, least), jnp.minimum(upper, most)
    return Interval(problems.mask(lower), problems.mask(upper), problems.status_like(lower))


@opaque
def instrument_interval(
    joint: ArrayLike,
    theta: ArrayLike,
    query: Query | None = None,
    leak: ArrayLike = 0.0,
    *,
    key: Array,
    level: float = 0.95,
    resamples: int = 400,
    adjusted: bool = False,
) -> Interval:
    """Confidence limits on `instrument_bounds`, for whole counts. Their coverage is measured.

    They are numbers where the sample refutes the budgets by no more than chance can explain.
    Where chance is ruled out at `level`, they are NaN with `Status.REFUTED`. The arguments are as
    in `instrument_bounds` and `confidence_interval`.

    Examples:
        >>> import jax
        >>> lipid = [[[158, 14], [0, 0]], [[52, 12], [23, 78]]]
        >>> found = jb.instrument_interval(lipid, 0.2, jb.ATE(), key=jax.random.key(0))
        >>> print(f"{found.lower:.1f} to {found.upper:.1f}")
        0.3 to 0.9
    """
    levels, size, counts, budgets = checked(joint, theta, leak, adjusted, counts=True)
    query, chance = checks.query(unlabel(None, query)[1], counts), checks.level(level)
    checks.resampling("instrument_interval", key, resamples, chance)
    shared = {"level": chance, "query": query, "key": key}
    result = over_tables(
        _limits, (levels, size, resamples), size * resamples, counts, budgets, **shared
    )
    checks.refuse_undefined(result.status, query)
    return result
