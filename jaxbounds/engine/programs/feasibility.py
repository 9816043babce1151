"""The dual's constraint, and by how much potentials break it. Everything here is rounded up.

Potentials are feasible if, for each type, E[exp(gain / multiplier)] <= 1 over the treatment levels,
where a *gain* is a potential less the type's cost. See "Certificates" in docs/internals/solver.md.
"""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.numerics.arithmetic import divergence, expm1, log_ratio, materialised
from jaxbounds.engine.numerics.rounding import allowance

HUGE = 1e30  # and still finite in float32


def violation_term(share: Array, exponent: Array) -> Array:
    """One level's part of a type's violation: share * (exp(exponent) - 1)."""
    exponent = jnp.maximum(exponent, -HUGE)
    term = expm1(exponent)
    # The second part is for the exponent's own error.
    term = term + allowance(1, term) * (jnp.abs(term) + (term + 1) * jnp.abs(exponent))
    return jnp.where(share > 0, share * term, 0)


def violation(shares: Sequence[Array], exponents: Sequence[Array]) -> Array:
    """E[exp(exponent)] - 1 for one type, from an entry for each level."""
    return materialised(functools.reduce(jnp.add, map(violation_term, shares, exponents)))


def excess_at(violation: Array, multiplier: Array) -> Array:
    """How far a type's potentials must be lowered for this violation to be zero."""
    violation = jnp.maximum(violation, -0.5)
    excess = multiplier * log_ratio(1 + violation, jnp.ones_like(violation), violation)
    return jnp.where(violation < HUGE, excess, jnp.inf)


def excess(shares: Sequence[Array], gains: Sequence[Array], multiplier: Array | None) -> Array:
    """At least `excess_at`, for one type's `gains[level]`. Near zero the two agree.

    With no multiplier, each gain must be at most zero. That is enough for any multiplier.
    """
    greatest = functools.reduce(jnp.maximum, gains)
    if multiplier is None:
        return greatest
    multiplier = jnp.maximum(multiplier, jnp.finfo(multiplier.dtype).tiny)
    steepness = 1 / multiplier
    broken = violation(shares, [gain * steepness for gain in gains])
    return jnp.fmin(multiplier * broken, greatest)


def information_per_taker(weight: Array, odds: Array) -> Array:
    """The nats of a type that has `weight` times the stratum's `odds` of others, for each taker."""
    rest = odds / (1 + odds)
    excess = rest * (weight - 1)
    size = 1 / (1 + odds) + rest * weight  # the type's mass, over what independence gives it
    one = jnp.ones_like(size)
    of_takers = divergence(one, log_ratio(one, size, -excess), -excess)
    surplus = (weight - 1) / (1 + odds)
    return of_takers + odds * divergence(weight, log_ratio(weight, size, surplus), surplus)
