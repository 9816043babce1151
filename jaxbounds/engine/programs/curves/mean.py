"""One arm and many outcomes: the least total outcome that the others would have had.

The arm's share of the people with each outcome is fixed by its share of the least one.
The equations are under "A mean" in docs/internals/curves.md.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import (
    any_of,
    divergence,
    divide,
    epsilon,
    expm1,
    log_ratio,
    total,
)
from jaxbounds.engine.numerics.envelope import change_of
from jaxbounds.engine.numerics.loops import while_loop
from jaxbounds.engine.numerics.roots import MAX_STEPS
from jaxbounds.engine.numerics.rounding import least_share
from jaxbounds.engine.programs.curves.curve import RARE_ARM, Neglected, Point, budget_scale
from jaxbounds.engine.programs.problems import MeanMasses


@dataclass(frozen=True)
class MeanCurve:
    """The curve of the others' least total outcome. Its parameter is always the steepness."""

    values: Array  # [1, outcome]
    mass: Array  # [stratum, 1], as are the shares
    arm: Array
    other: Array
    law: Array  # [stratum, outcome]
    neglected: Neglected
    shape: tuple[int, ...]  # of the strata
    by_steepness = True

    @classmethod
    def of(cls, inputs: MeanMasses) -> "MeanCurve":
        """Turn the masses into shares of their strata."""
        row = jnp.atleast_2d(inputs.row)
        other = inputs.other.reshape(-1, 1)
        values = inputs.values[None]
        arm = _sum(row)
        least = least_share(row)
        mass = arm + other
        # A group too rare to represent is given its worst case, which costs next to nothing.
        scarce = jnp.minimum(arm, other) <= least * mass
        neglected = Neglected.of(jnp.where(scarce, other, 0), arm, other)
        law = jnp.maximum(divide(row, arm, 1 / row.shape[1]), least)
        arm, other = (jnp.where(scarce, 0.5, divide(part, mass)) for part in (arm, other))
        useful = ~scarce & (_sum(row * values) > 0)
        mass = jnp.where(useful, mass, 0)
        neglected = neglected.and_floors(mass, other, law.min(-1, keepdims=True), mass * other)
        return cls(values, mass, arm, other, law, neglected, inputs.other.shape)

    @property
    def rarest(self) -> Array:
        """The scale of the least budget that matters."""
        return budget_scale(self.mass * self.other, self.arm)

    def corner(self) -> Point:
        """The point at which all the others have the least value."""
        arm = self.arm
        other = self.other
        one = jnp.ones_like(self.arm)
        above, lowest = (_sum(jnp.where(part, self.law, 0)) for part in self._classes())
        rest = other + arm * lowest
        information = arm * (
            above * log_ratio(one, arm, other) + lowest * log_ratio(lowest, rest, -other * above)
        ) + other * log_ratio(one, rest, arm * above)
        zero = jnp.zeros((), arm.dtype)
        by_values = jnp.where(self.values == 0, self.mass * other * self.law / lowest, 0).sum(0)
        slopes = self._as_inputs(0 * self.law, 0 * arm, by_values)
        information = jnp.sum(self.mass * information)
        return Point.corner(zero, information, slopes, slopes.other)

    def _as_inputs(self, row: Array, other: Array, values: Array) -> MeanMasses:
        return MeanMasses(row.reshape(*self.shape, -1), other.reshape(self.shape), values)

    def _classes(self) -> tuple[Array, Array]:
        return self.values > 0, self.values == 0

    @property
    def growth(self) -> Array:
        """Twice the information over the square of a small steepness, damped for a rare arm."""
        variance = _sum(self.law * (self.values - _sum(self.law * self.values)) ** 2)
        return jnp.sum(self.mass * self.other / (self.arm + RARE_ARM) * variance)

    def guess(self, budget: Array) -> Array:
        """The steepness, if the information grew as its square."""
        return jnp.minimum(jnp.sqrt(divide(2 * budget, self.growth, 1.0)), 10)

    def _shares(self, base: Array, deficit: Array, loss: Array) -> tuple[Array, Array]:
        """The arm's share of each outcome, and that less its share of the stratum.

        Its share of the least outcome is `base`, which is `deficit` below its share overall.
        """
        gain = (self.other + deficit) * loss
        return base + gain, jnp.where(deficit < base, gain - deficit, base + gain - self.arm)

    def _root(self, loss: Array, live: bool) -> tuple[Array, Array]:
        """`base` and `deficit` at which the harmonic mean of those shares is the arm's own.

        That mean is concave in `base`, so Newton's method climbs to the root from below.
        """
        arm = self.arm
        law = self.law
        small = 0.1 * epsilon(loss) ** 0.5

        def both(base: Array, deficit: Array) -> tuple[Array, Array]:
            return jnp.where(deficit < base, arm - deficit, base), jnp.where(
                deficit < base, deficit, arm - base
            )

        def newton_step(base: Array, deficit: Array) -> Array:
            share, excess = self._shares(base, deficit, loss)
            weight = law / share
            slope = _sum(weight * (1 - loss) * (base / share))
            return -_sum(weight * excess) * _sum(weight) * (base / slope)

        def climb(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            base, deficit, _, count = carry
            step = jnp.clip(newton_step(base, deficit), 0, deficit)
            going = any_of(step > small * jnp.minimum(base, deficit))
            return *lax.stop_gradient(both(base + step, deficit - step)), going, count + 1

        lowest = arm * _sum(jnp.where(self.values == 0, law, 0))
        mean = _sum(law * loss)
        deficit = jnp.minimum(divide(self.other * mean, 1 - mean, 1.0), arm)
        above = arm * _sum(jnp.where(self.values > 0, law, 0))
        start = both(jnp.maximum(arm - deficit, lowest), jnp.minimum(deficit, above))
        first: tuple[Array, ...] = (
            *lax.stop_gradient(start),
            jnp.array(True),
            jnp.zeros((), "int32"),
        )
        base, deficit, *_ = while_loop(lambda c: c[2] & (c[3] < MAX_STEPS), climb, first)
        if not live:
            return base, deficit
        step = change_of(newton_step(*both(base, deficit)))
        return both(base + step, deficit - step)

    def at(self, parameter: Array, hint: Array, live: bool = False) -> Point:
        """Each stratum's optimum for this steepness."""
        arm = self.arm
        other = self.other
        law = self.law
        values = self.values
        mass = self.mass
        steepness = parameter
        multiplier = 1 / parameter
        tilt = jnp.exp(-steepness * values)
        loss = -expm1(-steepness * values)
        base, deficit = self._root(loss, live)
        share, excess = self._shares(base, deficit, loss)
        lifts = log_ratio(share, jnp.broadcast_to(arm, share.shape), excess)
        lift = log_ratio(other + deficit, other, deficit)
        everyone = arm * law / share
        left = (other + deficit) * tilt
        hidden = everyone * left
        terms = divergence(share, lifts, excess) + divergence(
            left, lift - steepness * values, -excess
        )
        weight = hidden / share
        spread = _sum(weight * (values - _sum(weight * values) / _sum(weight)) ** 2)
        potentials = multiplier * lifts
        potential = multiplier * lift
        present = mass > 0
        return Point(
            jnp.sum(mass * _sum(hidden * values)),
            jnp.sum(mass * _sum(everyone * terms)),
            steepness * jnp.sum(mass * spread) * steepness,
            multiplier,
            jnp.sum(mass * _sum((other * law - hidden) * values)),
            jnp.sum(mass * (arm * _sum(law * jnp.abs(potentials)) + other * (2 * potential + 1))),
            self._as_inputs(
                jnp.where(present, potentials, 0),
                jnp.where(present, potential, 0),
                jnp.sum(mass * hidden, axis=0),
            ),
            hint,
        )

    respond = at


def _sum(values: Array) -> Array:
    return total(values)[:, None]
