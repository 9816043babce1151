"""The least total outcome of the people whom a rule switches, as a weighted sum of one-arm curves.

A stratum that is assigned with chance s feels s times the steepness.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import divide, epsilon, over
from jaxbounds.engine.numerics.rounding import least_share
from jaxbounds.engine.programs import rules
from jaxbounds.engine.programs.curves.clipped import ClippedCurve
from jaxbounds.engine.programs.curves.curve import Neglected, Point, budget_scale
from jaxbounds.engine.programs.curves.event import EventCurve
from jaxbounds.engine.programs.curves.mean import MeanCurve
from jaxbounds.engine.programs.problems import Assignments, ClippedMasses, EventMasses


@dataclass(frozen=True)
class PolicyCurve:
    """The curve of a rule. Its parameter is the steepness."""

    inputs: Assignments

    by_steepness = True

    def each(self, function: Callable[..., Any], *arrays: Array) -> Any:
        """`function(curve, *entries)` for each assignment's own curve, which has one stratum."""

        def one(masses: Any, *entries: Array) -> Any:
            if isinstance(masses, EventMasses):
                return function(EventCurve.of(EventMasses(*(m[None] for m in masses))), *entries)
            if isinstance(masses, ClippedMasses):
                return function(ClippedCurve.of(masses), *entries)
            lone = masses._replace(row=masses.row[None], other=masses.other[None])
            return function(MeanCurve.of(lone), *entries)

        return jax.vmap(one)(self.inputs.masses, *arrays)

    @property
    def rarest(self) -> Array:
        """The scale of the least budget that matters."""
        hidden = self.inputs.masses.other
        shares = divide(self.each(lambda curve: curve.rarest), hidden, 1.0)
        return budget_scale(self.inputs.weights.fraction * hidden, shares)

    @property
    def neglected(self) -> Neglected:
        """What the assignments' own curves leave out."""
        chance, fraction = self.inputs.weights
        each = self.each(lambda curve: curve.neglected)
        return Neglected(jnp.sum(chance * each.reach), jnp.sum(fraction * each.information))

    def _total(self, points: Point, multiplier: Array) -> Point:
        """The weighted sum of the assignments' own points."""
        chance, fraction = self.inputs.weights

        def weighted(slope: Array, mass: Array) -> Array:
            return slope.reshape(mass.shape) * lax.broadcast_in_dim(chance, mass.shape, (0,))

        by_masses = jax.tree.map(weighted, points.slopes, self.inputs.masses)
        by_weights = rules.Weights(points.value, multiplier * points.information)
        return Point(
            value=jnp.sum(chance * points.value),
            information=jnp.sum(fraction * points.information),
            rise=jnp.sum(fraction * points.rise),
            multiplier=multiplier,
            back=jnp.sum(chance * points.back),
            size=jnp.sum(chance * points.size),
            slopes=Assignments(by_masses, by_weights),
            hint=jnp.zeros_like(chance),
        )

    def corner(self) -> Point:
        """The point at which everybody who is switched has the least value."""
        zero = jnp.zeros((), self.inputs.weights.chance.dtype)
        return self._total(self.each(lambda curve: curve.corner()), zero)._replace(parameter=zero)

    def guess(self, budget: Array) -> Array:
        """The steepness, if every assignment's information grew as the square of its own."""
        chance, fraction = self.inputs.weights
        growth = self.each(lambda curve: curve.growth) * chance * divide(chance, fraction)
        return jnp.minimum(jnp.sqrt(divide(2 * budget, growth.sum(), 1.0)), 10 / chance.max())

    def at(self, parameter: Array, hint: Array, live: bool = False) -> Point:
        """Each assignment's optimum for this steepness."""
        chance, fraction = self.inputs.weights
        # Outside this range a point is within rounding of the curve's end.
        eps = epsilon(hint)
        own = jnp.clip(parameter * over(chance, fraction), eps * least_share(hint), 1 / eps)
        points = self.each(lambda curve, steep: curve.respond(steep, steep[None], live), own)
        return self._total(points, 1 / parameter)

    respond = at
