"""Follow a chosen route for a batch of tables: screen each block, bound it, and set the status.

Each assumption is a stage of its own, so that all of them share one compiled solver.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import jax
from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient, vmap, vmap_or_broadcast
from jaxbounds.engine.closed_forms import entropy, radius, tian_pearl
from jaxbounds.engine.closed_forms.thresholds import lower_threshold
from jaxbounds.engine.minima import Task
from jaxbounds.engine.numerics.arithmetic import LN2, along_first_axis, materialised
from jaxbounds.engine.numerics.batching import Work, map_blocks
from jaxbounds.engine.programs.masses import masses_of
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.routes import Plan, general_program
from jaxbounds.engine.screening import Budgets, Screened, screen
from jaxbounds.engine.solver import general
from jaxbounds.engine.solver.settings import Lagrangian, accepted_gap
from jaxbounds.queries import Mean, Objective, Probability, Query, objective_of
from jaxbounds.results import Bounds, Interval, Status

T = TypeVar("T")
# `map_blocks`, or a stand-in for it that takes the same arguments.
Mapper = Callable[..., Any]


def _for_each_objective(function: Callable[..., T], problems: Screened, *each: Array) -> T:
    """`function(objective, *each)` for the problems' objective, or else for every probability.

    The results `[problem, ...]` then become `[problem, x, y, ...]`, which `each` is shaped like.
    """
    if problems.objective is not None:
        return function(problems.objective, *each)
    cells = problems.table.shape[2:]

    def of_cell(x: Array, y: Array) -> T:
        objective = objective_of(Probability(x, y), problems.table)
        return function(objective, *(array[:, x, y] for array in each))

    every = vmap(of_cell, out_axes=1)(*xp.indices(cells, "int32").reshape(2, -1))
    return jax.tree.map(lambda leaf: leaf.reshape(len(leaf), *cells, *leaf.shape[2:]), every)


def with_status(found: RawBounds, problems: Screened, solver: Lagrangian) -> Bounds:
    """The bounds with each gap judged, and with NaN in place of a bad problem's numbers."""
    if found.refuted is not None:
        refuted = found.refuted.any(tuple(range(1, found.refuted.ndim)))
        problems = problems.marking(refuted, Status.REFUTED)
    gap = stop_gradient(found.gap)
    status = problems.status_like(gap)
    converged = gap <= accepted_gap(solver, problems.objective, found)
    status = xp.where((status == 0) & ~converged, int(Status.UNCONVERGED), status)
    # Each result would otherwise screen the table again.
    status = materialised(status.astype(gap.dtype)).astype("int32")
    is_valid = status <= int(Status.UNCONVERGED)
    return Bounds(
        lower=xp.where(is_valid, found.lower, xp.nan),
        upper=xp.where(is_valid, found.upper, xp.nan),
        gap=xp.where(is_valid, gap, xp.nan),
        converged=status == int(Status.CONVERGED),
        status=status,
        steps=found.steps,
        sharp=is_valid & (found.sharp is None or found.sharp),
        details=jax.tree.map(problems.mask, found.details),
    )


def _route_block(plan: Plan, table: Array, budgets: Budgets, query: Query | None) -> Bounds:
    """The bounds that the plan's route gives."""
    problems = screen(table, budgets, query)
    task = Task(problems.budgets, plan.settings)
    bound = functools.partial(plan.route.bound, problems.table, task=task)
    if plan.route.every_cell and not plan.settings.details:
        found = bound(problems.objective)
    else:
        found = _for_each_objective(bound, problems)
    if plan.settings.details and found.details is None:
        # A curve never builds the whole table, so the general program supplies it.
        whole = functools.partial(general_program, problems.table, task=task)
        found = found._replace(details=_for_each_objective(whole, problems).details)
    return with_status(found, problems, plan.settings.solver)


def _entropy_block(
    _: None, table: Array, budgets: Budgets, wide: Bounds, query: Query | None
) -> Bounds:
    """The `wide` bounds, intersected with what the entropy budget implies."""
    problems = screen(table, budgets, query)

    def tighten(objective: Objective, *ends: Array) -> tuple[Array, Array, Array]:
        each = vmap_or_broadcast(entropy.tighten, (0, 0, None, 0, 0))
        return each(problems.table, problems.budgets.theta, objective, *ends)

    lower, upper, distance = _for_each_objective(tighten, problems, wide.lower, wide.upper)
    sharp = wide.sharp & xp.isfinite(distance)
    gap = xp.where(sharp, xp.maximum(wide.gap, distance), wide.gap)
    return replace(wide, lower=lower, upper=upper, gap=gap, sharp=sharp)


