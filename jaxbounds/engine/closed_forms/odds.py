"""Bounds under a limit gamma on the odds alone, in the marginal sensitivity model of Tan (2006).

The others' law of a hidden outcome is within a factor gamma of the takers'. So each of their tail
probabilities has a least value, and one law attains them all (Dorn and Guo, 2023).
"""

import math
from typing import NamedTuple

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.engine.numerics.arithmetic import divide, epsilon, running, total
from jaxbounds.engine.numerics.rounding import faint_mass
from jaxbounds.engine.programs.masses import Masses


def greatest_gamma(like: Array) -> float:
    """The gamma from which rounding blurs the limit, which is then taken to rule nothing out."""
    return 2.0 ** math.floor(-math.log2(16 * epsilon(like)))


def least_tail(above: Array, below: Array, gamma: Array) -> Array:
    """The others' least chance of a tail, which holds the share `above` of the takers."""
    return xp.maximum(above / gamma, above - (gamma - 1) * below)


def risk(masses: Masses, gamma: Array) -> tuple[Array, Array]:
    """The least and the greatest chance of an event, each to its last digits."""
    hit, miss, other = masses
    above, below = (divide(part, hit + miss) for part in (hit, miss))
    most = xp.minimum(gamma * above, (above + (gamma - 1)) / gamma)
    is_known = is_represented(hit + miss, gamma)
    least = xp.where(is_known, least_tail(above, below, gamma), 0)
    return hit + other * least, hit + other * xp.where(is_known, most, 1)


def is_represented(takers: Array, gamma: Array) -> Array:
    """Whether an arm's law is known well enough, though some cell may have underflowed."""
    return (takers > faint_mass(takers) * gamma) & (gamma < greatest_gamma(gamma))


class Tilted(NamedTuple):
    """`[...]`: the worst law for the others, with values counted from the least."""

    mean: Array
    pivot: Array  # the takers' 1 / (1 + gamma) quantile, under which outcomes gain weight

    @classmethod
    def of(cls, row: Array, values: Array, gamma: Array) -> "Tilted":
        """That of takers `row[..., y]`, for a `gamma` of the same rank."""
        order = xp.argsort(values, stable=True)
        sums = running(row[..., order])
        # With no takers, the others may all have the least value.
        below = divide(sums[..., 1:-1], sums[..., -1:], 1.0)
        steps = xp.broadcast_to(xp.diff(values[order]), below.shape)
        if not below.shape[-1]:
            return cls(0 * row[..., 0], 0 * row[..., 0])
        # Where the second of the two is greater, `below` is under 1 / gamma and keeps its digits.
        tails = least_tail(1 - below, below, gamma)
        return cls(total(steps * tails), total(steps, below * (1 + gamma) < 1))
