"""Percentile limits from tables resampled on the device."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.batch import solve
from jaxbounds.engine.routes import Plan
from jaxbounds.engine.screening import Budgets
from jaxbounds.inference import percentiles
from jaxbounds.inference.draws import multinomial
from jaxbounds.queries import Query, objective_of


def limits(
    keys: Array,
    table: Array,
    rows: Array,
    budgets: Budgets,
    level: Array,
    query: Query | None,
    plan: Plan,
    resamples: int,
) -> tuple[Array, Array]:
    """Both limits, for normalised `table[problem, w, x, y]` of `rows[problem]` observations."""
    drawn = jax.vmap(lambda k, t, n: multinomial(k, t, n, resamples))(keys, table, rows)
    tables = jnp.concatenate([table[:, None], drawn], axis=1)
    found = solve(tables, jax.tree.map(lambda budget: budget[:, None], budgets), query, plan)
    objective = None if query is None else objective_of(query, table)
    return percentiles.outer(found.lower, found.upper, level, objective)
