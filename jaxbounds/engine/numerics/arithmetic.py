"""Sums, quotients and logarithms that stay accurate, fast and free of NaN at the edges.

Those that a program calls many times are under `jit`, so that each shape is traced only once.
"""

import functools
import math
from collections.abc import Callable

import jax
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxbounds.arrays.backend import either, is_on_host, xp
from jaxbounds.arrays.transforms import jit

LN2 = math.log(2)
SHORT_ARGMIN = 8  # entries, up to which XLA unrolls an `argmin`

_select = either(lax.select, np.where)


def epsilon(x: Array) -> float:
    """The machine epsilon of `x`."""
    return float(xp.finfo(x.dtype).eps)


def total(values: Array, where: Array | None = None) -> Array:
    """Sum the last axis. A short one is written out, so that XLA fuses it with its neighbours."""
    if where is not None:
        values = xp.where(xp.broadcast_to(where, values.shape), values, 0)
    if values.shape[-1] > 4:
        return values.sum(-1)
    return functools.reduce(xp.add, (values[..., i] for i in range(values.shape[-1])))


def running(values: Array) -> Array:
    """Sums of the first 0, 1, ... entries. A short axis is written out, which compiles faster."""
    if values.shape[-1] > 4:
        return xp.concatenate([xp.zeros_like(values[..., :1]), xp.cumsum(values, -1)], axis=-1)
    sums = [total(values[..., : count + 1]) for count in range(values.shape[-1])]
    return xp.stack([xp.zeros_like(sums[0]), *sums], axis=-1)


def along_first_axis(values: Array, shape: tuple[int, ...]) -> Array:
    """`values[i]`, repeated to fill a `shape` whose first axis is i."""
    return xp.broadcast_to(values.reshape(-1, *[1] * (len(shape) - 1)), shape)


def one_hot(positions: Array, length: int, dtype: DTypeLike) -> Array:
    """`[..., length]`: 1 at each of `positions[...]`, and 0 elsewhere."""
    places = xp.arange(length, dtype=positions.dtype).reshape(*[1] * positions.ndim, length)
    return (positions[..., None] == places).astype(dtype)


def entries_at(values: Array, positions: Array) -> Array:
    """`[...]`: the entries of `values[..., position]` at `positions[...]`."""
    return xp.take_along_axis(values, positions[..., None], -1)[..., 0]


def any_of(flags: Array) -> Array:
    """Whether any is true. On a CPU, JAX's `any` is unrolled into code that is slow to compile."""
    return xp.sum(flags, dtype="int32") > 0


def first_least(values: Array) -> Array:
    """`argmin` of the last axis, as two plain minima. On a CPU, XLA's own does not vectorise."""
    length = values.shape[-1]
    if is_on_host() or length <= SHORT_ARGMIN:
        return xp.argmin(values, axis=-1)
    values = lax.stop_gradient(values)
    # No test for equality, since XLA may compute `values` twice and round them differently.
    excess = xp.abs(values - values.min(-1, keepdims=True))
    excess = xp.where(xp.isnan(excess), 0, excess)  # an infinity less itself
    # Positive floats sort as their bits do, and the last few bits can hold the position.
    bits = lax.bitcast_convert_type(excess, f"int{xp.finfo(excess.dtype).bits}")
    # A NaN is chosen, so that it shows. XLA's vectorised `min` may pass over one.
    bits = xp.where(xp.isnan(values), -1, bits)
    positions = lax.broadcasted_iota(bits.dtype, bits.shape, bits.ndim - 1)
    last_bits = 2 ** length.bit_length() - 1
    return ((bits & ~last_bits) | positions).min(-1) & last_bits


_FOLDS: dict[str, tuple[Callable[..., Array], Callable[..., Array]]] = {
    "sum": (lax.add, jax.numpy.sum),
    "min": (lax.min, jax.numpy.min),
    "max": (lax.max, jax.numpy.max),
    "product": (lax.mul, jax.numpy.prod),
}


def fold(values: Array, kind: str, *axes: int) -> Array:
    """Reduce leading axes to length 1. Short ones are written out, so that XLA fuses them."""
    pair, whole = _FOLDS[kind]
    for axis in axes:
        if 0 < (length := values.shape[axis]) <= 36:
            parts = (lax.slice_in_dim(values, i, i + 1, axis=axis) for i in range(length))
            values = functools.reduce(pair, parts)
        else:
            values = whole(values, axis=axis, keepdims=True)
    return values


@jit
def materialised(x: Array) -> Array:
    """`x`, computed once. XLA redoes cheap steps for each of their users, but never a division."""
    one = xp.ones_like(x)
    return x / _select(x == x, one, one + one)


