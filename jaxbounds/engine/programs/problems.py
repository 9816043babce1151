"""The small minimisations that queries reduce to, as the masses that pose them.

A curve solves each of these, and `check.py` tests its answer.
Arrays marked `[stratum]` have no such axis when there is one stratum.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.numerics.arithmetic import divide, total
from jaxbounds.engine.numerics.rounding import least_share
from jaxbounds.engine.programs import rules


class Cells(NamedTuple):
    """The least ATE. `[stratum]` each: the masses of the controls and the treated, by outcome."""

    c0: Array
    c1: Array
    t0: Array
    t1: Array


class HelpedCells(Cells):
    """The least mass of people who are helped: an ATE in which harm counts for nothing."""


class RatioCells(Cells):
    """The logarithm of the least risk ratio, in one stratum."""


class EventMasses(NamedTuple):
    """The least mass of others who would have had an event.

    `[stratum]` each: the masses, and the mass below which a stratum gains no more.
    """

    hit: Array
    miss: Array
    other: Array
    floor: Array


class MeanMasses(NamedTuple):
    """The least total outcome that the others would have had. Values run from 0 to at most 1."""

    row: Array  # [stratum, outcome]
    other: Array  # [stratum]
    values: Array  # [outcome]


class ClippedMasses(NamedTuple):
    """As `MeanMasses`, where each outcome has from `fewest` to `most` others for each taker."""

    row: Array  # [stratum, outcome]
    other: Array  # [stratum]
    values: Array  # [outcome]
    fewest: Array  # [stratum]
    most: Array  # [stratum]

    @classmethod
    def of(cls, row: Array, other: Array, values: Array, gamma: Array) -> "ClippedMasses":
        """The problem under a limit on the odds. Too rare an arm has its others left out."""
        takers = total(row)
        other = jnp.where(takers > least_share(other) * other, other, 0)
        odds = divide(other, takers)
        return cls(row, other, scaled(values), odds / gamma, odds * gamma)


def scaled(values: Array) -> Array:
    """The values, moved and stretched to run from 0 to 1."""
    return divide(values - values.min(), jnp.ptp(values))


def hidden_outcome(
    row: Array, other: Array, values: Array, floor: Array | None = None
) -> EventMasses | MeanMasses:
    """One hidden outcome, from the takers' `row[stratum, y]` and the `other[stratum]` mass."""
    if len(values) > 2:
        return MeanMasses(row, other, scaled(values))
    # Of two equal values the second is the event, and a lone value is no event.
    is_hit = jnp.arange(len(values)) == jnp.where(values[-1] >= values[0], 1, 0)
    floor = jnp.zeros_like(other) if floor is None else floor
    return EventMasses(total(row, is_hit), total(row, ~is_hit), other, floor)


class Assignments(NamedTuple):
    """The least total outcome of the people whom a rule switches: a sum of one-arm problems."""

    masses: Any  # of one hidden outcome, with a first axis of assignments
    weights: rules.Weights

    @classmethod
    def of(
        cls, table: Array, rule: Array, values: Array, pose: Callable[..., Any] = hidden_outcome
    ) -> "Assignments":
        """The assignments of `rule[w, x]` on `table[w, x, y]`, each as `pose` makes its problem."""
        masses = pose(*rules.assignments(table), values)
        if not isinstance(masses, EventMasses):
            masses = masses._replace(values=jnp.broadcast_to(masses.values, masses.row.shape))
        return cls(masses, rules.Weights.of(rule))
