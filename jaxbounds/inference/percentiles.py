"""Limits from the bounds of many drawn tables."""

import jax.numpy as jnp
from jax import Array

from jaxbounds.queries import Question


def outer(
    lower: Array, upper: Array, level: Array, question: Question | None
) -> tuple[Array, Array]:
    """For `[problem, draw, ...]`. The first draw is the sample, whose bounds the limits hold."""
    if question is not None:
        # A draw on which the query is undefined says nothing, so it gets the widest answer.
        most = jnp.inf if question.ratio else question.cost.max()
        lower = jnp.where(jnp.isnan(lower), question.cost.min(), lower)
        upper = jnp.where(jnp.isnan(upper), most, upper)
    rank = jnp.floor((1 - level) / 2 * lower.shape[1]).astype("int32") - 1

    def low_end(values: Array) -> Array:
        return jnp.minimum(jnp.sort(values[:, 1:], axis=1)[:, jnp.maximum(rank, 0)], values[:, 0])

    return low_end(lower), -low_end(-upper)
