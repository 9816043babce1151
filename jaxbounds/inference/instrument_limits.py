"""`instrument_interval`: confidence limits that stay honest near the least budgets that fit.

Just above those budgets an interval is almost a point, and a draw may refute them by chance. So
each draw is given its own least amounts, plus the most room that the population plausibly has.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxbounds.api import checks
from jaxbounds.api.instruments import checked
from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import scan
from jaxbounds.engine.batch import closed_form, least_budget, solve
from jaxbounds.engine.numerics.batching import Work, map_blocks
from jaxbounds.engine.numerics.entry import entry_point
from jaxbounds.engine.numerics.envelope import refuse_derivative
from jaxbounds.engine.numerics.variates import as_threefry
from jaxbounds.engine.routes import Plan
from jaxbounds.engine.screening import screen, screen_tables
from jaxbounds.engine.solver.settings import Lagrangian, tolerance
from jaxbounds.inference import percentiles
from jaxbounds.inference.draws import DeviceVariates
from jaxbounds.inference.refutation import within_chance
from jaxbounds.inference.resampling import with_prior
from jaxbounds.queries import Query
from jaxbounds.results import Interval, Status
from jaxbounds.support.catalogue import Amounts, amounts_of

# The room that the solver needs above a least budget: of its sampling error, and in tolerances.
ROOM_IN_ERRORS = 0.1
ROOM_IN_TOLERANCES = 10
THETA, LEAK = (1, 0), (0, 1)  # which least budget is sought
# From tables, their amounts and one of those two, to the least budgets in bits.
FindLeast = Callable[[Array, Amounts, Array], Array]
_NO_DERIVATIVE = "limits with an instrument have no derivative"


class _InstrumentMethod(NamedTuple):
    """How the limits are made."""

    plan: Plan
    resamples: int


def _own_budgets(least: Array, wanted: Array, level: Array) -> Array:
    """Each draw's budget, given its `least[problem, draw]` and the `wanted[problem]` one."""
    sample = least[:, 0]
    least = xp.where(xp.isfinite(least), least, 0)
    error = percentiles.upper_limit(least, level, 0) - least[:, 0]
    room = xp.maximum(wanted - xp.maximum(sample - error, 0), 0)
    needed = ROOM_IN_ERRORS * error + ROOM_IN_TOLERANCES * tolerance(Lagrangian(), least.dtype)
    # In float32, the solver cannot tell which draws need no budget.
    tight = (least > 0) | (least.dtype != xp.float64)
    return least + xp.maximum(room[:, None], xp.where(tight, needed[:, None], 0))


def least_amounts(find: FindLeast, tables: Array, leak: Array, level: Array) -> Amounts:
    """`[problem, draw]`: each draw's least leak, and its least theta at its own leak."""
    unlimited = xp.inf + 0 * tables[..., 0, 0, 0]

    def search(leaks: Array, sought: Array) -> tuple[Array, Array]:
        least = find(tables, amounts_of(unlimited, leak=leaks), sought)
        return _own_budgets(least, leak, level), least

    # The leak comes first. One loop compiles the solver once for both.
    _, least = scan(search, unlimited, xp.array([LEAK, THETA], tables.dtype))
    leaks, thetas = least
    return amounts_of(thetas, leak=leaks)


def own_amounts(least: Amounts, wanted: Amounts, level: Array) -> Amounts:
    """`[problem, draw]`: the amounts at which each draw is bounded."""
    return {name: _own_budgets(least[name], wanted[name], level) for name in least}


def limit_of(ends: Array, sign: int, level: Array, widest: Array, ratio: bool) -> Array:
    """A limit from `ends[problem, draw, ...]`: lower ones if `sign` is 1, and upper ones if -1.

    It is no wider than `widest[problem, ...]`, the limit under no assumption.

    A bound is the best of several that may be tied, and noise then draws it inward. The draws have
    sqrt(2) times the sample's noise, so they show sqrt(2) - 1 of that bias. Reflecting them takes
    that much out, and the rest is subtracted. Each tail is halved, since either of two may win.
    """
    ends = xp.where(xp.isnan(ends), widest[:, None], ends)
    # A ratio is nearer to normal in its logarithm.
    lower = sign * (xp.log(ends) if ratio else ends)
    sample = lower[:, 0]
    low = percentiles.lower_limit(lower, (1 + level) / 2, -xp.inf)
    high = percentiles.upper_limit(lower, (1 + level) / 2, xp.inf)
    shown_bias = xp.fmax(lower.mean(1) - sample, 0)
    limit = sign * xp.fmin(low, 2 * sample - high - math.sqrt(2) * shown_bias)
    limit = xp.exp(limit) if ratio else limit
    return xp.maximum(limit, widest) if sign > 0 else xp.minimum(limit, widest)


