"""Percentile limits from tables resampled on the device."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbounds.api import dispatch
from jaxbounds.api.options import Options
from jaxbounds.queries import Query, pose


def resample(key: Array, table: Array, rows: Array, count: int) -> Array:
    """`count` samples of `rows` observations from the normalised `table`, as counts."""
    cells = jnp.broadcast_to(table.ravel(), (count, table.size))
    drawn = jax.random.multinomial(key, rows, cells, dtype=table.dtype)
    return drawn.reshape(count, *table.shape)


def limits(
    keys: Array,
    table: Array,
    rows: Array,
    theta: Array,
    level: Array,
    query: Query | None,
    options: Options,
    resamples: int,
) -> tuple[Array, Array]:
    """For normalised `table[problem, w, x, y]`, each of `rows[problem]` observations."""
    drawn = jax.vmap(lambda k, t, n: resample(k, t, n, resamples))(keys, table, rows)
    tables = jnp.concatenate([table[:, None], drawn], axis=1)
    found = dispatch.solve(tables, theta[:, None], query, options)
    lower, upper = found.lower, found.upper
    if query is not None:
        # A resample on which the query is undefined says nothing, so it gets the widest answer.
        question = pose(query, table)
        most = jnp.inf if question.ratio else question.cost.max()
        lower = jnp.where(jnp.isnan(lower), question.cost.min(), lower)
        upper = jnp.where(jnp.isnan(upper), most, upper)

    rank = jnp.floor((1 - level) / 2 * (resamples + 1)).astype("int32") - 1

    def low_end(values: Array) -> Array:
        return jnp.minimum(jnp.sort(values[:, 1:], axis=1)[:, jnp.maximum(rank, 0)], values[:, 0])

    return low_end(lower), -low_end(-upper)
