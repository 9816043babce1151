"""The route for tables with an instrument: the canonical program, with a leak beside theta.

Tables are `[problem, w x v, x, y]`, and `budgets` are theta and the leak, in bits.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.batch import for_every_probability, with_status
from jaxbounds.engine.numerics.arithmetic import LN2
from jaxbounds.engine.programs.formulation import build
from jaxbounds.engine.screening import Screened, screen
from jaxbounds.engine.solver import general
from jaxbounds.engine.solver.minimise import minimise
from jaxbounds.engine.solver.settings import Lagrangian, Settings, tolerance
from jaxbounds.queries import Mean, Objective, Query, objective_of
from jaxbounds.results import Bounds, Status
from jaxbounds.support.catalogue import ample_bits


def _screened(
    levels: int, table: Array, budgets: Any, query: Query | None
) -> tuple[Screened, Array]:
    theta, leak = budgets
    problems = screen(table, jnp.where(leak >= 0, theta, -1), query)
    leak = jnp.where(leak >= 0, jnp.minimum(leak, ample_bits(levels)), 1)
    return problems, jnp.stack([problems.theta, leak], 1) * LN2


def bound_block(
    static: tuple[int, Lagrangian], table: Array, budgets: Any, query: Query | None
) -> Bounds:
    """`static` is the instrument's number of levels, and the solver."""
    levels, settings = static[0], Settings(formulation="canonical", solver=static[1])
    problems, nats = _screened(levels, table, budgets, query)

    def one(objective: Objective) -> Any:
        return jax.vmap(lambda t, b: general.interval(t, b, objective, settings, levels))(
            problems.table, nats
        )

    found = (
        one(problems.objective)
        if problems.objective
        else for_every_probability(one, problems.table)
    )
    # Each end is certified, so ends that cross prove that nothing fits, as an infinite one does.
    crossed = lax.stop_gradient(found.lower > found.upper).any(tuple(range(1, found.lower.ndim)))
    status = jnp.where((problems.status == 0) & crossed, int(Status.REFUTED), problems.status)
    # Far from the optimum, the gap's estimate can exceed the whole interval.
    found = found._replace(gap=jnp.fmin(found.gap, jnp.abs(found.upper - found.lower)))
    return with_status(found, problems._replace(status=status), settings.solver)


def least_block(levels: int, table: Array, budgets: Any, sought: Array) -> Array:
    """A lower bound on the least theta or leak that fits: the one at which `sought[2]` is 1."""
    problems, nats = _screened(levels, table, budgets, None)
    nothing, solver = (
        objective_of(Mean(jnp.int32(0), jnp.zeros(table.shape[-1])), table),
        Lagrangian(),
    )

    def one(table: Array, nats: Array) -> Array:
        program = build(table, nats * (1 - sought), nothing, "canonical", levels)
        accuracy = jnp.asarray(tolerance(solver, table.dtype) / 10, table.dtype)
        return minimise(program, solver, accuracy, sought[:, None, None]).value

    return problems.mask(jax.vmap(one)(problems.table, nats) / LN2)
