"""The curve of one hidden outcome: an event's if it has two values, and else a mean's."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.numerics.arithmetic import divide
from jaxbounds.engine.programs.curves.event import EventCurve, EventMasses
from jaxbounds.engine.programs.curves.mean import MeanCurve, MeanMasses


def curve_for(values: Array) -> Callable[[Any], Any]:
    """The maker of the curve, for an outcome with these values."""
    return EventCurve.of if len(values) <= 2 else MeanCurve.of


def inputs_of(row: Array, other: Array, values: Array) -> EventMasses | MeanMasses:
    """Its inputs, from the takers' `row[i, ..., y]` and the `other[i, ...]` mass.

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
