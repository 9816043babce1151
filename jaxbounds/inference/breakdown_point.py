"""The least budget at which an interval reaches a null value."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.api import checks, dispatch
from jaxbounds.api.formulas import closed_form
from jaxbounds.api.options import Options
from jaxbounds.api.screening import refuse_undefined
from jaxbounds.api.solving import Assumption, admit
from jaxbounds.numerics.arithmetic import divide
from jaxbounds.numerics.batching import block_size, in_blocks
from jaxbounds.queries import Query, RiskRatio

MAX_PROBES = 80


class _Bracket(NamedTuple):
    low: Array  # certified to exclude the null
    high: Array
    tangent: Array  # where the tangent at `low` meets the null
    probe: Array
    done: Array
    rounds: Array


def _distance(options: Options, theta: Array, table: Array, null: Array, query: Query) -> Array:
    """How far the interval is from the null: positive while it excludes it."""
    found = dispatch.solve(table, theta, query, options)
    below, above = found.lower - null, null - found.upper
    return jnp.where(below > above, below, above)


def _with_slope(options: Options, theta: Array, *problem: Any) -> tuple[Array, Array]:
    return jax.jvp(lambda t: _distance(options, t, *problem), (theta,), (jnp.ones_like(theta),))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(options: Options, skip: Array, table: Array, null: Array, query: Query) -> Array:
    """Newton's method in sqrt(theta), in which bounds start out straight, inside a bracket."""
    accuracy = 1e-7 if table.dtype == jnp.float64 else 1e-4

    def narrow(last: _Bracket) -> _Bracket:
        probe = last.probe
        distance, slope = _with_slope(options, probe, table, null, query)
        reached = distance <= 0
        step = jnp.where(probe > 0, divide(distance, -slope, jnp.nan), jnp.nan)
        low = jnp.where(reached | last.done, last.low, probe)
        high = jnp.where(reached, probe, last.high)
        tangent = jnp.where(reached, last.tangent, probe + step)
        following = ((jnp.sqrt(low) + jnp.sqrt(high)) / jnp.where(low > 0, 2, 6)) ** 2
        for guess in (tangent, jnp.maximum(probe + step / 2, 0) ** 2 / probe):
            # Aim just short, since only a point that excludes the null can be the answer.
            short = guess * (1 - accuracy / 2)
            following = jnp.where((low < short) & (short < high), short, following)
        done = last.done | (jnp.fmin(high, tangent) - low <= accuracy * low) | (high < accuracy**4)
        return _Bracket(low, high, tangent, following, done, last.rounds + 1)

    zero = jnp.zeros_like(null)
    most = zero + max(1, (table.shape[-2] - 1).bit_length())
    first = _Bracket(zero, most, zero + jnp.nan, zero, skip, jnp.zeros((), "int32"))
    return lax.while_loop(lambda b: ~b.done.all() & (b.rounds < MAX_PROBES), narrow, first).low


@_root.defjvp
def _implicit(options: Options, primals: Any, tangents: Any) -> tuple[Array, Array]:
    theta = _root(options, *primals)
    _, slope = _with_slope(options, theta, *primals[1:])
    _, change = jax.jvp(functools.partial(_distance, options, theta), primals[1:], tangents[1:])
    return theta, change * jnp.where(theta > 0, divide(jnp.ones_like(slope), -slope), 0)


@functools.partial(jax.jit, static_argnames="options")
def _breakdown(table: Array, null: Array, query: Query, options: Options) -> tuple[Array, Array]:
    def block(table: Array, null: Array) -> tuple[Array, Array]:
        widest = closed_form(lax.stop_gradient(table), query)
        bad, never = (
            (widest.status != 0) | jnp.isnan(null),
            (null < widest.lower) | (null > widest.upper),
        )
        theta = _root(options, bad | never, table, null, query)
        return jnp.where(bad, jnp.nan, jnp.where(never, jnp.inf, theta)), widest.status

    return in_blocks(block, *dispatch.broadcast(table, null), block_size(64))


def breakdown(
    joint: Any,
    query: Query,
    null: Any = None,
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
    """
    options, table = Options(assumption), checks.table(joint, strata=adjusted)
    if query is None:
        raise ValueError("query must be one query, such as jaxbounds.ATE(), but is None")
    null, _ = checks.beside("null", isinstance(query, RiskRatio) if null is None else null, table)
    theta, status = _breakdown(
        table, null.astype(table.dtype), admit(table, query, options), options
    )
    refuse_undefined(status, query)
    return theta
