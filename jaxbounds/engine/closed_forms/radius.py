"""How far a confounder can move an adjusted mean when its effect on the outcome is limited too.

The bias is a covariance of two things: the outcome's regression on Z, whose variance `outcome_r2`
limits, and the propensity given Z, whose variance the budget limits. The equations are under
"A limit on the outcome's side" in docs/internals/mathematics.md.
"""

import math
from typing import NamedTuple

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient, vmap
from jaxbounds.engine.closed_forms import curve_root
from jaxbounds.engine.numerics.arithmetic import divide, epsilon, log_ratio, total
from jaxbounds.engine.numerics.envelope import in_place_of
from jaxbounds.engine.numerics.rounding import allowance, least_share
from jaxbounds.engine.programs import check, rules
from jaxbounds.engine.programs.curves.bias import BiasCurve
from jaxbounds.engine.programs.curves.curve import Goal
from jaxbounds.engine.programs.link import Link
from jaxbounds.engine.programs.raw_bounds import Enclosed
from jaxbounds.queries import Objective

# Within this of an even split, the curvature's quotient is 0 / 0 and its series takes over.
NEARLY_EVEN = 1e-4


def _root(x: Array) -> Array:
    """The square root, a little high at zero, where its slope is then finite."""
    return xp.sqrt(x + epsilon(x) ** 4)


def is_event(values: Array) -> Array:
    """Whether an outcome has two values, so that its mean fixes its variance."""
    return xp.all((values == values.min()) | (values == values.max()))


class OutcomeLimit(NamedTuple):
    """An `outcome_r2`, and the kind of outcome that it limits. At 1 its bound is to be ignored."""

    r2: Array
    is_event: Array

    @classmethod
    def of(cls, r2: Array, values: Array) -> "OutcomeLimit":
        """The limit on an outcome with these values."""
        return cls(r2, is_event(values))

    @property
    def scale(self) -> Array:
        """The standard deviation of the outcome's regression on Z, over the one in a `Link`."""
        return _root(xp.where(self.is_event, self.r2, divide(self.r2, 1 - self.r2)))

    def on(self, link: Link) -> Link:
        """A link under this limit, from the one at an `outcome_r2` of 1."""
        return link._replace(reach=_root(self.r2)[..., None, None] * link.reach)


class ArmMoments(NamedTuple):
    """One treatment level in each stratum, with an outcome that runs from 0 to 1."""

    own: Array  # the mass that takes it
    others: Array  # the mass whose outcome under it is hidden
    mean: Array
    variance: Array

    @classmethod
    def at_level(cls, table: Array, level: Array, scores: Array) -> "ArmMoments":
        """One arm of `table[..., w, x, class]`."""
        elsewhere = xp.arange(table.shape[-2], dtype="int32") != level
        return cls.of(table[..., level, :], total(total(table), elsewhere), scores)

    @classmethod
    def of(cls, row: Array, others: Array, scores: Array) -> "ArmMoments":
        """The arm with the takers `row[w, class]`. One too rare gets the worst mean, 0."""
        own = total(row)
        seen = xp.where(own > least_share(own) * (own + others), own, 0)
        law = divide(row, seen[..., None])
        mean = total(law * scores[None])
        variance = total(law * (scores[None] - mean[..., None]) ** 2)
        return cls(own, others, mean, variance)

    def link(self, of_event: Array) -> Link:
        """What the budget can buy of a fall in this arm's mean, at an `outcome_r2` of 1."""
        mass = self.own + self.others
        least = least_share(mass)
        share = xp.maximum(divide(self.own, mass), least)
        rest = xp.maximum(divide(self.others, mass), least)
        root_odds = xp.sqrt(rest) / xp.sqrt(share)
        return Link(
            weight=xp.where(share > least, mass * root_odds, 0)[..., None],
            reach=xp.where(of_event, root_odds, 0)[..., None],
            # The floor keeps the slope of its root finite.
            variance=(self.variance + epsilon(mass) ** 2)[..., None],
            skew=(2 * self.mean - 1)[..., None],
            nats=mass * share * rest * _curvature(share, rest),
        )


def _curvature(share: Array, rest: Array) -> Array:
    """The least information for each unit of the propensity's variance (Kearns and Saul, 1998)."""
    apart = rest - share
    even = xp.abs(apart) < NEARLY_EVEN
    quotient = log_ratio(rest, share, apart) / xp.where(even, 1, apart)
    return xp.where(even, 2 + 2 / 3 * apart**2, quotient)


