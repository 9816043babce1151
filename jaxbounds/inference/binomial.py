"""One-sided confidence limits on a proportion that hold at every sample size."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betainc, ndtr

from jaxbounds.engine.numerics.arithmetic import divergence, divide, epsilon, log_ratio


def _normal_bound(successes: Array, trials: Array, rate: Array) -> Array:
    """Zubkov and Serov's (2013) upper bound on the binomial tail. It errs by under one count."""
    seen = jnp.maximum((successes - 1) / trials, epsilon(rate) ** 2)
    rest = (trials - successes + 1) / trials
    kl = sum(
        divergence(top, log_ratio(top, bottom, excess), excess)
        for top, bottom, excess in ((seen, rate, seen - rate), (rest, 1 - rate, rate - seen))
    )
    return ndtr(jnp.sign(rate - seen) * jnp.sqrt(2 * trials * kl))


@jax.jit
def lower_limit(successes: Array, trials: Array, risk: Array) -> Array:
    """A limit that exceeds the true rate with probability at most `risk` (Clopper and Pearson)."""
    some = jnp.maximum(successes, 1)
    trials = jnp.maximum(trials, 1)
    # The incomplete beta function loses digits as the sample grows, so large ones use the bound.
    small = trials <= (10_000 if risk.dtype == jnp.float64 else 300)
    a = jnp.where(small, some, 1)
    b = jnp.where(small, trials - some + 1, 1)
    risk = risk * (1 - 1e5 * epsilon(risk))

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low = bracket[0]
        width = bracket[1] / 2
        rate = low + width
        tail = jnp.where(small, betainc(a, b, rate), _normal_bound(some, trials, rate))
        return jnp.where(tail <= risk, rate, low), width

    return lax.fori_loop(0, 32, halve, (jnp.zeros_like(some), divide(successes, trials)))[0]
