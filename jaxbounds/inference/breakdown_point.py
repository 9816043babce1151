"""The least budget at which an interval reaches a null value."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxbounds.api import checks
from jaxbounds.api.labelled import unlabel
from jaxbounds.engine.batch import closed_form, solve
from jaxbounds.engine.closed_forms import breakdown as closed
from jaxbounds.engine.numerics.arithmetic import divide
from jaxbounds.engine.numerics.batching import block_size, broadcast, in_blocks
from jaxbounds.engine.numerics.cores import in_pieces
from jaxbounds.engine.numerics.debugging import opaque
from jaxbounds.engine.numerics.envelope import refuse_derivative
from jaxbounds.engine.reductions import effect_sides
from jaxbounds.engine.routes import Chosen, choose
from jaxbounds.engine.screening import screen
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.inference import crossing
from jaxbounds.queries import Query, RiskRatio, objective_of
from jaxbounds.support.catalogue import Assumption, ample_bits


def _distance(chosen: Chosen, theta: Array, table: Array, null: Array, query: Query) -> Array:
    return crossing.distance(solve(table, theta, query, chosen), null)


def _with_slope(chosen: Chosen, theta: Array, *problem: Any) -> tuple[Array, Array]:
    return jax.jvp(lambda t: _distance(chosen, t, *problem), (theta,), (jnp.ones_like(theta),))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _root(chosen: Chosen, direct: Any, table: Array, null: Array, query: Query) -> Array:
    def block(table: Array, null: Array, query: Query) -> Array:
        if direct:
            table, objective = (
                screen(table, jnp.ones_like(null), query).table,
                objective_of(query, table),
            )
            scaled = divide(null, jnp.abs(objective.cost[1, 0]), jnp.where(null == 0, null, 2))
            found = jax.vmap(direct)(effect_sides(table[:, 0], objective), scaled)
            return jnp.where((objective.cost[1, 0] == 0) & (null == 0), 0, found)
        return crossing.search(
            lambda theta: _distance(chosen, theta, table, null, query),
            jnp.full_like(null, ample_bits(table.shape[-2])),
            1e-7 if table.dtype == jnp.float64 else 1e-4,
        )

    # JAX drops the rule below when it differentiates a loop twice, and would then come here.
    reason = "inside a loop, breakdown has no second derivatives: give it a batch instead"
    table, null, query = jax.tree.map(lambda a: refuse_derivative(a, reason), (table, null, query))
    return in_blocks(block, *broadcast(table, null), block_size(16 if direct else 64), query=query)


@_root.defjvp
def _implicit(chosen: Chosen, direct: Any, primals: Any, tangents: Any) -> tuple[Array, Array]:
    theta = _root(chosen, direct, *primals)
    at = jnp.where(jnp.isfinite(theta), theta, 0)
    _, slope = _with_slope(chosen, at, *primals)
    _, change = jax.jvp(functools.partial(_distance, chosen, at), primals, tangents)
    return theta, change * jnp.where(at > 0, divide(jnp.ones_like(slope), -slope), 0)


@functools.partial(jax.jit, static_argnames=("chosen", "direct"))
def _breakdown(
    table: Array, null: Array, query: Query, chosen: Chosen, direct: Any
) -> tuple[Array, Array]:
    (table, null), _ = broadcast(table, null)
    status = closed_form(lax.stop_gradient(table), query).status
    theta = _root(chosen, direct, table, null, query)
    return jnp.where((status != 0) | jnp.isnan(null), jnp.nan, theta), status


@opaque
def breakdown(
    joint: ArrayLike,
    query: Query,
    null: ArrayLike | None = None,
    *,
    assumption: Assumption = "information",
    adjusted: bool = False,
) -> Array:
    """The least theta, in bits, at which the interval for `query` reaches `null`.

    Any error is towards a smaller theta: below the answer, the null is certainly excluded.

    Args:
        joint: `[..., x, y]`, counts or probabilities.
        query: What to bound.
        null: `[...]`, the value to reach. By default 1 for a risk ratio, else 0.
        assumption: As in `bounds`.
        adjusted: Take `joint` as `[..., w, x, y]`, as `adjusted_bounds` does.

    Returns:
        0 where the interval holds the null from the start, and infinity where no budget
        reaches it. Under `jit`, a problem with bad values gets NaN.

    Examples:
        >>> print(f"{jb.breakdown([[447, 152], [146, 255]], jb.ATE()):.3f} bits")
        0.106 bits
    """
    joint, query = unlabel(joint, query)
    settings, table = Settings(assumption), checks.table(joint, strata=adjusted)
    if query is None:
        raise ValueError("query must be one query, such as jaxbounds.ATE(), but is None")
    null, known = checks.beside(
        "null", isinstance(query, RiskRatio) if null is None else null, table
    )
    query = checks.query(query, table)
    chosen, direct = choose(table, query, settings), None
    if chosen.route.name == "2 x 2 effect" and table.shape[-3] == 1:
        if assumption == "information":
            direct = closed.under_information
        elif known is not None and not known.any():
            direct = closed.under_entropy
    work = functools.partial(_breakdown, chosen=chosen, direct=direct)
    theta, status = in_pieces(
        work, 4 * block_size(16), table, null.astype(table.dtype), query=query
    )
    checks.refuse_undefined(status, query)
    return theta
