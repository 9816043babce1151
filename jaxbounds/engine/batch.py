"""Follow a chosen route for a batch of tables: screen each block, bound it, and set the status.

Each assumption is a stage of its own, so that all of them share one compiled solver.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient, vmap
from jaxbounds.engine.assumptions import named
from jaxbounds.engine.closed_forms import tian_pearl
from jaxbounds.engine.closed_forms.thresholds import lower_threshold
from jaxbounds.engine.minima import Task
from jaxbounds.engine.numerics.arithmetic import LN2, materialised
from jaxbounds.engine.numerics.batching import Work, map_blocks
from jaxbounds.engine.programs.masses import masses_of
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.routes import Plan, general_program
from jaxbounds.engine.screening import Screened, screen, screen_tables
from jaxbounds.engine.solver import general
from jaxbounds.engine.solver.settings import Lagrangian, accepted_gap
from jaxbounds.queries import Mean, Objective, Probability, Query, objective_of
from jaxbounds.results import Bounds, Interval, Status
from jaxbounds.support.catalogue import (
    ASSUMPTIONS,
    OF_THETA,
    Amounts,
    amounts_of,
    made,
    with_implied,
)

T = TypeVar("T")
SEARCH_ENTRIES = 16  # in the working arrays of a stage that searches, for each cell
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


def with_status(
    found: RawBounds, problems: Screened, solver: Lagrangian, accepted: Array | bool = False
) -> Bounds:
    """The bounds with each gap judged, and with NaN in place of a bad problem's numbers."""
    if found.refuted is not None:
        refuted = found.refuted.any(tuple(range(1, found.refuted.ndim)))
        problems = problems.marking(refuted, Status.REFUTED)
    gap = stop_gradient(found.gap)
    status = problems.status_like(gap)
    converged = accepted | (gap <= accepted_gap(solver, problems.objective, found))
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
        sharp=is_valid & found.is_sharp,
        details=jax.tree.map(problems.mask, found.details),
    )


def _route_block(plan: Plan, table: Array, amounts: Amounts, query: Query | None) -> Bounds:
    """The bounds that the plan's route gives."""
    problems = screen(table, amounts, query)
    task = Task(problems.amounts, plan.settings)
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


def _narrowing_block(
    stage: tuple[str, Lagrangian],
    table: Array,
    amounts: Amounts,
    wide: Bounds | None,
    query: Query | None,
) -> Bounds:
    """The `wide` bounds, if there are any yet, narrowed by the assumption that the stage names."""
    name, solver = stage
    problems = screen(table, amounts, query)
    if wide is None:
        zeros = xp.zeros((len(table), *(() if query else table.shape[2:])), table.dtype)
        codes = zeros.astype("int32")
        wide = Bounds(zeros - xp.inf, zeros + xp.inf, zeros, codes == 0, codes, codes, codes == 0)

    def narrowed(objective: Objective, *parts: Array) -> RawBounds:
        lower, upper, gap, steps, sharp = parts
        own = RawBounds(lower, upper, gap, steps, sharp=sharp)
        return named(name).narrowed(problems.table, objective, problems.amounts, own)

    parts = wide.lower, wide.upper, wide.gap, wide.steps, wide.sharp
    found = _for_each_objective(narrowed, problems, *parts)
    # A ratio's tolerance shrinks with it, but a gap that was accepted stays so.
    return with_status(found, problems, solver, wide.converged & (found.gap <= wide.gap))


def by_route(
    table: ArrayLike, amounts: Amounts, query: Query | None, plan: Plan, mapper: Mapper = map_blocks
) -> Bounds:
    """The first stage: the bounds under the assumption of the plan's route."""
    own_settings = replace(plan.settings, assumption=plan.route.assumption)
    theta = amounts[plan.route.assumption]
    return mapper(
        Work(_route_block, plan._replace(settings=own_settings)),
        table,
        amounts_of(theta, leak=amounts.get("leak"), side=amounts.get("side")),
        ranks=(3, 0),
        footprint=plan.footprint,
        queue=plan.queue,
        query=query,
    )