def _beside_the_treated(controls: ArmMoments, treated: ArmMoments, of_event: Array) -> ArmMoments:
    """The controls as an ATT sees them, once every third level is left out.

    Z has another law in these two arms than in the whole stratum, so it may explain more in them.
    """
    kept = controls.own + treated.own
    left_out = xp.maximum(controls.others - treated.own, 0)
    odds = divide(left_out, xp.maximum(kept, least_share(kept) * left_out))
    # An event's variance is at most 1/4 among those who are left out.
    their_variance = xp.where(of_event, 0.25, controls.variance)
    return controls._replace(others=treated.own, variance=controls.variance + odds * their_variance)


def _with_one_spread(first: Link, second: Link) -> Link:
    """The two arms of a binary treatment, whose propensities have one variance."""
    arms = (xp.concatenate(pair, axis=-1) for pair in zip(first[:-1], second[:-1], strict=True))
    return Link._make([*arms, first.nats])


def values_of(objective: Objective) -> Array:
    """The worth of each class of the outcome, up to a constant for an effect."""
    return objective.cost if objective.cost.ndim == 1 else objective.cost[:, 0]


def _parts_of_rule(table: Array, rule: Array, values: Array) -> tuple[Array, list[Link]]:
    """As `parts`, with one link whose strata are the rule's assignments."""
    span = xp.ptp(values)
    arms = ArmMoments.of(*rules.assignments(table), divide(values - values.min(), span))
    switched = total(rule * (arms.others * arms.mean).reshape(table.shape[:-1]))
    link = arms.link(is_event(values))
    chance, fraction = rules.Weights.of(rule)
    link = link._replace(weight=chance[..., None] * link.weight, nats=fraction * link.nats)
    return rules.worst_gains(table, rule, values) + span * switched, [link]


def parts(table: Array, objective: Objective, sign: Array) -> tuple[Array, list[Link]]:
    """The adjusted value of `sign` times the objective by stratum, and the links that can lower it.

    Each link gets the whole budget. An ATT is not yet divided by the share treated.
    """
    values = sign * values_of(objective)
    span = xp.ptp(values)
    if objective.rule is not None:
        return _parts_of_rule(table, objective.rule, values)
    of_event = is_event(values)
    mass = total(total(table))
    first = ArmMoments.at_level(table, objective.arms[0], divide(values - values.min(), span))
    if len(objective.arms) == 1:
        return mass * (values.min() + span * first.mean), [first.link(of_event)]

    # An effect falls as the controls' mean rises, so their outcome is turned over.
    second = ArmMoments.at_level(table, objective.arms[1], divide(values.max() - values, span))
    effect = span * (first.mean + second.mean - 1)
    if objective.given is not None:
        return first.own * effect, [_beside_the_treated(second, first, of_event).link(of_event)]
    links = [first.link(of_event), second.link(of_event)]
    return mass * effect, [_with_one_spread(*links)] if table.shape[-2] == 2 else links


class Bias(NamedTuple):
    """reached <= the greatest bias <= most. Only `most` carries a derivative."""

    most: Array
    reached: Array


def greatest_bias(link: Link, budget: Array) -> Bias:
    """A link's greatest bias, for a budget in nats."""
    if link.nats.shape[-1] > 1:
        goal = Goal.of(BiasCurve(stop_gradient(link)), budget)
        found = goal.certify(*curve_root.find(goal, xp.ones_like(budget)), BiasCurve, link, budget)
        return Bias(-found.outer, -found.inner)
    # A lone stratum spends the whole budget, so there is nothing to search.
    spread = _root(divide(xp.minimum(budget[..., None], link.nats), link.nats))
    bias = link.bias(spread)[..., 0]
    link, spread = stop_gradient((link, spread))
    deviation, _ = link.wilson(spread)
    line = check.line_above(link, spread[..., None] * deviation, spread**2)
    most = (line.intercept + line.gradient * spread**2)[..., 0]
    return Bias(in_place_of(bias, most), stop_gradient(bias))


def interval(table: Array, budget: Array, r2: Array, objective: Objective) -> Enclosed:
    """The ends for a normalised `table[..., w, x, y]` and nats `[...]`."""
    values = values_of(objective)
    limit = OutcomeLimit.of(r2, values)
    slack = 2 * allowance(math.prod(table.shape[-3:]), table)

    def least(sign: Array) -> tuple[Array, Array]:
        adjusted, links = parts(objective.merge(table), objective, sign)
        biases = [greatest_bias(limit.on(link), budget) for link in links]

        def end(bias: Array | int) -> Array:
            radius = xp.ptp(values) * limit.scale * bias * (1 + 2 * slack)
            return divide(adjusted.sum(-1) - radius, objective.condition(table))

        return end(sum(bias.most for bias in biases)), end(sum(bias.reached for bias in biases))

    ends, inner = vmap(least)(xp.array([1, -1], table.dtype))
    ends = ends - stop_gradient(slack * xp.maximum(xp.abs(objective.cost).max(), xp.ptp(values)))
    return Enclosed(ends[0], -ends[1], inner[0], -inner[1])
