"""Sums by bin, on the device."""

import jax
import jax.numpy as jnp
from jax import Array

# A GPU's additions to one address wait for each other, so each bin has a copy for so many trials.
TRIALS_PER_COPY = 1_024


def sums_by_bin(values: Array, bins: Array, count: int) -> Array:
    """`[bin, ...]`: the sums of `values[trial, ...]`. A bin of `count` or more is left out."""
    if count == 1:
        return jnp.where(bins.reshape(-1, *[1] * (values.ndim - 1)) == 0, values, 0).sum(0)[None]
    copies = -(-len(values) // TRIALS_PER_COPY)
    copy = jnp.arange(len(values), dtype=bins.dtype) % copies
    sums = jax.ops.segment_sum(values, jnp.minimum(bins, count) * copies + copy, count * copies)
    return sums.reshape(count, copies, *values.shape[1:]).sum(1)
