"""Sampling and timing for the benchmarks."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxbounds as jb

Clock = Callable[[], float]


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


def once(work: Callable[[], Any], clock: Clock = time.perf_counter) -> tuple[float, Any]:
    """The seconds that one call takes, and its result."""
    start = clock()
    result = jax.block_until_ready(work())
    return clock() - start, result


def race(
    *works: Callable[[], Any], rounds: int = 5, clock: Clock = time.perf_counter
) -> list[float]:
    """Each one's best seconds after a warm-up. They take turns, so that noise falls on all."""
    times = [[once(work, clock)[0] for work in works] for _ in range(rounds + 1)]
    return np.min(times[1:], axis=0).tolist()