def _drawn(method: _InstrumentMethod, counts: Array, key: Array) -> Array:
    """`[problem, draw, ...]`: each sample, and its Dirichlet draws. Bad counts get a stand-in."""
    counts = refuse_derivative(counts, _NO_DERIVATIVE)
    good = screen_tables(counts, None).status == 0
    counts = jnp.where(good[:, None, None, None], jnp.floor(counts), 1)
    variates = DeviceVariates(as_threefry(key), method.resamples)
    levels = method.plan.settings.instruments
    return jax.vmap(lambda sample: with_prior(sample, variates, levels))(counts)


def _least_block(
    method: _InstrumentMethod, counts: Array, leak: Array, level: Array, key: Array
) -> Amounts:
    find = functools.partial(least_budget, plan=method.plan)
    leak = refuse_derivative(leak, _NO_DERIVATIVE)
    return least_amounts(find, _drawn(method, counts, key), leak, level)


def _limits_block(
    method: _InstrumentMethod,
    counts: Array,
    wanted: Amounts,
    least: Amounts,
    level: Array,
    query: Query | None,
    key: Array,
) -> Interval:
    """The limits, from the bounds of each draw at its own budgets."""
    tables = _drawn(method, counts, key)
    wanted = jax.tree.map(lambda budget: refuse_derivative(budget, _NO_DERIVATIVE), wanted)
    usable = jnp.all(counts % 1 == 0, (1, 2, 3), keepdims=True) & (level > 0) & (level < 1)
    problems = screen(jnp.where(usable, counts, 0), wanted, query)
    own = own_amounts(least, problems.amounts, level)

    # One more problem tests the sample itself, at the budgets that chance could have made it need.
    sample = tables[:, :1]
    by_stratum = sample.reshape(
        len(sample), -1, method.plan.settings.instruments, *counts.shape[2:]
    )
    lenient = within_chance(by_stratum, problems.amounts, level)
    amounts = jax.tree.map(lambda *pair: jnp.column_stack(pair), own, lenient)
    found = solve(jnp.concatenate([tables, sample], axis=1), amounts, query, method.plan)
    refuted = found.status[:, -1].reshape(len(counts), -1) == int(Status.REFUTED)
    problems = problems.marking(refuted.any(1), Status.REFUTED)

    ratio = problems.objective is not None and problems.objective.ratio
    widest = closed_form(tables, query)
    # With a whole tail, a cell of one person would be taken for more than it shows.
    floor, ceiling = percentiles.outer(
        widest.lower, widest.upper, (1 + level) / 2, problems.objective
    )
    lower = limit_of(found.lower[:, :-1], 1, level, floor, ratio)
    upper = limit_of(found.upper[:, :-1], -1, level, ceiling, ratio)
    return Interval(problems.mask(lower), problems.mask(upper), problems.status_like(lower))


@entry_point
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
    Where chance is ruled out at `level`, they are NaN with `Status.REFUTED`. They are never wider
    than the same draws' limits under no assumption. The arguments are as in `instrument_bounds`
    and `confidence_interval`.

    Examples:
        >>> import jax
        >>> lipid = [[[158, 14], [0, 0]], [[52, 12], [23, 78]]]
        >>> found = jb.instrument_interval(lipid, 0.2, jb.ATE(), key=jax.random.key(0))
        >>> print(f"{found.lower:.1f} to {found.upper:.1f}")
        0.3 to 0.9
    """
    counts, amounts, query, plan = checked(joint, theta, leak, query, adjusted, counts=True)
    chance = checks.level(level)
    checks.resampling("instrument_interval", key, resamples, chance)
    method = _InstrumentMethod(plan, resamples)
    shared: dict[str, Any] = {
        "footprint": plan.footprint * resamples,
        "level": chance.astype(counts.dtype),
        "key": key,
    }
    # The least budgets do not depend on theta, so a sweep over it finds them once.
    least = map_blocks(Work(_least_block, method), counts, amounts["leak"], ranks=(3, 0), **shared)
    result = map_blocks(
        Work(_limits_block, method), counts, amounts, least, ranks=(3, 0, 1), query=query, **shared
    )
    checks.refuse_undefined(result.status, query)
    return result
