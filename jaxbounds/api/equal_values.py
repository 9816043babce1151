"""Slopes in a query's values where they are all equal, and every table is a worst case.

A bound scales with the values' differences, so its slopes are the same all along any ray that
starts there. It is solved on one such ray, and then given its true value, a constant.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jaxbounds.engine.numerics.envelope import in_place_of
from jaxbounds.queries import objective_of
from jaxbounds.results import Bounds, Estimate

Result = TypeVar("Result", Bounds, Estimate)
ENDS = ("lower", "upper", "ci_lower", "ci_upper")
SPREADS = ("gap", "lower_error", "upper_error")


def with_their_slopes(solve: Callable[..., Result], table: Any, others: Any, query: Any) -> Result:
    """`solve(table, others, query)`. Values that are not traced have no slopes, and are left be."""
    name = "cost" if hasattr(query, "cost") else "values"
    values = getattr(query, name, None)
    if not isinstance(values, jax.core.Tracer):
        return solve(table, others, query)

    are_equal = jnp.ptp(values) == 0
    ray = jnp.arange(values.size, dtype=values.dtype).reshape(values.shape)
    changes = {name: jnp.where(are_equal, in_place_of(values, ray), values)}
    # Equal values have no slope in anything else.
    *inputs, held = jax.tree.map(lambda part: _held_if(are_equal, part), (table, others, query))
    found = solve(*inputs, replace(held, **changes))

    constant, _ = objective_of(query, table).widest
    exact = dict.fromkeys(ENDS, constant) | dict.fromkeys(SPREADS, jnp.zeros_like(constant))

    def settled(number: jax.Array, value: jax.Array) -> jax.Array:
        return jnp.where(are_equal & jnp.isfinite(number), in_place_of(number, value), number)

    numbers: dict[str, Any] = {
        key: settled(getattr(found, key), value)
        for key, value in exact.items()
        if hasattr(found, key)
    }
    return replace(found, **numbers)


def _held_if(condition: jax.Array, part: Any) -> Any:
    is_traced = isinstance(part, jax.core.Tracer)
    return jnp.where(condition, jax.lax.stop_gradient(part), part) if is_traced else part
