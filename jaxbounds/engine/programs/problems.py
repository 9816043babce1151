"""The small minimisations that queries reduce to, as the masses that pose them.

A curve solves each of these, and `check.py` tests its answer.
Arrays marked `[stratum]` have no such axis when there is one stratum.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.numerics.arithmetic import divide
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


def hidden_outcome(row: Array, other: Array, values: Array) -> EventMasses | MeanMasses:
    """One hidden outcome, from the takers' `row[i, ..., y]` and the `other[i, ...]` mass.

    The values are scaled to run from 0 to 1, and repeated along the first axis.
    """
    if len(values) == 1:
        row = jnp.concatenate([row, 0 * row], axis=-1)
        values = jnp.tile(values, 2)
    if len(values) > 2:
        scaled = divide(values - values.min(), jnp.ptp(values))
        return MeanMasses(row, other, jnp.broadcast_to(scaled, (len(row), len(values))))
    rising = values[1] >= values[0]
    hit = jnp.where(rising, row[..., 1], row[..., 0])
    miss = jnp.where(rising, row[..., 0], row[..., 1])
    return EventMasses(hit, miss, other, jnp.zeros_like(other))


class Assignments(NamedTuple):
    """The least total outcome of the people whom a rule switches: a sum of one-arm problems."""

    masses: Any  # `EventMasses` or `MeanMasses`, with a first axis of assignments
    weights: rules.Weights

    @classmethod
    def of(cls, table: Array, rule: Array, values: Array) -> "Assignments":
        """The assignments of `rule[w, x]` on `table[w, x, y]`."""
        return cls(hidden_outcome(*rules.assignments(table), values), rules.Weights.of(rule))
