"""Solve one program: a certified, differentiable minimum."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import divide, epsilon
from jaxbounds.engine.numerics.columns import side_by_side
from jaxbounds.engine.numerics.envelope import with_slopes
from jaxbounds.engine.programs.program import Program
from jaxbounds.engine.solver import certificate, driver, lanes
from jaxbounds.engine.solver.certificate import Certificate
from jaxbounds.engine.solver.instrument import InstrumentSearch
from jaxbounds.engine.solver.optimisers import Adapted
from jaxbounds.engine.solver.searches import NewtonSearch, OptaxSearch
from jaxbounds.engine.solver.settings import Lagrangian, step_limit


class Minimum(NamedTuple):
    """One side of an interval. Only `value` carries a derivative."""

    value: Array  # never above the true minimum, and infinite if no table fits
    gap: Array
    steps: Array
    multiplier: Array  # [budget], per nat
    joint: Array  # [level, type, stratum]


def _at_zero_budget(program: Program) -> Program:
    """At a zero budget, an equal program that is easier; otherwise the same one.

    The types are then independent of the level, so the levels may be given equal masses and
    their average cost. Each arm's own part of that cost has a known mean, and becomes constant.
    """
    layout = program.layout
    observed = layout.within_level(program.mass)
    present = (layout.level_sum(program.mass) > 0).astype(observed.dtype)
    mass = observed * divide(program.mass.sum(0), present.sum(0))[None]

    cost = jnp.sum(program.shares() * program.cost, axis=0)
    for arm in range(layout.arms):
        stride = layout.outcomes ** (layout.arms - 1 - arm)
        part = cost[: stride * layout.outcomes : stride]
        law = observed[arm * layout.outcomes : (arm + 1) * layout.outcomes, 0]
        spread = part[layout.cell_of[arm] % layout.outcomes] * present[arm]
        cost = cost - spread + jnp.sum(law * part, axis=0, keepdims=True)

    zero = program.budget == 0
    return replace(
        program,
        mass=jnp.where(zero, mass, program.mass),
        cost=jnp.where(zero, cost[None], program.cost),
    )


def _search(
    program: Program, tolerance: Array, solver: Lagrangian, sought: Array
) -> tuple[Certificate, Array]:
    def run(program: Program, tolerance: Array, sought: Array) -> tuple[Certificate, Array]:
        if program.instruments == 1:
            return lanes.run(NewtonSearch, (program, tolerance), step_limit(solver))
        return lanes.run(InstrumentSearch, (program, tolerance, sought), step_limit(solver))

    if solver.optimizer is not None:
        try:
            search = OptaxSearch(program, tolerance, Adapted(solver.optimizer))
            state, steps = driver.run(search, step_limit(solver))
        except (TypeError, ValueError, AttributeError) as error:
            raise ValueError(
                "this optimizer cannot be used. It is given one array of logits, and any of value, "
                f"grad, value_fn, obj_fn and grad_fn, but it failed with: {error}"
            ) from error
        return state.best, steps
    best, steps = side_by_side(run)(program, tolerance, sought)
    return best, steps[0, 0, 0]


def minimise(
    original: Program, solver: Lagrangian, tolerance: Array, sought: Array | float = 0.0
) -> Minimum:
    """Search until the gap is within `tolerance` or the steps run out.

    With an instrument, `sought[budget, 1, 1]` adds that much of each information to the cost.
    """
    original.check()
    plain = original.instruments == 1
    live = _at_zero_budget(original) if plain else original
    program, original, tolerance = lax.stop_gradient((live, original, tolerance))
    layout = program.layout
    cheapest = layout.cell_min(program.cost)
    centred = replace(program, cost=program.cost - layout.spread(cheapest))
    zero = jnp.zeros_like(program.budget)
    best, steps = _search(centred, tolerance + zero[:1], solver, sought + zero)
    value, gap = certificate.proved_minimum(original, program, best, sought + zero)

    joint = layout.spread(program.mass) * best.softmax
    # A bound leaves a zero budget infinitely fast; an infinite slope would make NaNs.
    steep = plain & (program.budget == 0) & (value > original.unconstrained())
    multiplier = jnp.where(steep, original.largest_cost() / epsilon(value), best.multiplier)
    value = value[0, 0, 0]
    gap = gap[0, 0, 0]
    multiplier = multiplier[:, 0, 0]
    slopes = (certificate.mass_slopes(centred, best) + cheapest, joint, -multiplier)
    # Where no table fits, the value is infinite and stays so under any small change.
    slopes = jax.tree.map(lambda slope: jnp.where(jnp.isfinite(value), slope, 0), slopes)
    value = with_slopes(value, slopes, (live.mass, live.cost, live.budget[:, 0, 0]))
    return Minimum(value, gap, steps, multiplier, joint)
