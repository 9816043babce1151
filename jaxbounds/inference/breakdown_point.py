"""The least budget at which an interval reaches a null value."""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxbounds.api import checks
from jaxbounds.api.labelled import unlabel
from jaxbounds.engine.batch import solve
from jaxbounds.engine.closed_forms import breakdown as closed
from jaxbounds.engine.closed_forms.odds import greatest_gamma
from jaxbounds.engine.minima import cells_of
from jaxbounds.engine.numerics.arithmetic import divide
from jaxbounds.engine.numerics.batching import Work, map_blocks
from jaxbounds.engine.numerics.entry import entry_point
from jaxbounds.engine.numerics.envelope import refuse_derivative
from jaxbounds.engine.reductions import effect_sides
from jaxbounds.engine.routes import BINARY_EFFECT, Plan, choose
from jaxbounds.engine.screening import screen_tables
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.inference import crossing
from jaxbounds.queries import Query, RiskRatio, objective_of
from jaxbounds.support.arguments import choice
from jaxbounds.support.catalogue import Amounts, ThetaLimits, amounts_of, ample_bits

# The working arrays of one table, by a formula and by a search.
FORMULA_FOOTPRINT = 16
SEARCH_FOOTPRINT = 64


class _BreakdownMethod(NamedTuple):
    """How a breakdown point is found: by a `formula` if there is one, and else by a search."""

    plan: Plan
    formula: Callable[..., Array] | None
    of_gamma: bool  # the search is then over its logarithm

    def amounts_at(self, step: Array) -> Amounts:
        """What is assumed at one step of the search."""
        if self.of_gamma:
            return {"odds": jnp.exp(step)}
        return amounts_of(step, self.plan.settings.assumption)

    def most(self, table: Array) -> float:
        """A step that rules nothing out."""
        return math.log(2 * greatest_gamma(table)) if self.of_gamma else ample_bits(table.shape[-2])


def _distance(
    method: _BreakdownMethod, step: Array, table: Array, null: Array, query: Query
) -> Array:
    """How far the interval at this step is from the null."""
    return crossing.distance(solve(table, method.amounts_at(step), query, method.plan), null)


def _by_formula(formula: Callable[..., Array], table: Array, null: Array, query: Query) -> Array:
    """The breakdown points of 2 x 2 effects."""
    table = screen_tables(table, query).table
    objective = objective_of(query, table)
    span = jnp.abs(objective.cost[1, 0])
    # With equal values the effect is 0, and 2 stands for any null that it cannot reach.
    scaled_null = divide(null, span, jnp.where(null == 0, null, 2))
    found = jax.vmap(formula)(
        effect_sides(cells_of(table[:, 0], objective), objective), scaled_null
    )
    return jnp.where((span == 0) & (null == 0), 0, found)


def _block(
    method: _BreakdownMethod, table: Array, null: Array, query: Query
) -> tuple[Array, Array]:
    """The breakdown points of a block, and its statuses."""
    # JAX drops the rule below when it differentiates a loop twice, and would then come here.
    reason = "inside a loop, breakdown has no second derivatives: give it a batch instead"
    table, null, query = jax.tree.map(lambda a: refuse_derivative(a, reason), (table, null, query))
    status = screen_tables(table, query).status
    if method.formula is not None:
        theta = _by_formula(method.formula, table, null, query)
    else:
        theta = crossing.search(
            lambda theta: _distance(method, theta, table, null, query),
            jnp.full_like(null, method.most(table)),
            accuracy=1e-7 if table.dtype == jnp.float64 else 1e-4,
        )
    # A float, since inside `shard_map` JAX takes no tangent for an integer.
    return jnp.where((status != 0) | jnp.isnan(null), jnp.nan, theta), status.astype(theta.dtype)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(method: _BreakdownMethod, table: Array, null: Array, query: Query) -> tuple[Array, Array]:
    footprint = SEARCH_FOOTPRINT if method.formula is None else FORMULA_FOOTPRINT
    work = Work(_block, method)
    return map_blocks(work, table, null, ranks=(3, 0), footprint=footprint, query=query)


@_root.defjvp
def _implicit_derivative(method: _BreakdownMethod, primals: Any, tangents: Any) -> Any:
    """The root moves so as to keep the distance at zero."""
    theta, status = _root(method, *primals)
    at = jnp.where(jnp.isfinite(theta), theta, 0)
    distance = functools.partial(_distance, method)
    _, slope = jax.jvp(lambda budget: distance(budget, *primals), (at,), (jnp.ones_like(at),))
    _, change = jax.jvp(functools.partial(distance, at), primals, tangents)
    change *= jnp.where(at > 0, divide(jnp.ones_like(slope), -slope), 0)
    return (theta, status), (change, 0 * status)


@entry_point
def breakdown(
    joint: ArrayLike,
    query: Query,
    null: ArrayLike | None = None,
    *,
    assumption: ThetaLimits = "information",
    adjusted: bool = False,
    of: Literal["theta", "gamma"] = "theta",
) -> Array:
    """The least theta, in bits, at which the interval for `query` reaches `null`.

    Any error is towards a smaller theta: below the answer, the null is certainly excluded.

    Args:
        joint: `[..., x, y]`, counts or probabilities.
        query: What to bound.
        null: `[...]`, the value to reach. By default 1 for a risk ratio, else 0.
        assumption: As in `bounds`.
        adjusted: Take `joint` as `[..., w, x, y]`, as `adjusted_bounds` does.
        of: `"gamma"` asks for the least limit on the odds instead, with no theta. That is 1 where
            the interval holds the null from the start.

    Returns:
        0 where the interval holds the null from the start, and infinity where no budget
        reaches it. Under `jit`, a problem with bad values gets NaN.

    Examples:
        >>> print(f"{jb.breakdown([[447, 152], [146, 255]], jb.ATE()):.3f} bits")
        0.106 bits
    """
    joint, query = unlabel(joint, query)
    settings = Settings(assumption)
    table = checks.table(joint, strata=adjusted)
    if query is None:
        raise ValueError("query must be one query, such as jaxbounds.ATE(), but is None")
    null, known = checks.beside(
        "null", isinstance(query, RiskRatio) if null is None else null, table
    )
    query = checks.query(query, table)
    choice("of", of, ("theta", "gamma"))
    alone = {"odds": 1.0} if of == "gamma" else {}
    plan = choose(
        table, query, settings, checks.amounts(np.inf, assumption, query, table, "joint", **alone)
    )
    formula = None
    if plan.route is BINARY_EFFECT and table.shape[-3] == 1:
        if assumption == "information":
            formula = closed.under_information
        elif known is not None and not known.any():
            formula = closed.under_entropy
    method = _BreakdownMethod(plan, formula, of == "gamma")
    step, status = _root(method, table, null.astype(table.dtype), query)
    checks.refuse_undefined(status.astype("int32"), query)
    if of == "theta":
        return step
    # An infinite step has no slope, and its exponential would make that NaN.
    return jnp.where(jnp.isinf(step), step, jnp.exp(jnp.where(jnp.isinf(step), 0, step)))
