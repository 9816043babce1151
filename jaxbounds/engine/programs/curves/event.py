"""One arm and one event: the least mass of others who would have had the event too.

The others' odds of the event are those of everybody, tilted by the steepness.
The equations are under "One event" in docs/internals/curves.md.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.numerics.arithmetic import divide
from jaxbounds.engine.numerics.rounding import least_share
from jaxbounds.engine.programs import binary
from jaxbounds.engine.programs.binary import Binary, Split
from jaxbounds.engine.programs.curves.curve import RARE_ARM, Neglected, Point, budget_scale
from jaxbounds.engine.programs.problems import EventMasses


@dataclass(frozen=True)
class EventCurve:
    """The curve of the least mass of others who would have had the event.

    With one stratum the floor is left to the caller, who need only take a maximum.
    """

    inputs: EventMasses
    mass: Array
    problem: Binary
    neglected: Neglected

    @classmethod
    def of(cls, inputs: EventMasses) -> "EventCurve":
        """Turn the masses into shares of their strata."""
        hit, miss, other, floor = inputs
        mass = hit + miss + other
        least = least_share(hit)
        arm = divide(hit + miss, mass)
        others = divide(other, mass)
        absent = arm < least
        shares = (
            arm,
            others,
            jnp.where(absent, 0, divide(hit, hit + miss)),
            jnp.where(absent, 1, divide(miss, hit + miss)),
        )
        arm, others, rate, rest = (jnp.maximum(share, least) for share in shares)
        # A group too rare to represent is given its worst case, which costs next to nothing.
        scarce = other < least * mass
        inputs = inputs._replace(floor=floor if hit.ndim else jnp.zeros_like(floor))
        reach = jnp.where((absent | scarce) & (hit > 0), other, 0)
        neglected = Neglected.of(reach, hit + miss, other)
        mass = jnp.where(scarce | (hit == 0) | absent, 0, mass)
        neglected = neglected.and_floors(mass, others, rest, other)
        return cls(inputs, mass, Binary(arm, others, rate, rest, jnp.zeros_like(arm)), neglected)

    @property
    def _least_kept(self) -> Array:
        return jnp.minimum(divide(self.inputs.floor, self.inputs.other), self.problem.rate)

    @property
    def by_steepness(self) -> bool:
        """Whether the parameter is the steepness."""
        return self.mass.ndim > 0

    @property
    def rarest(self) -> Array:
        """The scale of the least budget that matters."""
        return budget_scale(self.mass * self.problem.other, self.problem.arm)

    def corner(self) -> Point:
        """The point at which every stratum is at its floor."""
        problem = self.problem
        zero = jnp.zeros_like(self.mass)
        information = binary.threshold(problem)
        if zero.ndim:
            kept = jnp.maximum(self._least_kept, least_share(zero) * problem.rate)
            information = binary.evaluate(problem, kept, problem.rate - kept).information
        slopes = EventMasses(zero, zero, zero, zero + float(zero.ndim))
        information = jnp.sum(self.mass * problem.arm * information)
        return Point.corner(self.inputs.floor.sum(), information, slopes, zero)

    @property
    def growth(self) -> Array:
        """Twice the information over the square of a small steepness, damped for a rare arm."""
        arm, other, rate, rest, _ = self.problem
        return jnp.sum(self.mass * other / (arm + RARE_ARM) * rate * rest)

    def guess(self, budget: Array) -> Array:
        """The odds of `moved`, or the steepness."""
        problem = self.problem
        arm = problem.arm
        if not arm.ndim:
            limit = binary.threshold(problem)
            budget = jnp.minimum(divide(budget, self.mass * arm, 1.0), limit / 2)
            return binary.first_odds(problem._replace(budget=budget), limit)
        return jnp.sqrt(divide(2 * budget, self.growth, 1.0))

    def _tilted(self, steepness: Array) -> tuple[Array, Array]:
        """`kept` and `moved` where the others' odds are exp(-steepness) times everyone's."""
        arm, other, rate, rest, _ = self.problem
        tilt = jnp.exp(-steepness)
        loss = -jnp.expm1(-steepness)
        base = arm * (rest + tilt * rate)
        tension = loss * other
        linear = base + tension * (rest - rate)
        root = jnp.sqrt(linear**2 + 4 * (loss * rate) * (tension * rest))
        kept = 2 * tilt * arm * rate / (base + tension + root)
        moved = jnp.where(
            linear > 0,
            divide(2 * loss * rate * rest, linear + root),
            divide(root - linear, 2 * tension),
        )
        kept = jnp.maximum(kept, least_share(kept) * rate)
        few = kept < moved
        return jnp.where(few, kept, rate - moved), jnp.where(few, rate - kept, moved)

    def at(self, parameter: Array, hint: Array, live: bool = False) -> Point:
        """The point at this parameter."""
        problem = self.problem
        if not hint.ndim:
            split = binary.at_odds(problem, parameter)
            steepness = problem.arm * split.slope / problem.other
            rise = problem.arm * split.slope * split.kept * (parameter / (1 + parameter))
            return self._point(split, jnp.maximum(steepness, least_share(hint) ** 2), rise, hint)
        return self.respond(parameter, hint)

    def respond(self, steepness: Array, hint: Array, live: bool = False) -> Point:
        """Each stratum's optimum for this steepness."""
        problem, least = self.problem, self._least_kept
        kept, moved = self._tilted(steepness)
        stopped = kept < least
        kept = jnp.maximum(kept, least)
        moved = jnp.where(stopped, problem.rate - least, moved)
        split = binary.evaluate(problem, kept, moved)
        rise = (steepness * problem.other) ** 2 / problem.arm * (kept / split.bend)
        # A rise that came from the floor under `kept` would make the search crawl.
        is_still = stopped | (kept <= least_share(kept) * problem.rate)
        return self._point(split, steepness, jnp.where(is_still, 0, rise), hint)

    def _point(self, split: Split, steepness: Array, rise: Array, hint: Array) -> Point:
        arm, other, *_ = self.problem
        multiplier = 1 / steepness
        least = self._least_kept
        mass = self.mass
        value = jnp.maximum(mass * other * split.kept, self.inputs.floor)
        information = jnp.sum(mass * arm * split.information)
        tension = other - multiplier * arm * split.slope
        lifts = [jnp.where(mass > 0, multiplier * lift, 0) for lift in split.potentials]
        stopped = (split.kept <= least) & (self.inputs.floor > 0)
        by_floor = jnp.where(mass > 0, jnp.where(stopped, tension / other, 0), float(hint.ndim))
        least_moved = least_share(mass) ** (1 / 3)
        size = value.sum() + multiplier * information
        size += jnp.sum(mass * other * (split.moved + least_moved))
        return Point(
            value.sum(),
            information,
            jnp.sum(mass * rise),
            multiplier,
            jnp.sum(mass * other * split.moved),
            size,
            EventMasses._make([*lifts, by_floor]),
            hint,
        )
