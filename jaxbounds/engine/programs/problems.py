"""The small minimisations that queries reduce to, as the masses that pose them.

A curve solves each of these, and `check.py` tests its answer.
Arrays marked `[stratum]` have no such axis when there is one stratum.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.numerics.arithmetic import divide, total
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

    masses: Any  # `EventMasses` or `MeanMasses`, with a first axis of assignments
    weights: rules.Weights

    @classmethod
    def of(cls, table: Array, rule: Array, values: Array) -> "Assignments":
        """The assignments of `rule[w, x]` on `table[w, x, y]`."""
        masses = hidden_outcome(*rules.assignments(table), values)
        if isinstance(masses, MeanMasses):
            masses = masses._replace(values=jnp.broadcast_to(masses.values, masses.row.shape))
        return cls(masses, rules.Weights.of(rule))
