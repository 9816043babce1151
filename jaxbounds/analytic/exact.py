"""One probability under the information budget, as a root found in a fixed number of steps."""

import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.solver import binary
from jaxbounds.solver.binary import Masses, Solution
from jaxbounds.solver.logs import epsilon, log_ratio


def solve(masses: Masses, budget: Array) -> Solution:
    """The lower bound, certified in the same way as the Lagrangian solver's.

    The information rises from 0 to the threshold as `moved` goes from 0 to the rate. Its log
    odds are nearly straight in the log odds of `moved`, the b log b corner included, so
    Halley's method runs on that curve.
    """
    problem = binary.prepare(masses, budget)
    limit, eps = binary.corner(problem).information, epsilon(budget)
    goal = jnp.minimum(problem.budget, limit * (1 - 4 * eps))

    def refine(_: Array, odds: Array) -> Array:
        kept, moved, information, slope, bend, _ = binary.at_odds(problem, odds)
        left = jnp.maximum(limit - information, eps * limit)
        now, wanted = information / left, goal / (limit - goal)
        error = log_ratio(now, wanted, now - wanted)
        share = moved / problem.rate
        rise = slope * kept * share
        first = rise / information + rise / left
        second_over_first = bend * share / slope + 1 - 2 * share + rise / left - rise / information
        step = -error / first
        step /= jnp.clip(1 + step * second_over_first / 2, 0.5, 2)
        return odds * jnp.exp(jnp.clip(step, -8, 8))

    steps = 4 if budget.dtype == jnp.float64 else 3
    odds = lax.fori_loop(0, steps, refine, binary.first_odds(problem, limit))
    split, slack = binary.at_odds(problem, odds), binary.is_slack(problem, limit)
    return binary.certify(masses, budget, problem, split, slack, jnp.asarray(steps, "int32"))