def _radius_block(
    solver: Lagrangian, table: Array, budgets: Budgets, wide: Bounds, query: Query | None
) -> Bounds:
    """The `wide` bounds, intersected with what a limit on the outcome's side implies."""
    problems = screen(table, budgets, query)
    theta, _, r2 = problems.budgets
    each = functools.partial(vmap_or_broadcast(radius.interval, (0, 0, 0, None)), problems.table)
    ends = _for_each_objective(functools.partial(each, theta * LN2, r2), problems)
    binds = along_first_axis(r2 < 1, ends.lower.shape)
    lower = xp.where(binds & (ends.lower > wide.lower), ends.lower, wide.lower)
    upper = xp.where(binds & (ends.upper < wide.upper), ends.upper, wide.upper)
    room = xp.maximum(ends.inner_lower - lower, 0) + xp.maximum(upper - ends.inner_upper, 0)
    gap = xp.maximum(wide.gap, xp.where(binds, xp.fmin(room, upper - lower), 0))
    found = RawBounds(lower, upper, gap, wide.steps, sharp=wide.sharp & ~binds)
    return with_status(found, problems, solver)


def _narrowed(
    work: Work,
    table: Any,
    budgets: Budgets,
    wide: Bounds,
    query: Query | None,
    mapper: Mapper,
) -> Bounds:
    """The `wide` bounds after one more stage."""
    ranks = (3, 0, 2 if query is None else 0)
    footprint = math.prod(table.shape[-3:]) * table.shape[-1]
    return mapper(work, table, budgets, wide, ranks=ranks, footprint=footprint, query=query)


def by_route(
    table: Any, budgets: Budgets, query: Query | None, plan: Plan, mapper: Mapper = map_blocks
) -> Bounds:
    """The first stage: the bounds under the assumption of the plan's route."""
    own_settings = replace(plan.settings, assumption=plan.route.assumption)
    return mapper(
        Work(_route_block, plan._replace(settings=own_settings)),
        table,
        budgets._replace(outcome_r2=None),
        ranks=(3, 0),
        footprint=plan.footprint,
        queue=plan.queue,
        query=query,
    )


def by_closed_forms(
    table: Any, budgets: Budgets, found: Bounds, query: Query | None, plan: Plan, mapper: Mapper
) -> Bounds:
    """The later stages: what the route `found`, narrowed by any further assumption."""
    if plan.route.assumption != plan.settings.assumption:
        on_treatment = budgets._replace(outcome_r2=None)
        found = _narrowed(Work(_entropy_block), table, on_treatment, found, query, mapper)
    if budgets.outcome_r2 is not None:
        work = Work(_radius_block, plan.settings.solver)
        found = _narrowed(work, table, budgets, found, query, mapper)
    return found


def solve(
    table: Any, budgets: Budgets, query: Query | None, plan: Plan, mapper: Mapper = map_blocks
) -> Bounds:
    """The bounds of checked tables `[..., w, x, y]` under budgets `[...]`."""
    wide = by_route(table, budgets, query, plan, mapper)
    return by_closed_forms(table, budgets, wide, query, plan, mapper)


def _least_block(plan: Plan, table: Array, budgets: Budgets, sought: Array) -> Array:
    """A lower bound on the least budget at which a table with an instrument fits."""
    problems = screen(table, budgets, None)
    nats = Task(problems.budgets, plan.settings).all_nats
    nothing = objective_of(Mean(xp.int32(0), xp.zeros(table.shape[-1], table.dtype)), table)
    least = functools.partial(
        general.minimum, sought=sought, objective=nothing, settings=plan.settings
    )
    return problems.mask(vmap(least)(problems.table, nats).value / LN2)


def least_budget(table: Any, budgets: Budgets, sought: Any, plan: Plan) -> Array:
    """The least theta or leak that fits, given the other. `sought[2]` is 1 for the one to find."""
    work = Work(_least_block, plan)
    return map_blocks(work, table, budgets, ranks=(3, 0), footprint=plan.footprint, sought=sought)


def _closed_block(assumption: str | None, table: Array, query: Query | None) -> Interval:
    """The thresholds of `assumption`, or with none the widest bounds."""
    problems = screen(table, Budgets(xp.ones(len(table), table.dtype)), query)
    objective = problems.objective
    if objective is not None and objective.kind != "probability":
        lower, upper = vmap(lambda t: tian_pearl.interval(t, objective))(problems.table)
    else:
        masses = masses_of(problems.table.sum(1), objective)
        lower, upper = tian_pearl.probability(masses)
        if assumption is not None:
            lower, upper = (lower_threshold(m, assumption) for m in (masses, masses.flipped()))
    return Interval(problems.mask(lower), problems.mask(upper), problems.status_like(lower))


def closed_form(table: Any, query: Query | None, assumption: str | None = None) -> Interval:
    """The thresholds of `assumption` for checked tables, or with none their widest bounds."""
    footprint = math.prod(table.shape[-2:])
    work = Work(_closed_block, assumption)
    return map_blocks(work, table, ranks=(3,), footprint=footprint, query=query)
