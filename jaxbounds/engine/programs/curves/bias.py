"""The greatest bias of an adjusted mean, when strata divide the budget in the worst way.

A stratum's *spread* is the standard deviation of its propensity given Z, as a share of the most
that it could be. The information grows as its square, and the bias is concave in that square. The
curve's value is minus the bias, so that it is a minimum as on every other curve.

The equations are under "A limit on the outcome's side" in docs/internals/mathematics.md.
"""

from dataclasses import dataclass

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient
from jaxbounds.engine.numerics.arithmetic import divide, epsilon, log_ratio, total
from jaxbounds.engine.numerics.roots import positive_root
from jaxbounds.engine.numerics.rounding import least_share
from jaxbounds.engine.programs.curves.curve import Neglected, Point
from jaxbounds.engine.programs.link import Link

# A spread is found to a few roundings. Pricing the budget this many higher puts each stratum's
# tangent on the safe side of its root, where the certificate loses next to nothing.
PRICE_ROUNDINGS = 64
# Where an arm's outcome never varies, the bias is linear and Newton's step would be infinite.
LEAST_ELASTICITY = 1e-3


@dataclass(frozen=True)
class BiasCurve:
    """The curve of a `Link`, which may have leading axes. Its parameter is the steepness."""

    link: Link

    by_steepness = True

    @property
    def rarest(self) -> Array:
        """The scale of the least budget that matters."""
        return xp.maximum(self.link.nats.sum(-1), least_share(self.link.nats))

    @property
    def neglected(self) -> Neglected:
        """Nothing, as the link has given an arm too rare to represent its worst case."""
        zero = xp.zeros((), self.link.nats.dtype)
        return Neglected(zero, zero)

    def corner(self) -> Point:
        """The point at which Z decides the treatment in every stratum."""
        full = xp.ones_like(self.link.nats)
        slopes = self.link.slopes(full, xp.zeros_like(full))
        return Point.corner(-self.link.bias(full).sum(-1), self.link.nats.sum(-1), slopes, full)

    def _first_rates(self) -> Array:
        """`[stratum]`: the spread for each unit of steepness, while it is small."""
        slope = total(self.link.weight * xp.sqrt(self.link.variance)) / 2
        return divide(slope, self.link.nats)

    def guess(self, budget: Array) -> Array:
        """The steepness, if no spread reached its cap."""
        growth = xp.sum(self.link.nats * self._first_rates() ** 2, -1)
        return xp.sqrt(divide(budget, growth, 1.0))

    def _surplus(self, steepness: Array, spread: Array) -> tuple[Array, Array]:
        """The log of what more spread gains over what it costs, and how fast that log falls."""
        tiny = float(xp.finfo(spread.dtype).tiny) ** 0.5
        marginal, change = self.link.marginal_bias(spread)
        worth = steepness * divide(marginal, self.link.nats) / spread
        worth = xp.clip(worth, tiny, 1 / tiny)
        elasticity = xp.maximum(1 - divide(change, marginal), LEAST_ELASTICITY)
        return log_ratio(worth, xp.ones_like(worth), worth - 1), elasticity

    def at(self, parameter: Array, hint: Array, live: bool = False) -> Point:
        """Each stratum's optimum for this steepness."""
        link = self.link
        full = xp.ones_like(link.nats)
        steepness = parameter[..., None]
        worth_the_cap = steepness * link.marginal_bias(full)[0] >= link.nats
        free = ~worth_the_cap & (total(link.weight) > 0)

        def newton_step(spread: Array) -> Array:
            surplus, elasticity = self._surplus(steepness, spread)
            return xp.where(free, surplus / stop_gradient(elasticity), 0)

        guess = xp.clip(steepness * self._first_rates(), epsilon(full) ** 2, 1)
        guess = stop_gradient(xp.where(free, guess, 1))
        spread = xp.minimum(positive_root(newton_step, guess, live), 1)
        spread = xp.where(free | worth_the_cap, spread, 0)
        _, elasticity = self._surplus(steepness, xp.where(free, spread, 1))

        multiplier = (1 + PRICE_ROUNDINGS * epsilon(full)) / parameter
        bias = link.bias(spread).sum(-1)
        information = link.nats * spread**2
        return Point(
            value=-bias,
            information=information.sum(-1),
            rise=xp.sum(xp.where(free, 2 * information / elasticity, 0), -1),
            multiplier=multiplier,
            back=bias,
            size=2 * bias,
            slopes=link.slopes(spread, multiplier[..., None]),
            hint=hint,
        )

    respond = at
