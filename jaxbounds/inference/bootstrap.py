"""Percentile limits from tables resampled on the device."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.batch import solve
from jaxbounds.engine.routes import Chosen
from jaxbounds.inference import percentiles
from jaxbounds.inference.draws import multinomial
from jaxbounds.queries import Query, objective_of


def limits(
    keys: Array,
    table: Array,
    rows: Array,
    theta: Array,
    r2: Array | None,
    level: Array,
    query: Query | None,
    chosen: Chosen,
    resamples: int,
) -> tuple[Array, Array]:
    """For normalised `table[problem, w, x, y]`, each of `rows[problem]` observations."""
    drawn = jax.vmap(lambda k, t, n: multinomial(k, t, n, resamples))(keys, table, rows)
    tables = jnp.concatenate([table[:, None], drawn], axis=1)
    found = solve(tables, theta[:, None], query, chosen, None if r2 is None else r2[:, None])
    objective = None if query is None else objective_of(query, table)
    return percentiles.outer(found.lower, found.upper, level, objective)
