"""Confidence limits that cover at every sample size.

A probability's lower bound rises with P(x) and with P(event | x), so lower confidence limits
on those two give one on the bound. The risk is split evenly over all the limits used.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient
from jaxbounds.engine.assumptions import named
from jaxbounds.engine.closed_forms.composite import Tails, events_per_arm
from jaxbounds.engine.numerics.loops import unchecked
from jaxbounds.engine.programs.masses import Masses, masses_of
from jaxbounds.inference.binomial import lower_limit
from jaxbounds.queries import Objective, Probability, objective_of
from jaxbounds.support.catalogue import FURTHER, OF_THETA, Amounts, made

# From an assumption's name and the arguments of its `least_probability`, to that bound.
LeastProbability = Callable[[str, Masses, Objective, Amounts], Array]


def least_probability(name: str, masses: Masses, objective: Objective, amounts: Amounts) -> Array:
    """The assumption's own lower bound on a probability."""
    return named(name).least_probability(masses, objective, amounts)


def _at_lower_limits(masses: Masses, rows: Array, risk: Array) -> Masses:
    """The population with P(x) and P(event | x) at their lower confidence limits."""
    hits = xp.round(masses.hit * rows)
    takers = xp.round((masses.hit + masses.miss) * rows)
    counts = xp.stack([takers, hits]), xp.stack([xp.broadcast_to(rows, takers.shape), takers])
    arm, rate = unchecked(lower_limit, *stop_gradient((*counts, risk)))
    return Masses(arm * rate, arm * (1 - rate), 1 - arm)


class WorstPopulations(NamedTuple):
    """The least favourable population for each event that a query is made of, at any amounts."""

    masses: Masses
    objective: Objective
    tails: Tails | None  # or else the events are probabilities, and then their opposites

    @classmethod
    def of(
        cls, table: Array, rows: Array, level: Array, objective: Objective | None
    ) -> "WorstPopulations":
        """Those of a normalised `table[..., 1, x, y]` of so many `rows`."""
        if objective is None or objective.kind == "probability":
            own = masses_of(table[..., 0, :, :], objective)
            masses = jax.tree.map(lambda *pair: xp.stack(pair), own, own.flipped())
            objective = objective or objective_of(Probability(0, 0), table)
            tails = None
        else:
            tails = Tails.of(table, objective)
            masses = Masses(*(mass[..., 0] for mass in tails.masses))
        # Each arm has one limit on P(x), and one on each event's rate.
        risk = (1 - level) / (len(objective.arms) * (1 + events_per_arm(objective)))
        return cls(_at_lower_limits(masses, rows, xp.asarray(risk)), objective, tails)

    def limits(
        self, amounts: Amounts, least: LeastProbability = least_probability
    ) -> tuple[Array, Array]:
        """Both limits, for screened amounts that broadcast with the table's leading axes."""
        shape = xp.broadcast_shapes(self.masses.hit.shape, *(a.shape for a in amounts.values()))
        masses, each = jax.tree.map(lambda a: xp.broadcast_to(a, shape), (self.masses, amounts))

        def under(name: str) -> tuple[Array, Array]:
            found = least(name, masses, self.objective, each)
            return (found[0], 1 - found[1]) if self.tails is None else self.tails.interval(found)

        first, *others = [*made(amounts.keys() & OF_THETA)[-1:], *made(amounts.keys() & FURTHER)]
        lower, upper = under(first)
        # They meet as the bounds do, for the whole query. Arm by arm, they would not hold those.
        for name in others:
            binds = named(name).adds_anything(amounts)
            own_lower, own_upper = under(name)
            lower = xp.where(binds, xp.maximum(lower, own_lower), lower)
            upper = xp.where(binds, xp.minimum(upper, own_upper), upper)
        return lower, upper
