"""One probability under the information budget, as a root found in a fixed number of steps."""

import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import epsilon, log_ratio
from jaxbounds.engine.programs import binary
from jaxbounds.engine.programs.binary import Binary, Solution, Split
from jaxbounds.engine.programs.masses import Masses


def find(problem: Binary, limit: Array) -> tuple[Split, Array]:
    """The iterate that spends the budget, and the steps that it took.

    The information rises from 0 to the threshold as `moved` goes from 0 to the rate. Its log
    odds are nearly straight in the log odds of `moved`, the b log b corner included, so
    Halley's method runs on that curve.
    """
    eps = epsilon(limit)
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

    steps = 4 if limit.dtype == jnp.float64 else 3
    odds = lax.fori_loop(0, steps, refine, binary.first_odds(problem, limit))
    return binary.at_odds(problem, odds), jnp.asarray(steps, "int32")


def solve(masses: Masses, budget: Array) -> Solution:
    """The lower bound, certified in the same way as the Lagrangian solver's."""
    return binary.solve(masses, budget, find)
