"""The least ratio of two expected costs, by Dinkelbach's method on the linear solver."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import divide
from jaxbounds.engine.numerics.envelope import with_slopes
from jaxbounds.engine.numerics.loops import while_loop
from jaxbounds.engine.numerics.rounding import least_share
from jaxbounds.engine.programs.program import Program
from jaxbounds.engine.solver.certificate import rounding
from jaxbounds.engine.solver.minimise import Minimum, minimise
from jaxbounds.engine.solver.settings import Lagrangian

MAX_ROUNDS = 30
AIM_ERROR = 1e-3  # relative


class _Round(NamedTuple):
    rounds: Array
    gained: Array  # whether this round narrowed the bracket
    outer: Array  # proved not to be above the least ratio
    inner: Array  # the least ratio of any solution, which steers the search
    reached: Array  # the same within the budget, which sets the gap
    aim: Array  # the ratio that the last solution was found for
    top: Array  # the numerator and denominator at the last solution
    bottom: Array
    solved: Minimum
    slopes: tuple[Array, Array]  # of the ratio, in the masses and the budget


def least_ratio(
    program: Program, under: Array, least_top: Array, solver: Lagrangian, tolerance: Array
) -> Minimum:
    """Minimise E[program.cost] / E[under] to a relative `tolerance`.

    Both costs are non-negative. `least_top` is a lower bound on the numerator.
    """
    frozen, under, least_top = lax.stop_gradient((program, under, least_top))
    floor = least_share(least_top)
    slack = rounding(frozen)
    least_bottom, most_bottom = (
        s * replace(frozen, cost=s * under).unconstrained()[0, 0, 0] for s in (1, -1)
    )

    def advance(last: _Round) -> _Round:
        # Aim just under the best ratio found: a minimum of zero or more then proves the aim.
        aim = jnp.minimum(last.inner, last.top / last.bottom) * (1 - tolerance / 4)
        cost = (frozen.cost - aim * under) / last.top

        def linear(mass: Array) -> tuple[Array, Minimum]:
            solved = minimise(replace(frozen, mass=mass, cost=cost), solver, tolerance / 8)
            return solved.value, solved

        slope, solved = jax.grad(linear, has_aux=True)(frozen.mass)
        top, bottom = (jnp.maximum(jnp.sum(solved.joint * c), floor) for c in (frozen.cost, under))
        shortfall = jnp.maximum(-solved.value, 0) * last.top
        # The shortfall is charged to the least numerator or the least denominator, as suits.
        kept = 1 - divide(shortfall, aim * least_bottom, 1.0) * (1 + slack)
        kept = jnp.maximum(kept, divide(least_top, least_top + shortfall))
        outer = aim * kept * (1 - slack)
        scale = last.top / bottom
        # The last table may be outside the budget; value + gap is from one that is inside.
        spare = top - (solved.value + solved.gap) * last.top
        reached = aim * divide(top, jnp.maximum(spare, 0), jnp.inf)
        reached = jnp.where(bottom > floor, reached, jnp.inf)
        return _Round(
            last.rounds + 1,
            (outer > last.outer * (1 + tolerance))
            | (top / bottom < last.inner * (1 - tolerance / 4)),
            jnp.fmax(last.outer, outer),
            jnp.fmin(last.inner, top / bottom),
            jnp.fmin(last.reached, jnp.maximum(reached, top / bottom)),
            aim,
            top,
            bottom,
            solved._replace(steps=last.solved.steps + solved.steps),
            (scale * slope, -scale * solved.multiplier),
        )

    def unfinished(last: _Round) -> Array:
        # A numerator that can vanish makes the least ratio 0, with nothing left to prove.
        still_open = last.outer < last.inner * (1 - tolerance)
        # The slopes are those at the aim, so that must have settled too.
        still_open |= jnp.abs(last.aim - last.inner) > AIM_ERROR * last.inner
        still_open &= (least_top > 0) & (last.solved.value < jnp.inf)
        return (last.rounds == 0) | (still_open & last.gained & (last.rounds < MAX_ROUNDS))

    zero = jnp.zeros_like(least_top)
    count = jnp.zeros((), "int32")
    nothing = Minimum(zero, zero, count, 0 * frozen.budget[:, 0, 0], jnp.zeros_like(frozen.cost))
    slopes = (jnp.zeros_like(frozen.mass), nothing.multiplier)
    first = _Round(
        count,
        count == 0,
        divide(least_top, most_bottom) * (1 - slack),
        zero + jnp.inf,
        zero + jnp.inf,
        zero,
        jnp.maximum(least_top, floor),
        zero + 1,
        nothing,
        slopes,
    )
    last = while_loop(unfinished, advance, first)
    value = jnp.where(last.solved.value == jnp.inf, jnp.inf, last.outer)
    gap = jnp.where(least_top > 0, jnp.maximum(last.reached - last.outer, 0), 0)
    # A search that was lost among floors can leave slopes that overflow in the inverse ratio.
    steepest = jnp.abs(last.slopes[0]).sum() / value / value
    is_lost = ~(gap <= value) & ~(steepest < jnp.finfo(value.dtype).max * floor)
    has_slopes = (least_top > 0) & ~is_lost
    by_mass, by_budget = (jnp.where(has_slopes, slope, 0) for slope in last.slopes)
    value = with_slopes(value, (by_mass, by_budget), (program.mass, program.budget[:, 0, 0]))
    return Minimum(value, gap, last.solved.steps, -by_budget, last.solved.joint)
