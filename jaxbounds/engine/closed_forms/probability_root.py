"""One probability under the information budget, as a root found in a fixed number of steps."""

import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import epsilon, log_ratio
from jaxbounds.engine.programs import binary
from jaxbounds.engine.programs.binary import Solution
from jaxbounds.engine.programs.masses import Masses


def solve(masses: Masses, budget: Array) -> Solution:
    """The lower bound, certified in the same way as the Lagrangian solver's.

    The information rises from 0 to the threshold as `moved` goes from 0 to the rate. Its log
    odds are nearly straight in the log odds of `moved`, the b log b corner included, so
    Halley's method runs on that curve.
    """
    problem = binary.prepare(masses, budget)
    limit = binary.threshold(problem)
    eps = epsilon(budget)
    goal = jnp.minimum(problem.budget, limit * (1 - 4 * eps))
    wanted = goal / (limit - goal)

    def refine(iteration: Array, odds: Array) -> Array:
        kept, _, information, slope, bend, _ = binary.at_odds(problem, odds)
        left = jnp.maximum(limit - information, eps * limit)
        now = information / left
        error = log_ratio(now, wanted, now - wanted)
        # With s = log(odds): `rise` is dI/ds, and the curve's slope is rise * limit / product.
        share = odds / (1 + odds)
        product = information * (left / limit)
        rise = slope * kept * share
        twist = bend * share / slope + 1 - 2 * share
        newton = error * (product / rise)
        correction = (newton * twist + error * ((information - left) / limit)) / 2
        step = -newton / jnp.clip(1 - correction, 0.5, 2)
        return odds * jnp.exp(jnp.clip(step, -8, 8))

    steps = 4 if budget.dtype == jnp.float64 else 3
    odds = lax.fori_loop(0, steps, refine, binary.first_odds(problem, limit))
    split = binary.at_odds(problem, odds)
    slack = binary.is_slack(problem, limit)
    return binary.certify(masses, budget, problem, split, slack, jnp.asarray(steps, "int32"))
