"""Logarithms and divergences that keep their relative accuracy near independence."""

import math

import jax.numpy as jnp
from jax import Array, lax

LN2 = math.log(2)


def epsilon(x: Array) -> float:
    """The machine epsilon of `x`."""
    return float(jnp.finfo(x.dtype).eps)


def log_ratio(top: Array, bottom: Array, excess: Array) -> Array:
    """log(top / bottom) for positive arguments, given `excess` = top - bottom.

    This is plain arithmetic because XLA's float64 logarithm does not vectorise on a CPU,
    and its log1p can be 100 units in the last place off for negative arguments.
    """
    info = jnp.finfo(top.dtype)
    bias = info.maxexp - 1
    bits = lax.bitcast_convert_type(
        lax.stop_gradient(top / bottom * math.sqrt(2)), f"int{info.bits}"
    )
    exponent = bits >> info.nmant
    scaled = bottom * lax.bitcast_convert_type(exponent << info.nmant, top.dtype)
    # log x = 2 artanh((x - 1) / (x + 1)), and scaling keeps that argument under 0.172.
    z = lax.select(exponent == bias, excess, top - scaled) / (top + scaled)
    square = z * z
    terms = 10 if info.bits == 64 else 5
    series = 2 / (2 * terms - 1) * square + 2 / (2 * terms - 3)
    for k in range(terms - 3, -1, -1):
        series = series * square + 2 / (2 * k + 1)
    return (exponent - bias).astype("int32").astype(top.dtype) * LN2 + z * series


def divergence(top: Array, log: Array, excess: Array) -> Array:
    """top * log - excess, with `log` from `log_ratio`: a term of a KL divergence.

    The excesses of two laws sum to zero, and taking them out makes every term positive.
    """
    series = top * log * log * (1 / 2 - log * (1 / 6 - log * (1 / 24 - log * (1 / 120))))
    near = jnp.abs(log) < 2 * epsilon(top) ** 0.2
    return lax.select(near, series, top * log - excess)


def entropy(mass: Array, rest: Array) -> Array:
    """The entropy in nats of a positive pair that sums to 1."""
    one = jnp.ones_like(mass)
    return mass * log_ratio(one, mass, rest) + rest * log_ratio(one, rest, mass)


def divide(top: Array, bottom: Array, otherwise: Array | float = 0.0) -> Array:
    """top / bottom where bottom is positive, with no NaN in the value or the gradient."""
    defined = bottom > 0
    bottom = jnp.where(defined, bottom, 1)
    # The derivative of a quotient squares the denominator, which could underflow.
    scale = lax.stop_gradient(bottom)
    return jnp.where(defined, (top / scale) / (bottom / scale), otherwise)
