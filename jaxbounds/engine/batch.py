"""Follow a chosen route for a batch of tables: screen each block, bound it, and set the status."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.closed_forms import entropy, radius, tian_pearl
from jaxbounds.engine.closed_forms.thresholds import lower_threshold
from jaxbounds.engine.numerics.arithmetic import LN2
from jaxbounds.engine.numerics.batching import over_tables
from jaxbounds.engine.programs.masses import masses_of
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.reductions import Budget
from jaxbounds.engine.routes import Chosen, general_program
from jaxbounds.engine.screening import Screened, screen, screen_r2
from jaxbounds.engine.solver.settings import Lagrangian, accepted_gap
from jaxbounds.queries import Objective, Probability, Query, objective_of
from jaxbounds.results import Bounds, Interval, Status

T = TypeVar("T")


def for_every_probability(function: Callable[..., T], table: Array, *each: Array) -> T:
    """Stack results `[problem, ...]` into `[problem, x, y, ...]`, which `each` is shaped like."""
    xs, ys = jnp.indices(table.shape[2:], "int32").reshape(2, -1)
    every = jax.vmap(
        lambda x, y: function(objective_of(Probability(x, y), table), *(a[:, x, y] for a in each)),
        out_axes=1,
    )(xs, ys)
    return jax.tree.map(lambda a: a.reshape(len(a), *table.shape[2:], *a.shape[2:]), every)


def _bound_block(chosen: Chosen, table: Array, theta: Array, query: Query | None) -> Bounds:
    problems, (route, settings, _) = screen(table, theta, query), chosen
    table, objective, budget = problems.table, problems.objective, Budget(problems.theta, settings)

    def each(bound: Callable[..., T], at_once: bool) -> T:
        one = functools.partial(bound, table, budget=budget)
        return one(objective) if at_once or objective else for_every_probability(one, table)

    found = each(route.bound, route.every_cell and not settings.details)
    if settings.details and found.details is None:
        # A curve never builds the whole table, so the general program supplies it.
        found = found._replace(details=each(general_program, False).details)
    return with_status(found, problems, settings.solver)


def with_status(found: RawBounds, problems: Screened, solver: Lagrangian) -> Bounds:
    """Judge each gap, and put NaN in place of a bad problem's numbers."""
    gap = lax.stop_gradient(found.gap)
    status, converged = (
        problems.status_like(gap),
        gap <= accepted_gap(solver, problems.objective, found),
    )
    status = jnp.where((status == 0) & ~converged, int(Status.UNCONVERGED), status)
    return Bounds(
        lower=problems.mask(found.lower),
        upper=problems.mask(found.upper),
        gap=problems.mask(gap),
        converged=status == int(Status.CONVERGED),
        status=status,
        steps=found.steps,
        sharp=status <= int(Status.UNCONVERGED),
        details=jax.tree.map(problems.mask, found.details),
    )


def _entropy_block(
    _: None, table: Array, theta: Array, wide: Bounds, query: Query | None
) -> Bounds:
    """Intersect the information bounds with what the entropy budget implies."""
    table, theta, objective, _status = screen(table, theta, query)

    def one(objective: Objective, *ends: Array) -> tuple[Array, Array, Array]:
        return jax.vmap(entropy.tighten, (0, 0, None, 0, 0))(table, theta, objective, *ends)

    ends = wide.lower, wide.upper
    lower, upper, distance = (
        one(objective, *ends) if objective else for_every_probability(one, table, *ends)
    )
    sharp = wide.sharp & jnp.isfinite(distance)
    gap = jnp.where(sharp, jnp.maximum(wide.gap, distance), wide.gap)
    return replace(wide, lower=lower, upper=upper, gap=gap, sharp=sharp)


def _radius_block(_: None, table: Array, budgets: Any, wide: Bounds, query: Query | None) -> Bounds:
    """Intersect the bounds with what a limit on the outcome's side implies."""
    (r2, limits, valid), theta = screen_r2(budgets[1]), budgets[0]
    problems = screen(table, jnp.where(valid, theta, -1), query)
    table, theta, objective, _status = problems

    def one(objective: Objective) -> tuple[Array, Array]:
        return jax.vmap(radius.interval, (0, 0, 0, None))(table, theta * LN2, r2, objective)

    lower, upper = one(objective) if objective else for_every_probability(one, table)
    limits, failed = lax.broadcast_in_dim(limits, lower.shape, (0,)), problems.status_like(lower)
    raised, lowered = limits & (lower > wide.lower), limits & (upper < wide.upper)
    return replace(
        wide,
        lower=problems.mask(jnp.where(raised, lower, wide.lower)),
        upper=problems.mask(jnp.where(lowered, upper, wide.upper)),
        converged=wide.converged & (failed == 0),
        status=jnp.where(failed == 0, wide.status, failed),
        sharp=wide.sharp & (failed == 0) & ~limits,
    )


def solve(table: Any, theta: Any, query: Query | None, chosen: Chosen, r2: Any = None) -> Bounds:
    """Bounds for checked `table[..., w, x, y]`, `theta[...]` and any `outcome_r2[...]`."""
    route, settings, numbers = chosen
    if r2 is not None:
        theta, r2 = jnp.broadcast_arrays(theta, r2)
    # Further assumptions come in further parts, so that all share one compiled solver.
    chosen = chosen._replace(settings=replace(settings, assumption=route.assumption))
    found = over_tables(_bound_block, chosen, numbers, table, theta, query=query)
    numbers = math.prod(table.shape[-3:]) * table.shape[-1]
    if route.assumption != settings.assumption:
        found = over_tables(_entropy_block, None, numbers, table, theta, found, query=query)
    if r2 is not None:
        found = over_tables(_radius_block, None, numbers, table, (theta, r2), found, query=query)
    return found


def _closed_block(
    assumption: str | None, table: Array, theta: Array, query: Query | None
) -> Interval:
    problems = screen(table, theta.astype(table.dtype), query)
    objective = problems.objective
    if objective is not None and objective.kind != "probability":
        lower, upper = jax.vmap(lambda t: tian_pearl.interval(t, objective))(problems.table)
    else:
        masses = masses_of(problems.table.sum(1), objective)
        lower, upper = tian_pearl.probability(masses)
        if assumption is not None:
            lower, upper = (lower_threshold(m, assumption) for m in (masses, masses.flipped()))
    return Interval(problems.mask(lower), problems.mask(upper), problems.status_like(lower))


def closed_form(table: Any, query: Query | None, assumption: str | None = None) -> Interval:
    """For checked tables: the thresholds of `assumption`, or with none the widest bounds."""
    return over_tables(
        _closed_block, assumption, math.prod(table.shape[-2:]), table, 1, query=query
    )
