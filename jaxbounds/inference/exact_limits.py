"""Confidence limits that cover at every sample size.

A probability's lower bound rises with P(x) and with P(event | x), so lower confidence limits
on those two give one on the bound. The risk is split evenly over all the limits used.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient, vmap
from jaxbounds.engine.closed_forms import composite, probability_root, rare_event
from jaxbounds.engine.closed_forms.radius import ArmMoments, OutcomeLimit, greatest_bias, values_of
from jaxbounds.engine.numerics.arithmetic import LN2, divide
from jaxbounds.engine.numerics.loops import unchecked
from jaxbounds.engine.numerics.rounding import allowance
from jaxbounds.engine.programs.masses import Masses, masses_of
from jaxbounds.engine.screening import Budgets
from jaxbounds.inference.binomial import lower_limit
from jaxbounds.queries import Objective


def risk_of_each(level: Any, arms: int, events: int = 2) -> Any:
    """The risk of one limit. Each arm has one on P(x), and one on each event's rate."""
    return (1 - level) / (arms * (1 + events))


def worst_masses(masses: Masses, rows: Any, risk: Any) -> Masses:
    """The population with P(x) and P(event | x) at their lower confidence limits."""
    hits = xp.round(masses.hit * rows)
    takers = xp.round((masses.hit + masses.miss) * rows)
    counts = xp.stack([takers, hits]), xp.stack([rows, takers])
    arm, rate = unchecked(lower_limit, *stop_gradient((*counts, risk)))
    return Masses(arm * rate, arm * (1 - rate), 1 - arm)


def _under_theta(masses: Masses, theta: Array, assumption: str) -> Array:
    """A probability's lower bound under theta alone."""
    if assumption == "entropy":
        return rare_event.probability(masses, rare_event.widened(rare_event.rare_share(theta)))[0]
    return probability_root.solve(masses, theta * LN2).lower


def _under_outcome_r2(masses: Masses, theta: Array, limit: OutcomeLimit) -> Array:
    """A probability's rate less its radius, which rises with both shares too.

    An outcome of more than two values is given the greatest variance that its range allows.
    """
    own = masses.hit + masses.miss
    rate = divide(masses.hit, own)
    variance = xp.where(limit.is_event, rate * (1 - rate), 0.25)
    arm = ArmMoments(*(part[None] for part in (own, masses.other, rate, variance)))
    bias = limit.scale * greatest_bias(limit.on(arm.link(limit.is_event)), theta * LN2).most
    slack = 4 * allowance(4, bias)
    return rate - bias * (1 + slack) - slack


def limits(
    table: Array,
    rows: Array,
    budgets: Budgets,
    level: Array,
    objective: Objective | None,
    assumption: str,
) -> tuple[Array, Array]:
    """Both limits, for one normalised `table[1, x, y]` of `rows` observations."""
    theta, _, r2 = budgets

    def from_bound(bound: Callable[[Masses], Array]) -> tuple[Array, Array]:
        if objective is None or objective.kind == "probability":
            masses = masses_of(table[0], objective)
            sides = jax.tree.map(lambda *pair: xp.stack(pair).ravel(), masses, masses.flipped())
            risk = risk_of_each(level, arms=1)
            ends = vmap(lambda side: bound(worst_masses(side, rows, risk)))(sides)
            lower, opposite = ends.reshape(2, *masses.hit.shape)
            return lower, 1 - opposite
        risk = risk_of_each(level, len(objective.arms), composite.events_per_arm(objective))

        def least(masses: Masses, _: Array) -> Array:
            lone = Masses(*(mass[0] for mass in masses))
            return bound(worst_masses(lone, rows, risk))

        return composite.interval(table, objective, least)

    under_theta = functools.partial(_under_theta, theta=theta, assumption=assumption)
    if r2 is None:
        return from_bound(under_theta)
    values = xp.arange(2) if objective is None else values_of(objective)
    limit = OutcomeLimit.of(r2, values)

    def under_either(by_radius: Array) -> tuple[Array, Array]:
        return from_bound(
            lambda masses: xp.where(
                by_radius, _under_outcome_r2(masses, theta, limit), under_theta(masses)
            )
        )

    # They meet as the bounds do, for the whole query. ArmMoments by arm, they would not hold the bounds.
    # Only the choice is mapped, so the binomial limits and both bounds are computed once.
    lower, upper = vmap(under_either)(xp.stack([r2 < 1, False]))
    return lower.max(0), upper.min(0)
