"""Valid, if not sharp, bounds on any objective from lower bounds on single probabilities.

A cost is bounded below by a sum of one term per arm, and the mean of a term is a sum of tail
probabilities. For an ATE this subtracts the arms; for a PNS it gives Frechet's bounds.
"""

import functools
from typing import NamedTuple

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient, vmap
from jaxbounds.engine.closed_forms.tian_pearl import quotient
from jaxbounds.engine.numerics.arithmetic import divide
from jaxbounds.engine.numerics.rounding import allowance
from jaxbounds.engine.programs.masses import Masses
from jaxbounds.queries import Objective


def _terms(cost: Array, pivot: Array) -> Array:
    """`[arm, class]`: terms whose sum is at most `cost`, and equal to it if it is additive."""
    terms = []
    for axis in range(cost.ndim - 1):
        index = tuple(slice(None) if other == axis else pivot for other in range(cost.ndim))
        terms.append(cost[index])
        cost = cost - xp.expand_dims(terms[-1], [a for a in range(cost.ndim) if a != axis])
    return xp.stack([*terms, cost.reshape(-1, cost.shape[-1]).min(0)])


def _groups(objective: Objective, levels: int) -> Array:
    """`[group, x]`: the sets of treatment levels within which the cost does not depend on X."""
    if objective.by_level:
        return xp.eye(levels, dtype=bool)
    if objective.given is None:
        return xp.ones((1, levels), bool)
    return xp.arange(levels, dtype="int32")[None] == objective.arms[objective.given]


class Tails(NamedTuple):
    """An objective as a weighted sum of tail probabilities P(Y_arm in tail, X in group).

    Arrays begin `[end, group, pivot, arm, tail]`, or with the first few of those axes. The table's
    own leading axes come next. An *end* is a signed cost, and each *pivot* gives a bound on it.
    """

    masses: Masses  # [..., w]
    seen: Array  # the mass of the arm's own takers in the tail, if they are in the group
    steps: Array  # how much more the tail is worth than the values under it
    base: Array  # [end, group, pivot, arm]: the group's mass times the least value
    rounding: Array  # [end, group]
    given: Array | None  # the mass that is conditioned on, and `None` for a ratio

    @classmethod
    def of(cls, table: Array, objective: Objective) -> "Tails":
        """The tails of a normalised `table[..., w, x, y]`."""
        merged = objective.merge(table)
        strata, levels, classes = merged.shape[-3:]
        by_level = merged.sum(-1)

        def of_arm(group: Array, mass: Array, arm: Array, values: Array) -> tuple[Array, ...]:
            order = xp.argsort(values, stable=True)
            row = xp.moveaxis(merged[..., arm, :], -1, 0)[order]
            other = xp.sum(by_level, -1, where=group & (xp.arange(levels, dtype="int32") != arm))
            hit = xp.cumsum(row[::-1], axis=0)[::-1][1:]
            miss = xp.cumsum(row, axis=0)[:-1]
            seen = xp.where(group[arm], hit.sum(-1), 0)
            steps = xp.diff(values[order]).reshape(-1, *[1] * mass.ndim)
            # Not `min`, which would share its slope among ties that the steps keep in order.
            base = values[order][0] * mass
            return hit, miss, xp.broadcast_to(other, hit.shape), seen, steps, base

        def of_group(cost: Array, group: Array) -> tuple[Array, ...]:
            mass = xp.sum(by_level, (-2, -1), where=group)
            of_arms = functools.partial(
                vmap(functools.partial(of_arm, group, mass)), objective.arms
            )
            pivots = xp.arange(1 if objective.additive else classes)
            relative = len(objective.arms) * allowance(4 * strata, mass)
            rounding = stop_gradient(relative * xp.abs(cost).max() * mass)
            return *vmap(lambda pivot: of_arms(_terms(cost, pivot)))(pivots), rounding

        costs = [objective.cost, objective.cost.T] if objective.ratio else [objective.cost]
        signed = xp.stack([sign * cost for cost in costs for sign in (1, -1)])
        by_group = signed if objective.by_level else signed[:, None]
        groups = _groups(objective, levels)
        hit, miss, other, *rest = vmap(lambda costs: vmap(of_group)(costs, groups))(by_group)
        given = None if objective.ratio else objective.condition(table)
        return cls._make([Masses(hit, miss, other), *rest, given])

    def interval(self, least: Array) -> tuple[Array, Array]:
        """Both bounds, from a lower bound on each tail's probability."""
        by_pivot = (self.base + (self.steps * least).sum(4)).sum(3)
        ends = (by_pivot.max(2) - self.rounding).sum(1)
        if self.given is None:
            return quotient((xp.maximum(ends[0], 0), -ends[1]), (ends[2], -ends[3]))
        return divide(ends[0], self.given), -divide(ends[1], self.given)


def events_per_arm(objective: Objective) -> int:
    """How many different events of each arm `Tails` can ask about."""
    classes = objective.cost.shape[-1]
    if classes == 2 or objective.additive:
        return 2 * (classes - 1)
    return 2 * (classes - 1) * classes
