"""The confounder explains at most a share of the outcome's variance, which limits the bias.

A row's score is the doubly robust one less the radius's, with that one's error. Only the row's mean
and variance matter, so they are taken once, and then serve any amounts.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import map_in_turn, vmap_or_broadcast
from jaxbounds.engine.assumptions.base import Assumption, Prepared, intersected
from jaxbounds.engine.closed_forms import radius
from jaxbounds.engine.numerics.arithmetic import LN2, divide
from jaxbounds.engine.numerics.rounding import allowance
from jaxbounds.engine.programs.curves.bias import BiasCurve
from jaxbounds.engine.programs.link import Link
from jaxbounds.engine.programs.masses import Masses
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.rows.potentials import Price, Scored, toward
from jaxbounds.engine.rows.sample import FittedRows
from jaxbounds.engine.rows.scores import Scores, widest
from jaxbounds.queries import Objective
from jaxbounds.support.catalogue import Amounts

LINK_FOOTPRINT = 8  # the entries in the working arrays of one row's link


class RowLinks(NamedTuple):
    """What one side's radius needs of each row."""

    doubly_robust: Array  # [row]
    fitted: list[Link]  # [row, part]: a rule gives a row one part for each level
    observed: list[Link]  # the derivatives of those, toward what was observed


def _links(rows: FittedRows, objective: Objective, sign: Array) -> tuple[RowLinks, list[Link]]:
    """One side's links: the rows', and the pilot's."""

    def parts(table: Array, rule: Array | None) -> tuple[Array, list[Link]]:
        return radius.parts(table, replace(objective, rule=rule), sign)

    def of_rows(fitted: Array, observed: Array, rule: Array | None) -> RowLinks:
        (_, links), (doubly_robust, changes) = toward(parts, fitted, observed, rule)
        by_row = jax.tree.map(lambda a: a.reshape(len(fitted), -1, *a.shape[1:]), (links, changes))
        return RowLinks(doubly_robust, *by_row)

    _, of_pilot = parts(rows.pilot.masses, rows.pilot.rule)
    return rows.each(of_rows), of_pilot


def _as_strata(link: Link) -> Link:
    """A link whose `[row, part]` are one axis of strata again."""
    return Link(*(leaf.reshape(-1, *leaf.shape[2:]) for leaf in link))


def _swapped(links: RowLinks) -> RowLinks:
    """The links of both sides, with their axes of sides and of rows exchanged."""
    return jax.tree.map(lambda leaf: xp.swapaxes(leaf, 0, 1), links)


class OutcomeR2(Assumption):
    """A radius about the adjusted value, from this share and the information budget together."""

    name = "outcome_r2"
    prepares = True

    def narrowed(
        self, table: Array, objective: Objective, amounts: Amounts, wide: RawBounds
    ) -> RawBounds:
        """The bounds, cut to the radius."""
        each = vmap_or_broadcast(radius.interval, (0, 0, 0, None))
        own = each(table, amounts["information"] * LN2, amounts[self.name], objective)
        return intersected(wide, own, self.adds_anything(amounts))

    def least_probability(self, masses: Masses, objective: Objective, amounts: Amounts) -> Array:
        """The rate less its radius. Many values get the greatest variance of their range."""
        limit = radius.OutcomeLimit.of(amounts[self.name], radius.values_of(objective))
        own = masses.hit + masses.miss
        rate = divide(masses.hit, own)
        variance = xp.where(limit.is_event, rate * (1 - rate), 0.25)
        arm = radius.ArmMoments(*(part[..., None] for part in (own, masses.other, rate, variance)))
        link = limit.on(arm.link(limit.is_event))
        bias = limit.scale * radius.greatest_bias(link, amounts["information"] * LN2).most
        slack = 4 * allowance(4, bias)
        return rate - bias * (1 + slack) - slack

    def prepared(self, rows: FittedRows, objective: Objective) -> Prepared:
        """The links of both sides."""
        signs = xp.array([1, -1], rows.y.dtype)
        of_rows, of_pilot = map_in_turn(lambda sign: _links(rows, objective, sign), signs)
        return Prepared(_swapped(of_rows), of_pilot)

    def repays_compiling(self, outcomes: int) -> bool:
        """An event's radius takes a root in every row. No other's does."""
        return outcomes == 2

    def scores(
        self, rows: FittedRows, objective: Objective, amounts: Amounts, prepared: Prepared
    ) -> Scores:
        """The doubly robust scores, less those of each link's bias."""
        values = radius.values_of(objective)
        limit = radius.OutcomeLimit.of(amounts[self.name], values)
        nats = amounts["information"] * LN2

        def minus_bias(pilot: Link, fitted: Link, observed: Link) -> Array:
            price = Price.of(BiasCurve, limit.on(pilot), nats, rows.is_differentiable)

            def score(fitted: Link, observed: Link) -> Scored:
                inputs, seen = (limit.on(_as_strata(link)) for link in (fitted, observed))
                return price.scores(inputs, seen, len(fitted.nats))

            scored = rows.in_blocks(score, (fitted, observed), LINK_FOOTPRINT)
            return scored.unless_failed(rows.weight)

        def side(links: tuple[RowLinks, list[Link]]) -> Array:
            own, of_pilot = links
            minus_biases = map(minus_bias, of_pilot, own.fitted, own.observed)
            return own.doubly_robust + xp.ptp(values) * limit.scale * sum(minus_biases)

        sides = map_in_turn(side, (_swapped(prepared.by_row), prepared.shared))
        return Scores(sides, None if objective.given is None else widest(rows, objective).divisors)


ASSUMPTION = OutcomeR2()
