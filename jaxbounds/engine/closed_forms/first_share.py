"""The slope of a rule's gain in the first share that it assigns of a stratum.

That share is too small to move the multiplier. It meets whatever budget the other strata leave
over, and at the empty rule the whole budget. So each such slope is a minimum of its own.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.closed_forms import curve_root
from jaxbounds.engine.programs import rules
from jaxbounds.engine.programs.curves.curve import Curve, Goal
from jaxbounds.engine.programs.curves.policy import PolicyCurve
from jaxbounds.engine.programs.problems import Assignments


def _minimum(curve: Curve, budget: Array) -> Array:
    goal = Goal.of(curve, budget)
    point, *_ = curve_root.find(goal, jnp.ones_like(budget))
    return jnp.where(goal.slack, goal.corner.value, point.value)


@jax.custom_jvp
def gain(rule: Array, problem: Assignments, budget: Array) -> Array:
    """Zero, with those slopes in `rule[w, x]`. They are searched for only in a derivative."""
    # Under `vmap`, JAX needs the value to be batched wherever its slopes are.
    return 0 * (rule.sum() + problem.masses.other.sum() + budget)


@gain.defjvp
def _gain_rule(primals: Any, changes: Any) -> tuple[Array, Array]:
    rule, problem, budget = jax.lax.stop_gradient(primals)
    is_first = rules.is_left_alone(rule).ravel()
    curve = PolicyCurve(problem)
    usable = problem.weights.fraction * curve.each(lambda own: own.corner().information)
    left_over = jnp.maximum(budget - jnp.sum(usable, where=~is_first), 0)
    # An infinite budget needs no search, and has a minimum of zero.
    slopes = curve.each(_minimum, jnp.where(is_first, left_over, jnp.inf))
    return gain(*primals), jnp.sum(slopes * changes[0].ravel())
