"""The problem of a radius: how the spread of a propensity biases an adjusted mean."""

from typing import NamedTuple

from jax import Array

from jaxbounds.arrays.backend import is_on_host, xp
from jaxbounds.engine.numerics.arithmetic import divide, total


class Link(NamedTuple):
    """The arms whose biases share one spread in each stratum. Outcomes run from 0 to 1."""

    weight: Array  # [stratum, arm]: the stratum's mass, times the root of the odds against the arm
    reach: Array  # [stratum, arm]: the root of Wilson's A at the full spread, and 0 for no event
    variance: Array  # [stratum, arm]: of the observed outcome
    skew: Array  # [stratum, arm]: the slope of an event's variance, in the direction of the bias
    nats: Array  # [stratum]: the information that the full spread takes

    def wilson(self, spread: Array) -> tuple[Array, Array]:
        """`[stratum, arm]`: the outcome's true standard deviation, and its discriminant's root.

        The deviation d solves (1 + A) d^2 - sqrt(A) skew d = variance.
        """
        if is_on_host() and not self.reach.any():
            # With no event A is 0, and this spares NumPy half of a radius's work.
            deviation = xp.sqrt(self.variance)
            return deviation, 2 * deviation
        reach = spread[..., None] * self.reach
        tilt = reach * self.skew
        widening = 1 + reach**2
        discriminant = xp.sqrt(tilt**2 + 4 * self.variance * widening)
        # Each form of the root is free of cancellation on its own side.
        rising = (discriminant + tilt) / (2 * widening)
        falling = divide(2 * self.variance, discriminant + xp.abs(tilt))
        return xp.where(tilt > 0, rising, falling), discriminant

    def bias(self, spread: Array) -> Array:
        """`[stratum]`: the bias at these spreads."""
        deviation, _ = self.wilson(spread)
        return spread * total(self.weight * deviation)

    def marginal_bias(self, spread: Array) -> tuple[Array, Array]:
        """`[stratum]`: half of the slope of `bias` in the spread, and its own in log(spread)."""
        deviation, discriminant = self.wilson(spread)
        by_arm = self.weight * deviation * divide(deviation, discriminant)
        # The slopes in log(spread) of the logarithms of those two, from Wilson's equation.
        reach = spread[..., None] * self.reach
        relative = divide(reach, discriminant)
        of_deviation = relative * (self.skew - 2 * reach * deviation)
        of_discriminant = relative**2 * (self.skew**2 + 4 * self.variance)
        return total(by_arm), total(by_arm * (2 * of_deviation - of_discriminant))

    def slopes(self, spread: Array, multiplier: Array) -> "Link":
        """The derivative in each field of the information's price less the bias."""
        deviation, discriminant = self.wilson(spread)
        column = spread[..., None]
        reach = column * self.reach
        by_variance = -column * divide(self.weight, discriminant)
        return Link(
            weight=-column * deviation,
            reach=by_variance * column * deviation * (self.skew - 2 * reach * deviation),
            variance=by_variance,
            skew=by_variance * reach * deviation,
            nats=multiplier * spread**2,
        )
