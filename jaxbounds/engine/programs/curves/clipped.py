"""One hidden outcome under an information budget and a limit on the odds, which act together.

The others' law is the takers' times a *weight* for each outcome. The budget tilts the weights
toward low outcomes, and the limit clips them. The outcome at the 1 / (1 + gamma) quantile is
never clipped, so values are measured from that *pivot*.

The equations are under "A mean with clipped odds" in docs/internals/curves.md.
"""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import divide, epsilon, log_ratio, running, total
from jaxbounds.engine.numerics.roots import positive_root
from jaxbounds.engine.programs.curves.curve import RARE_ARM, Neglected, Point, budget_scale
from jaxbounds.engine.programs.feasibility import information_per_taker
from jaxbounds.engine.programs.problems import ClippedMasses


@dataclass(frozen=True)
class ClippedCurve:
    """The curve of the others' least total outcome. Its parameter is the steepness."""

    inputs: ClippedMasses
    takers: Array  # [stratum, outcome]
    law: Array  # [stratum, outcome]
    other: Array  # [stratum, 1], as are the next four
    odds: Array
    least: Array  # of a weight
    most: Array
    pivot: Array
    above: Array  # [stratum, outcome]: each value less the pivot

    by_steepness = True

    @classmethod
    def of(cls, inputs: ClippedMasses) -> "ClippedCurve":
        """Find each stratum's pivot."""
        takers = inputs.row.reshape(-1, len(inputs.values))
        other, fewest, most = (a.reshape(-1, 1) for a in (inputs.other, inputs.fewest, inputs.most))
        own = total(takers)[:, None]
        law = divide(takers, own)
        odds = divide(other, own)
        least, most = (divide(end, odds, 1.0) for end in (fewest, most))
        # The pivot is the first value at which the lower outcomes cannot all have the most weight.
        order = jnp.argsort(inputs.values)
        sorted_law = law[:, order]
        below = running(sorted_law)[:, 1:]
        beyond = running(sorted_law[:, ::-1])[:, -2::-1]
        is_full = ((most - 1) * below >= (1 - least) * beyond) & (below > 0)
        pivot = jnp.where(is_full, inputs.values[order][None], inputs.values.max()).min(1)[:, None]
        return cls(
            inputs, takers, law, other, odds, least, most, pivot, inputs.values[None] - pivot
        )

    @property
    def rarest(self) -> Array:
        """The scale of the least budget, which is large enough for a weight to differ from 1."""
        other = self.other[:, 0]
        return budget_scale(other, 1 / (1 + self.odds[:, 0])) / epsilon(other)

    @property
    def neglected(self) -> Neglected:
        """Nothing, as the problem has left out any arm too rare to represent."""
        zero = jnp.zeros((), self.law.dtype)
        return Neglected(zero, zero)

    def _mean(self, weight: Array | float) -> Array:
        """`[stratum, 1]`: the others' mean at these weights, above the pivot."""
        return total(self.law * weight * self.above)[:, None]

    @property
    def growth(self) -> Array:
        """Twice the information over the square of a small steepness, damped for a rare arm."""
        variance = total(self.law * (self.above - self._mean(1.0)) ** 2)[:, None]
        return jnp.sum(self.other * variance / (1 / (1 + self.odds) + RARE_ARM))

    def guess(self, budget: Array) -> Array:
        """The steepness, if no weight were clipped."""
        return jnp.sqrt(divide(2 * budget, self.growth, 1.0))

    def _slopes(
        self, weight: Array, of_other: Array, price: Array, marginal: Array
    ) -> ClippedMasses:
        """The potentials, from a type's `price` and its `marginal` cost of one more other."""
        spent = self.odds * weight * (self.above - of_other)
        slopes = ClippedMasses(
            row=spent + price,
            other=jnp.where(self.odds > 0, self.pivot + of_other, 0),
            values=jnp.sum(self.other * self.law * weight, 0),
            fewest=total(self.takers * jnp.maximum(marginal, 0)),
            most=total(self.takers * jnp.minimum(marginal, 0)),
        )
        return ClippedMasses(
            *(a.reshape(b.shape) for a, b in zip(slopes, self.inputs, strict=True))
        )

    def _value(self, weight: Array) -> Array:
        return jnp.sum(self.other * (self.pivot + self._mean(weight)))

    def corner(self) -> Point:
        """The point at which every weight but the pivot's is clipped."""
        clipped = jnp.where(self.above < 0, self.most, self.least)
        at_pivot = self.above == 0
        left = -total(self.law * (clipped - 1), ~at_pivot)[:, None]
        own = jnp.clip(1 + divide(left, total(self.law, at_pivot)[:, None]), self.least, self.most)
        weight = jnp.where(at_pivot, own, clipped)
        information = jnp.sum(self.takers * information_per_taker(weight, self.odds))
        slopes = self._slopes(weight, 0 * self.pivot, 0 * weight, self.above)
        return Point.corner(self._value(weight), information, slopes, jnp.ones_like(own[:, 0]))

    def at(self, parameter: Array, hint: Array, live: bool = False) -> Point:
        """Each stratum's optimum for this steepness."""
        furthest = -2 * math.log(epsilon(hint))
        tilt = jnp.expm1(jnp.minimum(parameter * self.above, furthest))

        def weights(of_pivot: Array) -> tuple[Array, Array]:
            """1 / w = 1 / w_pivot + (1 / w_pivot + odds) tilt; and where that is not clipped."""
            inverse = 1 / of_pivot + (1 / of_pivot + self.odds) * tilt
            is_free = (1 / self.most < inverse) & (inverse < 1 / self.least) | (self.above == 0)
            return 1 / jnp.where(
                is_free, inverse, jnp.clip(inverse, 1 / self.most, 1 / self.least)
            ), is_free

        def newton_step(of_pivot: Array) -> Array:
            """Toward weights with a mean of 1."""
            weight, is_free = weights(of_pivot[:, None])
            excess = total(self.law * (weight - 1))
            slope = total(self.law * weight**2 * (1 + tilt), is_free) / of_pivot
            step = jnp.log1p(jnp.maximum(divide(-excess, lax.stop_gradient(slope)), -0.99))
            return jnp.where(self.odds[:, 0] > 0, step, 1 - of_pivot)

        root = positive_root(newton_step, lax.stop_gradient(hint), live)
        of_pivot = jnp.clip(root[:, None], self.least, self.most)
        weight, is_free = weights(of_pivot)

        def log_lift(weight: Array) -> Array:
            """log(P(other | type) / P(other)), which is the slope of a type's information."""
            surplus = (weight - 1) / (1 + self.odds)
            return log_ratio(weight, (1 + self.odds * weight) / (1 + self.odds), surplus)

        multiplier = 1 / parameter
        nats = information_per_taker(weight, self.odds)
        of_other = multiplier * log_lift(of_pivot)
        marginal = jnp.where(is_free, 0, self.above - of_other + multiplier * log_lift(weight))
        give = jnp.where(is_free, self.other * self.law * weight * (1 + self.odds * weight), 0)
        centre = divide(total(give * self.above), total(give))[:, None]
        value = self._value(weight)
        information = jnp.sum(self.takers * nats)
        return Point(
            value=value,
            information=information,
            rise=jnp.sum(give * (parameter * (self.above - centre)) ** 2),
            multiplier=multiplier,
            back=jnp.maximum(jnp.sum(self.other * self._mean(1 - weight)), 0),
            size=self.other.sum() + multiplier * information,
            slopes=self._slopes(weight, of_other, multiplier * nats, marginal),
            hint=of_pivot[:, 0],
        )

    def respond(self, steepness: Array, hint: Array, live: bool = False) -> Point:
        """The same, from weights of 1."""
        return self.at(steepness, jnp.ones_like(self.pivot[:, 0]), live)
