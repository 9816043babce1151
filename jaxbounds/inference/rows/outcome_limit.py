"""Scores under `outcome_r2`: the doubly robust score less the radius's, with that one's error.

Only a row's mean and variance matter. They are taken once, and then serve any budgets.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import map_in_turn
from jaxbounds.engine.closed_forms import radius
from jaxbounds.engine.programs.curves.bias import BiasCurve
from jaxbounds.engine.programs.link import Link
from jaxbounds.engine.rows.potentials import Price, Scored, toward
from jaxbounds.engine.rows.sample import FittedRows
from jaxbounds.queries import Objective

LINK_FOOTPRINT = 8  # the entries in the working arrays of one row's link


class RowLinks(NamedTuple):
    """All that a radius needs of a sample, whatever the budgets. Arrays begin with `[side]`."""

    doubly_robust: Array  # [row]
    pilot: list[Link]
    fitted: list[Link]  # [row, part]: a rule gives a row one part for each level
    observed: list[Link]  # the derivatives of those, toward what was observed

    @classmethod
    def of(cls, sample: FittedRows, objective: Objective) -> "RowLinks":
        """The links of a sample whose outcomes are the objective's classes."""

        def side(sign: Array) -> RowLinks:
            def parts(table: Array, rule: Any) -> tuple[Array, list[Link]]:
                return radius.parts(table, replace(objective, rule=rule), sign)

            def of_rows(fitted: Array, observed: Array, rule: Any) -> Any:
                (_, links), (doubly_robust, changes) = toward(parts, fitted, observed, rule)
                return doubly_robust, *_grouped_by_row((links, changes), len(fitted))

            doubly_robust, fitted, observed = sample.each(of_rows)
            _, pilot = parts(sample.pilot.masses, sample.pilot.rule)
            return cls(doubly_robust, pilot, fitted, observed)

        return map_in_turn(side, xp.array([1, -1], sample.y.dtype))


def _grouped_by_row(links: Any, rows: int) -> Any:
    """Links whose strata are split into `[row, part]`, so that a block of rows can be cut out."""
    return jax.tree.map(lambda leaf: leaf.reshape(rows, -1, *leaf.shape[1:]), links)


def _as_strata(link: Link) -> Link:
    """A link whose `[row, part]` are one axis of strata again."""
    return Link(*(leaf.reshape(-1, *leaf.shape[2:]) for leaf in link))


def scores(
    sample: FittedRows, links: RowLinks, objective: Objective, budget: Array, r2: Array
) -> Array:
    """`[side, row]`: the scores of the sample that has these links, for a budget in nats."""
    values = radius.values_of(objective)
    limit = radius.OutcomeLimit.of(r2, values)

    def minus_bias(pilot: Link, fitted: Link, observed: Link) -> Array:
        price = Price.of(BiasCurve, limit.on(pilot), budget, sample.is_differentiable)

        def score(fitted: Link, observed: Link) -> Scored:
            inputs, seen = (limit.on(_as_strata(link)) for link in (fitted, observed))
            return price.scores(inputs, seen, len(fitted.nats))

        scored = sample.in_blocks(score, (fitted, observed), LINK_FOOTPRINT)
        return scored.unless_failed(sample.weight)

    def side(own: RowLinks) -> Array:
        minus_biases = map(minus_bias, own.pilot, own.fitted, own.observed)
        return own.doubly_robust + xp.ptp(values) * limit.scale * sum(minus_biases)

    return map_in_turn(side, links)
