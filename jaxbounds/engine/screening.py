"""The input checks in traced form: a bad problem gets a status and NaN, and harms no other."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import over, total
from jaxbounds.engine.programs.masses import masses_of
from jaxbounds.queries import Objective, Query, objective_of
from jaxbounds.results import Status
from jaxbounds.support.catalogue import ample_bits


class Screened(NamedTuple):
    """A block of problems that are safe to solve, with stand-ins for the bad ones."""

    table: Array  # [problem, w, x, y], normalised
    theta: Array
    objective: Objective | None
    status: Array  # 0 for a good problem

    def mask(self, values: Array) -> Array:
        """NaN in place of each bad problem's `values[problem, ...]`."""
        return jnp.where(self.status_like(values) == 0, values, jnp.nan)

    def status_like(self, values: Array) -> Array:
        """The status in the shape of `values[problem, ...]`."""
        return lax.broadcast_in_dim(self.status, values.shape, (0,))


def is_valid(query: Query, objective: Objective, levels: int, outcomes: int) -> Array:
    """Whether the levels are distinct and in range, and the cost is finite."""
    arms, y = objective.arms, jnp.asarray(getattr(query, "y", 0))
    distinct = jnp.sum(arms[:, None] == arms[None]) == len(arms)
    in_range = jnp.all((arms >= 0) & (arms < levels)) & jnp.all((y >= 0) & (y < outcomes))
    return distinct & in_range & jnp.all(jnp.isfinite(objective.cost))


def _is_defined(table: Array, theta: Array, objective: Objective) -> Array:
    if not objective.ratio:
        return objective.condition(table) > 0
    hit, miss, other = masses_of(table, objective, 1)
    return jnp.any((hit > 0) | ((other > 0) & ((theta > 0) | (miss == 0))))


def screen(table: Array, theta: Array, query: Query | None) -> Screened:
    """Check and normalise `table[problem, w, x, y]` and `theta[problem]`."""
    flat = table.reshape(len(table), np.prod(table.shape[1:]))
    # A negative entry poisons the total, as NaN and infinity do.
    size = total(jnp.where(flat >= 0, flat, jnp.nan))[:, None]
    good_table, good_theta = (size > 0) & jnp.isfinite(size), theta >= 0
    flat = over(jnp.where(good_table, flat, 1), jnp.where(good_table, size, flat.shape[1]))
    table = flat.reshape(table.shape)
    theta = jnp.where(good_theta, jnp.minimum(theta, ample_bits(table.shape[2])), 1)
    causes = [(~good_table[:, 0], Status.INVALID_TABLE), (~good_theta, Status.INVALID_THETA)]
    objective = None
    if query is not None:
        objective = objective_of(query, table)
        defined = jax.vmap(_is_defined, (0, 0, None))(table, theta, objective)
        valid = is_valid(query, objective, *table.shape[2:])
        causes += [(~valid, Status.INVALID_QUERY), (~defined, Status.UNDEFINED)]
    status = jnp.zeros(theta.shape, "int32")
    for happened, code in reversed(causes):
        status = jnp.where(happened, int(code), status)
    return Screened(table, theta, objective, status)


class ScreenedShare(NamedTuple):
    """An `outcome_r2` that is safe to compute with."""

    r2: Array  # under 1
    binds: Array  # false at 1, which assumes nothing
    valid: Array


def screen_r2(r2: Array) -> ScreenedShare:
    """Check an `outcome_r2`, and put a stand-in where it limits nothing."""
    binds = (r2 >= 0) & (r2 < 1)
    return ScreenedShare(jnp.where(binds, r2, 0), binds, binds | (r2 == 1))
