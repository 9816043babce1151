"""The few operations that differ between JAX and NumPy, so that the statistics are written once.

The array functions run them under `jit`. `analyze` runs them on the host, where they need no
compiling and take arrays of any length.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import divide


class Backend(NamedTuple):
    """An array namespace, and what it has no common spelling for."""

    xp: ModuleType
    divide: Callable[..., Any]  # as `arithmetic.divide`
    normal_quantile: Callable[[Any], Any]
    ranked: Callable[[Any, Any], Any]  # the entry at a rank along axis 1
    sum_by: Callable[[Any, Any], Any]  # sums of the last axis, by codes that are under its length


def _ranked_by_bisection(values: Array, rank: Array) -> Array:
    """The entry at `rank` along axis 1, by bisection on its bits. XLA's sort is far slower."""
    width = 8 * values.dtype.itemsize
    bits = lax.bitcast_convert_type(lax.stop_gradient(values), f"int{width}")
    order = jnp.where(bits < 0, bits ^ (2 ** (width - 1) - 1), bits)

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        middle = (low & high) + ((low ^ high) >> 1)
        enough = jnp.sum(order <= middle, 1, "int32", keepdims=True) > rank
        return jnp.where(enough, low, middle + 1), jnp.where(enough, middle, high)

    extremes = order.min(1, keepdims=True), order.max(1, keepdims=True)
    _, found = lax.fori_loop(0, width, halve, extremes)
    return jnp.take_along_axis(values, jnp.argmax(order == found, 1, keepdims=True), 1)[:, 0]


def _sum_by_on_device(values: Array, codes: Array) -> Array:
    sums = jax.ops.segment_sum(jnp.moveaxis(values, -1, 0), codes, len(codes))
    return jnp.moveaxis(sums, 0, -1)


def _divide_on_host(top: Any, bottom: Any, otherwise: Any = 0.0) -> np.ndarray:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)


def _normal_quantile_on_host(chance: Any) -> np.ndarray:
    from scipy.special import ndtri

    return np.asarray(ndtri(chance))


def _ranked_on_host(values: np.ndarray, rank: Any) -> np.ndarray:
    return np.partition(values, int(rank), axis=1)[:, int(rank)]


def _sum_by_on_host(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return np.apply_along_axis(lambda row: np.bincount(codes, row), -1, values)


DEVICE = Backend(jnp, divide, jax.scipy.special.ndtri, _ranked_by_bisection, _sum_by_on_device)
HOST = Backend(np, _divide_on_host, _normal_quantile_on_host, _ranked_on_host, _sum_by_on_host)


def backend_of(array: Any) -> Backend:
    """The backend that an array belongs to."""
    return DEVICE if isinstance(array, jax.Array) else HOST