def by_assumption(
    name: str,
    table: ArrayLike,
    amounts: Amounts,
    wide: Bounds | None,
    query: Query | None,
    solver: Lagrangian,
    mapper: Mapper = map_blocks,
) -> Bounds:
    """A later stage: the `wide` bounds, narrowed by one more of the assumptions that are made."""
    shape = np.shape(table)[-3:]
    own = amounts_of(amounts.get("information"), **{name: amounts[name]})
    width = SEARCH_ENTRIES if named(name).is_a_search(own) else named(name).width(shape, query)
    found = mapper(
        Work(_narrowing_block, (name, solver)),
        table,
        own,
        wide,
        ranks=(3, 0, 2 if query is None else 0),
        footprint=math.prod(shape) * width,
        query=query,
    )
    if wide is None or own.keys() == amounts.keys() or name in OF_THETA:
        return found
    # A model that attains this stage's bounds need not keep the others' assumptions.
    is_idle = amounts[name] >= ASSUMPTIONS[name].ample
    is_idle = is_idle if query else xp.asarray(is_idle)[..., None, None]
    return replace(found, sharp=wide.sharp & xp.broadcast_to(is_idle, found.sharp.shape))


def later_stages(amounts: Amounts, plan: Plan) -> list[str]:
    """The assumptions that are made, and that the plan's route does not make."""
    return made(amounts.keys() - with_implied(plan.route.assumption))


def solve(table: ArrayLike, amounts: Amounts, query: Query | None, plan: Plan) -> Bounds:
    """The bounds of checked tables `[..., w, x, y]` under amounts `[...]`."""
    found: Any = by_route(table, amounts, query, plan) if "information" in amounts else None
    for name in later_stages(amounts, plan):
        found = by_assumption(name, table, amounts, found, query, plan.settings.solver)
    return found


def _least_block(plan: Plan, table: Array, amounts: Amounts, sought: Array) -> Array:
    """A lower bound on the least budget at which a table with an instrument fits."""
    problems = screen(table, amounts, None)
    nats = Task(problems.amounts, plan.settings).all_nats
    nothing = objective_of(Mean(xp.int32(0), xp.zeros(table.shape[-1], table.dtype)), table)
    least = functools.partial(
        general.minimum, sought=sought, objective=nothing, settings=plan.settings
    )
    return problems.mask(vmap(least)(problems.table, nats).value / LN2)


def least_budget(table: ArrayLike, amounts: Amounts, sought: ArrayLike, plan: Plan) -> Array:
    """The least theta or leak that fits, given the other. `sought[2]` is 1 for the one to find."""
    work = Work(_least_block, plan)
    return map_blocks(work, table, amounts, ranks=(3, 0), footprint=plan.footprint, sought=sought)


def _closed_block(assumption: str | None, table: Array, query: Query | None) -> Interval:
    """The thresholds of `assumption`, or with none the widest bounds."""
    problems = screen_tables(table, query)
    objective = problems.objective
    if objective is not None and objective.kind != "probability":
        lower, upper = vmap(lambda t: tian_pearl.interval(t, objective))(problems.table)
    else:
        masses = masses_of(problems.table.sum(1), objective)
        lower, upper = tian_pearl.probability(masses)
        if assumption is not None:
            lower, upper = (lower_threshold(m, assumption) for m in (masses, masses.flipped()))
    return Interval(problems.mask(lower), problems.mask(upper), problems.status_like(lower))


def closed_form(table: ArrayLike, query: Query | None, assumption: str | None = None) -> Interval:
    """The thresholds of `assumption` for checked tables, or with none their widest bounds."""
    footprint = math.prod(np.shape(table)[-2:])
    work = Work(_closed_block, assumption)
    return map_blocks(work, table, ranks=(3,), footprint=footprint, query=query)
