"""The tables that are drawn for each kind of resampled limit, by whichever generator.

The bootstrap resamples the counts. Melded limits follow Fay, Proschan and Brittain (2015): for each
side, every arm gets one more person, with the outcome that is worst for that side, and tables are
drawn from the Dirichlet law with those counts.
"""

from typing import NamedTuple

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.engine.numerics.arithmetic import one_hot
from jaxbounds.inference.draws import Variates
from jaxbounds.queries import Objective


def _worst_for_rule(rule: Array, values: Array) -> Array:
    """A gain falls with a bad outcome at the level assigned, and with a good one at any other."""
    extremes = xp.stack([xp.argmin(values), xp.argmax(values)])[:, None, None]
    assigned = rule == rule.max(1, keepdims=True)
    worst = xp.where(assigned[None], extremes, extremes[::-1])
    return one_hot(worst, len(values), values.dtype)


def _worst_outcomes(objective: Objective, levels: int, outcomes: int) -> Array:
    """`[side, w, x, y]`: where a person is added. One of no arm stands for the unknown shares.

    Only a rule has an axis of strata that is longer than 1.
    """
    if objective.rule is not None:
        return _worst_for_rule(objective.rule, objective.cost)
    cost = objective.cost.sum(0) if objective.by_level else objective.cost
    cost = cost - cost.T if objective.ratio else cost
    level = xp.arange(levels, dtype="int32")
    arms = objective.arms
    elsewhere = xp.all(level[:, None] != arms[None], axis=1)
    stand_in = elsewhere & (level == xp.argmax(elsewhere).astype("int32"))
    first_outcome = xp.eye(1, outcomes, dtype=cost.dtype)
    added = xp.broadcast_to(xp.where(stand_in[:, None], first_outcome, 0), (2, levels, outcomes))
    for position, arm in enumerate(arms):
        own = xp.moveaxis(cost, position, 0).reshape(len(cost), -1).sum(1)
        own = own if objective.event is None else own[objective.event.astype("int32")]
        worst = xp.stack([xp.argmin(own), xp.argmax(own)])
        if position == objective.given and objective.given_class is not None:
            # Both of PN's bounds widen with a treated person who lacks the event; PS mirrors it.
            worst = xp.stack([worst[0], worst[0]])
        person = one_hot(worst, outcomes, cost.dtype)
        added = xp.where((level == arm)[None, :, None], person[:, None], added)
    return added[:, None]


def _added_people(counts: Array, weights: Array, rule: Array | None) -> Array:
    """`[problem, draw, w, x, 1]`: the `weights[problem, draw, x]` of the added people, in place.

    Each goes in the stratum where a person of that level stands for the most people, as Fay and
    Feuer (1997) place their one count. One in every stratum would swamp the data.
    """
    arms = counts.sum(-1)
    stands_for = xp.where(arms > 0, arms.sum(-1, keepdims=True) / (arms + 1), 0)
    if rule is not None:
        stands_for = stands_for * rule.sum(1)[None, :, None]
    heaviest = xp.argmax(stands_for, axis=1, keepdims=True)
    chosen = xp.arange(counts.shape[1], dtype=heaviest.dtype)[None, :, None] == heaviest
    return xp.where(chosen[:, None], weights[:, :, None], 0)[..., None]


class Drawn(NamedTuple):
    """A sample and then its draws. Several problems' are stacked along a first axis."""

    cells: Array  # [draw, w, x, y]
    people: Array | None = None  # [draw, x]: the weights of those who are added

    def by_side(self, objective: Objective | None) -> Array:
        """`[side, problem, draw, w, x, y]`, where one entry may serve both sides."""
        if self.people is None or objective is None:
            return self.cells[None]
        people = _added_people(self.cells[:, 0], self.people, objective.rule)
        worst = _worst_outcomes(objective, *self.cells.shape[-2:])
        return self.cells[None] + people[None] * worst[:, None, None]


def _after(sample: Array, draws: Array) -> Array:
    return xp.concatenate([sample[None], draws])


def _bootstrap(counts: Array, variates: Variates) -> Drawn:
    return Drawn(_after(counts, variates.multinomial(counts)))


def _melded(counts: Array, variates: Variates) -> Drawn:
    cells, people = variates.gammas_and_exponentials(counts)
    return Drawn(_after(counts, cells), _after(0 * people[0], people))


# By the kind of limit: the draws of `counts[w, x, y]`.
DRAWS = {"bootstrap": _bootstrap, "melded": _melded}


def with_prior(counts: Array, variates: Variates, levels: int) -> Array:
    """`[draw, w x v, x, y]`: a sample with an instrument of so many levels, and Dirichlet draws.

    A draw adds half a person to each cell, which the strata divide among them. An instrument's
    level that nobody has stays empty.
    """
    cells, halves = variates.gammas_and_halves(counts)
    is_present = counts.sum((1, 2), keepdims=True) > 0
    return _after(counts, cells + halves * xp.where(is_present, levels / len(counts), 0)[None])
