"""Breakdown points of a 2 x 2 ATE that need no search over budgets. Each errs on the low side."""

import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.numerics.arithmetic import LN2, divide, entropy, epsilon
from jaxbounds.engine.numerics.roots import positive_root
from jaxbounds.engine.numerics.rounding import allowance
from jaxbounds.engine.programs import check
from jaxbounds.engine.programs.curves.effect import EffectCurve
from jaxbounds.engine.programs.problems import Cells


def _facing(sides: tuple[Cells, Cells], null: Array) -> tuple[EffectCurve, Array]:
    """The curve of the side that must fall to reach the null, and the null as that side has it."""
    above = EffectCurve.of(sides[0]).observed > null
    cells = Cells(*(jnp.where(above, *pair) for pair in zip(*sides, strict=True)))
    return EffectCurve.of(cells), jnp.where(above, null, -null)


def under_information(sides: tuple[Cells, Cells], null: Array) -> Array:
    """The breakdown point under information, from one point of the curve.

    Any point of the curve proves (dual - null) / multiplier, and the one at the null the most.
    The search starts at that point if the null is zero, and the answer is then I(X; Y).
    """
    curve, null = _facing(sides, null)
    corner = curve.corner()
    distance = curve.observed - null
    reached = (distance > 0) & (null >= corner.value)

    def newton_step(shift: Array) -> Array:
        point = curve.at(shift, corner.hint)
        missed = point.value - null
        going = reached & (jnp.abs(missed) > 4 * epsilon(null) * (distance + jnp.abs(null)))
        return jnp.where(going, divide(missed, point.multiplier * point.rise), 0)

    point = curve.at(positive_root(newton_step, jnp.where(reached, distance, 1)), corner.hint)
    dual = check.proved(curve.inputs, point.slopes, point.multiplier, jnp.zeros_like(null))
    nats = (dual - allowance(4, null) * jnp.abs(null) - null) / point.multiplier
    return jnp.where(null < corner.value, jnp.inf, jnp.where(reached, jnp.fmax(nats, 0) / LN2, 0))


def under_entropy(sides: tuple[Cells, Cells], null: Array) -> Array:
    """The breakdown point of a null of zero: the fewest people whose loss evens the risks."""
    curve, _ = _facing(sides, null)
    p_t, p_c, _, rest_c = curve.never
    risk_t = curve.always.staying_rate
    effect = curve.observed - allowance(4, null) * jnp.minimum(risk_t, rest_c)
    share = jnp.where(effect > 0, effect * jnp.minimum(p_t / rest_c, p_c / risk_t), 0.5)
    return jnp.where(effect > 0, entropy(share, 1 - share) * (1 - 8 * allowance(4, null)) / LN2, 0)
