"""Random variates from quantile functions that are polynomials, and so need no loop.

One Threefry block gives a variate its 64 bits. Half of them make a deviate that is nearly normal,
and in which the logarithm of a gamma quantile is smooth enough for a short Chebyshev series.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from jaxbounds.engine.numerics.arithmetic import log_ratio, materialised

# Stored studies rest on these. The series moves no distribution function by more than 1e-7.
DEGREE, REACH = 24, 4.64
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def as_threefry(key: Array) -> Array:
    """A Threefry key made from a key of any kind, typed or raw. A Threefry key stays as it is."""
    data = jax.random.key_data(key) if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else key
    if data.dtype != jnp.uint32 or data.ndim != 1:
        raise ValueError(
            "key must be one key such as jax.random.key(0), but has "
            f"shape {key.shape} and type {key.dtype}; use vmap for several"
        )
    pair = data[:2] if len(data) > 1 else jnp.tile(data, 2)
    threefry = jax.random.wrap_key_data(pair, impl="threefry2x32")
    for word in data[2:]:
        threefry = jax.random.fold_in(threefry, word)
    return threefry


def words(data: Array, count: int) -> tuple[Array, Array]:
    """`[count, column]`: `words_at` 0, 1, 2 and so on, under the keys `data[2, column]`."""
    places = jnp.arange(count, dtype="uint32")[:, None]
    return words_at(data[:1], data[1:], places, jnp.zeros_like(places))


def words_at(first: Array, second: Array, place: Array, attempt: Array) -> tuple[Array, Array]:
    """Threefry-2x32 of an attempt at a place, under the key of these two words.

    On a CPU, JAX's own is a loop that does not fuse.
    """
    keys = first, second, first ^ second ^ np.uint32(0x1BD11BDA)
    high = attempt + first
    low = place + second
    for group in range(1, 6):
        for turn in _ROTATIONS[(group - 1) % 2]:
            high += low
            low = ((low << turn) | (low >> (32 - turn))) ^ high
        high = high + keys[group % 3]
        low = low + keys[(group + 1) % 3] + group
    return high, low


def uniform_of(word: Array, dtype: jnp.dtype) -> Array:
    """A uniform variate from the low 31 bits, as a CPU converts only signed integers quickly."""
    return ((word & 0x7FFFFFFF).astype("int32").astype(dtype) + 0.5) / 2.0**31


def _deviate(word: Array, dtype: jnp.dtype) -> Array:
    """The s with exp(-s^2) = 4 u (1 - u), for a uniform u, and with the sign of u - 1/2."""
    tails = uniform_of(word, dtype)
    size = jnp.sqrt(-log_ratio(tails * (2 - tails), jnp.ones_like(tails), -((1 - tails) ** 2)))
    return jnp.where(word >> 31 == 1, -size, size)


@functools.cache
def _series(shape: float | None) -> np.ndarray:
    """The logarithm of a gamma variate, or with no shape a normal one, in deviate / `REACH`."""
    from scipy import special

    nodes = chebyshev.chebpts1(200)
    square = (REACH * nodes) ** 2
    tail = np.exp(-square) / (2 + 2 * np.sqrt(-np.expm1(-square)))
    if shape is None:
        return chebyshev.chebfit(nodes, -np.sign(nodes) * special.ndtri(tail), DEGREE, w=tail**0.35)
    quantile = np.where(
        nodes < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail)
    )
    return chebyshev.chebfit(nodes, np.log(quantile), DEGREE, w=tail**0.35)


def _summed(series: np.ndarray, word: Array, dtype: jnp.dtype) -> Array:
    """A Chebyshev `series[term, ...]` at the word's deviate, by Clenshaw's recurrence."""
    twice = materialised(_deviate(word, dtype) * (2 / REACH))
    series = series.astype(dtype)
    near = far = jnp.zeros_like(twice)
    for coefficient in series[:0:-1]:
        near, far = twice * near + (coefficient - far), near
    return twice / 2 * near + (series[0] - far)


def normal_of(word: Array, dtype: jnp.dtype) -> Array:
    """A standard normal variate from each word."""
    return materialised(_summed(_series(None), word, dtype))


def log_gamma_of(first: Array, second: Array, shapes: np.ndarray) -> Array:
    """`[shape, column]`: log Gamma(a + 1) + log(U) / a, which is log Gamma(a)."""
    dtype = jnp.result_type(float)
    series = np.stack([_series(a + 1) for a in shapes.tolist()], 1)
    uniform = uniform_of(second, dtype)
    boost = log_ratio(uniform, jnp.ones_like(uniform), uniform - 1) / shapes[:, None].astype(dtype)
    return materialised(_summed(series[..., None], first, dtype) + boost)
