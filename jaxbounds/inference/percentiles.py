"""Confidence limits from the bounds of many drawn tables.

Arrays are `[problem, draw, ...]`. The first draw is the sample, whose bounds the limits hold.
"""

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.inference.statistics import ranked
from jaxbounds.queries import Objective


def widest(objective: Objective | None) -> tuple[Array | float, Array | float]:
    """The ends for a draw that has no answer, and so says nothing. `None` is a probability."""
    return (0, 1) if objective is None else objective.widest


def percentile(values: Array, level: Array) -> Array:
    """The value that leaves half of the risk below it, among the draws after the first."""
    rank = xp.floor((1 - level) / 2 * values.shape[1]).astype("int32") - 1
    return ranked(values[:, 1:], xp.maximum(rank, 0))


def lower_limit(lower: Array, level: Array, least: Array | float) -> Array:
    """The lower percentile of lower bounds, in which a NaN counts as the `least` value."""
    lower = xp.where(xp.isnan(lower), least, lower)
    return xp.minimum(percentile(lower, level), lower[:, 0])


def upper_limit(upper: Array, level: Array, most: Array | float) -> Array:
    """The upper percentile of upper bounds, in which a NaN counts as the `most`."""
    return -lower_limit(-upper, level, -most)


def outer(
    lower: Array, upper: Array, level: Array, objective: Objective | None
) -> tuple[Array, Array]:
    """Both limits."""
    least, most = widest(objective)
    return lower_limit(lower, level, least), upper_limit(upper, level, most)
