"""From scores to estimates, standard errors and confidence limits, on either backend."""

from typing import NamedTuple

import jax
from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.engine.numerics.arithmetic import divide
from jaxbounds.engine.rows.scores import Scores
from jaxbounds.inference.statistics import normal_quantile, sum_by
from jaxbounds.support.catalogue import made


def student_quantile(chance: Array | float, freedom: Array) -> Array:
    """Student's quantile: by formula to 2 degrees of freedom, then by Fisher and Cornish (1960)."""
    z = normal_quantile(chance)
    series = [
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    ]
    many = z + sum(term / xp.maximum(freedom, 3) ** power for power, term in enumerate(series, 1))
    one = xp.tan(xp.pi * (chance - 0.5))
    two = (2 * chance - 1) / xp.sqrt(2 * chance * (1 - chance))
    # Between whole degrees the quantile is convex, so a chord errs on the wide side.
    few = one + (two - one) * xp.clip(freedom - 1, 0, 1) + (many - two) * xp.clip(freedom - 2, 0, 1)
    return xp.where(freedom >= 3, many, few)


def _few_clusters(sizes: Array, count: Array) -> tuple[Array, Array]:
    """The variance's correction and its degrees of freedom, from `sizes[arm, cluster]`.

    An arm's mean is known from its own clusters alone. Its part of the variance goes as one over
    their number, and the parts combine as in Welch and Satterthwaite's test.
    """
    present = xp.sum(sizes > 0, axis=1, dtype=sizes.dtype)
    effective = divide(sizes.sum(1) ** 2, xp.sum(sizes**2, axis=1), count)
    share = divide(xp.ones_like(present), present, 1 / count)
    part = 1 / effective
    freedom = part.sum() ** 2 / xp.sum(part**2 / xp.maximum(effective - 1, 0.5))
    correction = divide(share.sum(), xp.sum(share * (1 - share)), count)
    return correction, xp.maximum(xp.minimum(freedom, count - 1), 1)


class Design(NamedTuple):
    """How the rows were sampled, which is all that a mean's standard error needs of them."""

    weight: Array  # [row], summing to 1
    clusters: Array | None  # [row]: codes under the number of rows, or `None`
    correction: Array | float  # of the variance
    quantile: Array  # how many standard errors a confidence limit takes

    @classmethod
    def of(
        cls, weight: Array, in_arms: Array, clusters: Array | None, level: Array | float
    ) -> "Design":
        """The design of rows of which `in_arms[arm, row]` marks those in the query's arms."""
        chance = (1 + level) / 2
        if clusters is None:
            return cls(weight, None, 1, normal_quantile(chance))
        codes = xp.searchsorted(xp.sort(clusters), clusters)
        count = xp.sum(sum_by(weight, codes) > 0, dtype=weight.dtype)
        sizes = sum_by(xp.where(in_arms, weight[None], 0), codes)
        correction, freedom = _few_clusters(sizes, count)
        return cls(weight, codes, correction, student_quantile(chance, freedom))

    def error_of_sum(self, parts: Array) -> Array:
        """The standard error of the sum of `parts[..., row]`."""
        if self.clusters is not None:
            parts = sum_by(parts, self.clusters)
        variance = self.correction * xp.sum(parts**2, axis=-1)
        # The root of zero has no derivative.
        return xp.where(variance == 0, 0, xp.sqrt(xp.where(variance == 0, 1, variance)))

    def correlations(self, first: Scores, second: Scores) -> Array:
        """`[end, end]`: those of the errors in two intervals' bounds, which are plain means."""

        def errors(scores: Scores) -> Array:
            ends = scores.sides * xp.asarray([[1.0], [-1.0]])
            parts = self.weight[None] * (ends - xp.sum(self.weight[None] * ends, 1, keepdims=True))
            parts = parts if self.clusters is None else sum_by(parts, self.clusters)
            return divide(parts, xp.sqrt(xp.sum(parts**2, 1, keepdims=True)))

        return errors(first) @ errors(second).T


class Means(NamedTuple):
    """`[side]`: the means of some `Scores`, which are NaN where a score is."""

    value: Array
    error: Array

    @classmethod
    def of(cls, scores: Scores, design: Design) -> "Means":
        """The weighted ratios, with their linearised errors."""
        weight = design.weight[None]
        parts = scores.sides, xp.ones_like(weight) if scores.divisors is None else scores.divisors
        # A NaN that entered the arithmetic would spoil the other assumptions' derivatives.
        failed = xp.isnan(parts[0]).any(-1) | xp.isnan(parts[1]).any(-1)
        tops, bottoms = (xp.where(xp.isnan(part), 0, part) for part in parts)
        denominator = xp.sum(weight * bottoms, axis=-1)
        value = divide(xp.sum(weight * tops, axis=-1), denominator)
        residuals = weight * (tops - value[:, None] * bottoms)
        error = divide(design.error_of_sum(residuals), denominator)
        return cls(xp.where(failed, xp.nan, value), xp.where(failed, xp.nan, error))


class Summary(NamedTuple):
    """The lower and the upper entry of each part of an estimate."""

    value: Array
    error: Array
    limit: Array
    finite: Array  # whether every score was


def summarise(by_name: dict[str, Means], quantile: Array, ratio: bool) -> Summary:
    """The estimate. Each assumption, and `"none"`, gives a valid bound, so the best is taken."""
    weakest_first = (by_name[name] for name in ("none", *made(by_name)))
    value, error = means = [xp.stack(part) for part in zip(*weakest_first, strict=True)]
    # A ratio is nearer to normal in its logarithm.
    limit = value * xp.exp(-quantile * divide(error, value)) if ratio else value - quantile * error
    finite = xp.isfinite(value) & xp.isfinite(error)
    limit = xp.where(finite, limit, -xp.inf).max(0)
    best = xp.argmax(xp.where(finite, value, -xp.inf), axis=0, keepdims=True)
    value, error = (xp.take_along_axis(part, best, 0)[0] for part in means)

    def turned(pair: Array) -> Array:
        """The two ends, from the second side's minus or inverse."""
        upper = divide(xp.ones_like(pair[1]), pair[1], xp.inf) if ratio else -pair[1]
        return xp.stack([pair[0], upper])

    if ratio:
        error = xp.stack([error[0], divide(divide(error[1], value[1]), value[1], xp.inf)])
    # Noise can carry an end past the other, or past what the sample allows.
    least, most = turned(by_name["none"].value)
    value = turned(value)
    value = xp.where(value < least, least, xp.where(value > most, most, value))
    value = xp.where(value[0] > value[1], value[::-1], value)
    limit = turned(limit)
    limit = xp.stack([xp.minimum(limit[0], value[0]), xp.maximum(limit[1], value[1])])
    return Summary(value, error, limit, finite.all())


def extended(first: Scores, unconfounded: Scores, weight: Array) -> Scores:
    """Scores for all the rows, from those of the `first` few and everybody's at no budget.

    The few estimate how far the budget moves the mean score. They carry the error of that estimate,
    so the standard error stays honest.
    """
    rows = first.sides.shape[-1]
    share = weight[:rows].sum()

    def of(own: Array, plain: Array) -> Array:
        moves = own - plain[:, :rows]
        mean_move = xp.sum(moves * weight[None, :rows], -1, keepdims=True) / share
        errors = xp.pad((moves - mean_move) / share, [(0, 0), (0, len(weight) - rows)])
        return plain + mean_move + errors

    return jax.tree.map(of, first, unconfounded)
