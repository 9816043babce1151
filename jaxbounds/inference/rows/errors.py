"""From scores to estimates, standard errors and limits."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jaxbounds.engine.numerics.arithmetic import divide
from jaxbounds.inference.rows.sides import Sides


def student_quantile(chance: Array, freedom: Array) -> Array:
    """Exact for 1 and 2 degrees of freedom, and then by Fisher and Cornish's (1960) series."""
    z, inverse = ndtri(chance), 1 / jnp.maximum(freedom, 3)
    series = [
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    ]
    many = z + sum(term * inverse**power for power, term in enumerate(series, 1))
    two = (2 * chance - 1) / jnp.sqrt(2 * chance * (1 - chance))
    # Between whole degrees the quantile is convex, so a chord errs on the wide side.
    one = jnp.tan(jnp.pi * (chance - 0.5))
    few = (
        one + (two - one) * jnp.clip(freedom - 1, 0, 1) + (many - two) * jnp.clip(freedom - 2, 0, 1)
    )
    return jnp.where(freedom >= 3, many, few)


def _few_clusters(sizes: Array, count: Array) -> tuple[Array, Array]:
    """The variance's correction and its degrees of freedom, from `sizes[cluster, arm]`.

    An arm's mean is known from its own clusters alone. Its part of the variance goes as one over
    their number, and the parts combine as in Welch and Satterthwaite's test.
    """
    present = jnp.sum(sizes > 0, axis=0, dtype=sizes.dtype)
    effective = divide(sizes.sum(0) ** 2, jnp.sum(sizes**2, axis=0), count)
    share, part = divide(jnp.ones_like(present), present, 1 / count), 1 / effective
    freedom = part.sum() ** 2 / jnp.sum(part**2 / jnp.maximum(effective - 1, 0.5))
    correction = divide(share.sum(), jnp.sum(share * (1 - share)), count)
    return correction, jnp.maximum(jnp.minimum(freedom, count - 1), 1)


def _spread(parts: Array, arms: Array, clusters: Array | None, level: Array) -> tuple[Array, Array]:
    """The standard error of the sum of `parts[row, ...]`, and how many of them a limit takes."""
    chance, correction = (1 + level) / 2, jnp.ones_like(level)
    reach = ndtri(chance)
    if clusters is not None:
        ranks = jnp.searchsorted(jnp.sort(clusters), clusters)
        parts, sizes = (jax.ops.segment_sum(a, ranks, len(ranks)) for a in (parts, arms))
        count = jnp.sum(sizes[:, 0] > 0, dtype=level.dtype)
        correction, freedom = _few_clusters(sizes[:, 1:], count)
        reach = student_quantile(chance, freedom)
    variance = correction * jnp.sum(parts**2, axis=0)
    # The root of zero has no derivative.
    return jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance))), reach


def summarise(
    sides: Sides, arms: Array, clusters: Array | None, level: Array, ratio: bool
) -> tuple[Array, Array, Array, Array]:
    """`[lower, upper]` each: estimates, errors and limits. Last, whether all scores were finite.

    `arms[row, :]` is a row's weight, and then that weight in each of the query's arms.
    Every assumption that is implied gives a valid bound, so each side takes the best.
    """
    numerators, denominators = (jnp.moveaxis(a, -1, 0) for a in sides)
    each = arms[:, :1, None]
    bottom = jnp.sum(each * denominators, axis=0)
    value = divide(jnp.sum(each * numerators, axis=0), bottom)
    parts = divide(each * (numerators - value[None] * denominators), bottom[None])
    error, reach = _spread(parts, arms, clusters, level)
    # A ratio is nearer to normal in its logarithm.
    limit = value * jnp.exp(-reach * divide(error, value)) if ratio else value - reach * error
    sound = jnp.isfinite(value) & jnp.isfinite(error)
    best = jnp.argmax(jnp.where(sound, value, -jnp.inf), axis=0, keepdims=True)
    widest, limit = value[0], jnp.where(sound, limit, -jnp.inf).max(0)
    value, error = (jnp.take_along_axis(a, best, 0)[0] for a in (value, error))

    def turned(pair: Array) -> Array:
        return jnp.stack(
            [pair[0], divide(jnp.ones_like(level), pair[1], jnp.inf) if ratio else -pair[1]]
        )

    if ratio:
        error = jnp.stack([error[0], divide(divide(error[1], value[1]), value[1], jnp.inf)])
    # Noise can carry an end past the other, or past what the sample allows.
    least, most = turned(widest)
    value = turned(value)
    value = jnp.where(value < least, least, jnp.where(value > most, most, value))
    value = jnp.where(value[0] > value[1], value[::-1], value)
    limit = turned(limit)
    limit = jnp.stack([jnp.minimum(limit[0], value[0]), jnp.maximum(limit[1], value[1])])
    return value, error, limit, sound.all()
