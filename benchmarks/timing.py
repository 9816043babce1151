"""Sampling and timing for the benchmarks."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxbounds as jb


def problems(count: int, n: int, m: int) -> tuple[np.ndarray, np.ndarray]:
    """Tables from the paper's sampler, and their H(Z)."""
    keys = jax.random.split(jax.random.key(0), count)
    model = jax.jit(lambda k: jax.lax.map(lambda k: jb.sample_model(k, n, m), k, batch_size=1000))(
        keys
    )
    z, x, y = map(np.asarray, jax.tree.leaves(model))
    return np.einsum("kz,kzx,kzxy->kxy", z, x, y), np.asarray(jax.scipy.special.entr(z)).sum(
        1
    ) / np.log(2)


def once(work: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - start, result


def race(*works: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Each one's best seconds after a warm-up. They take turns, so that noise falls on all."""
    times = [[once(work)[0] for work in works] for _ in range(rounds + 1)]
    return np.min(times[1:], axis=0).tolist()
