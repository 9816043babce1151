"""Both bounds of any objective, from the general program."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.numerics.arithmetic import divide
from jaxbounds.engine.numerics.rounding import allowance
from jaxbounds.engine.programs.formulation import build, details_of
from jaxbounds.engine.programs.masses import masses_of
from jaxbounds.engine.programs.program import Program
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.solver import certificate
from jaxbounds.engine.solver.minimise import Minimum, minimise
from jaxbounds.engine.solver.ratio import least_ratio
from jaxbounds.engine.solver.settings import (
    Lagrangian,
    Settings,
    least_budget_tolerance,
    tolerance_of,
)
from jaxbounds.queries import Objective


def _risk_ratio(
    program: Program, swapped: Program, tops: Array, solver: Lagrangian, tolerance: Array
) -> tuple[Minimum, RawBounds]:
    """The upper bound is one over the least ratio with the arms exchanged."""
    costs = jnp.stack([program.cost, swapped.cost])
    sides = jax.vmap(
        lambda top, bottom, least: least_ratio(
            replace(program, cost=top), bottom, least, solver, tolerance / 2
        )
    )(costs, costs[::-1], tops)
    lower = sides.value[0]
    upper = divide(1 + allowance(1, tops), sides.value[1], jnp.inf)
    reached = divide(jnp.ones_like(upper), sides.value[1] + sides.gap[1], jnp.inf)
    lower = jnp.where(sides.value[1] == jnp.inf, jnp.inf, lower)
    upper = jnp.where(lower == jnp.inf, 0, upper)
    gap = sides.gap[0] + jnp.where(sides.gap[1] > 0, upper - reached, 0)
    size = jnp.where(jnp.isfinite(upper), upper, lower)
    slopes = sides.multiplier * jnp.stack([jnp.ones_like(size), size**2])[:, None]
    return sides._replace(multiplier=slopes), RawBounds(lower, upper, gap, sides.steps.max())


def _linear(program: Program, solver: Lagrangian, tolerance: Array) -> tuple[Minimum, RawBounds]:
    """The upper bound is minus the minimum of minus the cost."""
    sides = jax.vmap(lambda cost: minimise(replace(program, cost=cost), solver, tolerance / 2))(
        jnp.stack([program.cost, -program.cost])
    )
    return sides, RawBounds(sides.value[0], -sides.value[1], sides.gap.sum(), sides.steps.max())


def interval(table: Array, budget: Array, objective: Objective, settings: Settings) -> RawBounds:
    """Both bounds for one `table[w, x, y]`, and budgets in nats as `Program` has them."""
    formulation, solver = settings.formulation, settings.solver
    program = build(table, budget, objective, formulation, settings.instruments)
    tolerance = tolerance_of(solver, objective)
    if objective.ratio:
        exchanged = replace(objective, cost=objective.cost.T)
        swapped = build(table, budget, exchanged, formulation, settings.instruments)
        tops = jnp.stack([masses_of(table.sum(0), objective, arm).hit for arm in (0, 1)])
        sides, answer = _risk_ratio(program, swapped, tops, solver, tolerance)
    else:
        sides, answer = _linear(program, solver, tolerance)
    if settings.instruments > 1:
        answer = certificate.with_refutation(answer)
    if not settings.details:
        return answer
    found = details_of(table, objective, sides.joint, sides.multiplier[:, 0], formulation)
    return answer._replace(details=found)


def minimum(
    table: Array, budget: Array, sought: Array, objective: Objective, settings: Settings
) -> Minimum:
    """The lower side alone, with an instrument. A `sought[budget]` information joins the cost."""
    program = build(table, budget * (1 - sought), objective, "canonical", settings.instruments)
    accuracy = jnp.where(
        sought.any(),
        least_budget_tolerance(table.dtype),
        tolerance_of(settings.solver, objective) / 2,
    )
    return minimise(program, settings.solver, accuracy, sought[:, None, None])
