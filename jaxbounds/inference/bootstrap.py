"""The bootstrap: the bounds of tables that are resampled on the device."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.batch import solve
from jaxbounds.engine.routes import Plan
from jaxbounds.engine.screening import Budgets
from jaxbounds.inference.draws import multinomial
from jaxbounds.queries import Query


def drawn_bounds(
    keys: Array,
    table: Array,
    rows: Array,
    budgets: Budgets,
    query: Query | None,
    plan: Plan,
    resamples: int,
) -> tuple[Array, Array]:
    """Both bounds `[problem, draw]` of a normalised table of so many `rows`, and of its draws."""
    drawn = jax.vmap(lambda k, t, n: multinomial(k, t, n, resamples))(keys, table, rows)
    tables = jnp.concatenate([table[:, None], drawn], axis=1)
    found = solve(tables, jax.tree.map(lambda budget: budget[:, None], budgets), query, plan)
    return found.lower, found.upper
