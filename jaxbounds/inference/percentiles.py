"""Limits from the bounds of many drawn tables."""

import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.queries import Objective


def _ranked(values: Array, rank: Array) -> Array:
    """The entry at `rank` along axis 1, by bisection on its bits. XLA's sort is far slower."""
    width = 8 * values.dtype.itemsize
    bits, top = (
        lax.bitcast_convert_type(lax.stop_gradient(values), f"int{width}"),
        2 ** (width - 1) - 1,
    )
    order = jnp.where(bits < 0, bits ^ top, bits)

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        middle = (low & high) + ((low ^ high) >> 1)
        enough = jnp.sum(order <= middle, 1, "int32", keepdims=True) > rank
        return jnp.where(enough, low, middle + 1), jnp.where(enough, middle, high)

    found = lax.fori_loop(
        0, width, halve, (order.min(1, keepdims=True), order.max(1, keepdims=True))
    )[1]
    return jnp.take_along_axis(values, jnp.argmax(order == found, 1, keepdims=True), 1)[:, 0]


def widest(objective: Objective | None) -> tuple[Array | float, Array | float]:
    """The ends for a draw that has no answer, and so says nothing. `None` is a probability."""
    if objective is None:
        return 0, 1
    return objective.cost.min(), jnp.inf if objective.ratio else objective.cost.max()


def outer(
    lower: Array, upper: Array, level: Array, objective: Objective | None
) -> tuple[Array, Array]:
    """For `[problem, draw, ...]`. The first draw is the sample, whose bounds the limits hold."""
    if objective is not None:
        least, most = widest(objective)
        lower = jnp.where(jnp.isnan(lower), least, lower)
        upper = jnp.where(jnp.isnan(upper), most, upper)
    rank = jnp.floor((1 - level) / 2 * lower.shape[1]).astype("int32") - 1

    def low_end(values: Array) -> Array:
        return jnp.minimum(_ranked(values[:, 1:], jnp.maximum(rank, 0)), values[:, 0])

    return low_end(lower), -low_end(-upper)