def _polynomial(coefficients: list[float], x: Array) -> Array:
    """Two short chains of multiplications overlap, where one long one would wait on itself."""
    square = x * x
    even, odd = (
        functools.reduce(
            lambda high, low: high * square + low, part[-2::-1], part[-1] * xp.ones_like(x)
        )
        for part in (coefficients[::2], coefficients[1::2])
    )
    return even + x * odd


@jit
def log_ratio(top: Array, bottom: Array, excess: Array) -> Array:
    """log(top / bottom) for positive arguments, given `excess` = top - bottom.

    In JAX this is plain arithmetic, because XLA's float64 logarithm does not vectorise on a CPU,
    and its log1p can be 100 units in the last place off for negative arguments.
    """
    if is_on_host():
        return xp.where(abs(excess) < bottom / 2, xp.log1p(excess / bottom), xp.log(top / bottom))
    info = xp.finfo(top.dtype)
    # The bits of a float, read as an integer, are close to its scaled logarithm.
    high, low = (lax.bitcast_convert_type(x, f"int{info.bits}") for x in (top, bottom))
    exponent = (high - low + (1 << (info.nmant - 1))) >> info.nmant
    power = lax.bitcast_convert_type((exponent + (info.maxexp - 1)) << info.nmant, top.dtype)
    scaled = bottom * power
    # log x = 2 artanh((x - 1) / (x + 1)), and scaling keeps that argument under 0.21.
    z = lax.select(exponent == 0, excess, top - scaled) / (top + scaled)
    series = _polynomial([2 / (2 * k + 1) for k in range(11 if info.bits == 64 else 5)], z * z)
    # XLA may work out the arguments again here and round them differently, which at a tie would
    # change the exponent. The sign of z says which way it was rounded.
    quarter = xp.full_like(high, 1 << (info.nmant - 2))
    exponent = (high + lax.select(z > 0, quarter, 3 * quarter) - low) >> info.nmant
    return exponent.astype("int32").astype(top.dtype) * LN2 + z * series


@jit
def expm1(x: Array) -> Array:
    """exp(x) - 1, in plain arithmetic because XLA's own does not vectorise on a CPU."""
    terms = 15 if x.dtype == xp.float64 else 9
    near = lax.clamp(-xp.full_like(x, 0.5), x, xp.full_like(x, 0.5))
    series = _polynomial([1 / math.factorial(k) for k in range(1, terms + 1)], near)
    return lax.select(near == x, near * series, xp.exp(x) - 1)


@jit
def divergence(top: Array, log: Array, excess: Array) -> Array:
    """top * log - excess, with `log` from `log_ratio`: a term of a KL divergence.

    The excesses of two laws sum to zero, and taking them out makes every term positive.
    """
    series = top * log * log * (1 / 2 - log * (1 / 6 - log * (1 / 24 - log * (1 / 120))))
    # The series errs by log**4 and the difference by eps / log, which meet at eps**0.2.
    near = xp.abs(log) < 2 * epsilon(top) ** 0.2
    return _select(near, series, top * log - excess)


def entropy(mass: Array, rest: Array) -> Array:
    """The entropy in nats of a positive pair that sums to 1."""
    one = xp.ones_like(mass)
    return mass * log_ratio(one, mass, rest) + rest * log_ratio(one, rest, mass)


@jax.custom_jvp
def _over(top: Array, bottom: Array) -> Array:
    return top / bottom


@_over.defjvp
def _over_rule(primals: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    # JAX's own rule squares the denominator, which can underflow. A slope that would overflow is
    # cut off, with room for the chain rule, since infinity times a later zero is NaN.
    top, bottom = primals
    steepest = float(xp.finfo(bottom.dtype).max) ** (2 / 3)
    value = _over(top, bottom)
    by_top = xp.minimum(_over(xp.ones_like(bottom), bottom), steepest)
    by_bottom = xp.clip(value * by_top, -steepest, steepest)
    return value, by_top * changes[0] - by_bottom * changes[1]


def over(top: Array | float, bottom: Array) -> Array:
    """top / bottom for a positive bottom, however small, with a finite gradient."""
    return top / bottom if is_on_host() else _over(xp.asarray(top), bottom)


@jit
def divide(top: Array | float, bottom: Array, otherwise: Array | float = 0.0) -> Array:
    """top / bottom where bottom is positive, with no NaN in the value or the gradient."""
    defined = bottom > 0
    return xp.where(defined, over(top, xp.where(defined, bottom, 1)), otherwise)
