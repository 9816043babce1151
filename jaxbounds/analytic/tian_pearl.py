"""The three masses that one probability depends on, and the bounds under no assumption."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from jaxbounds.numerics.arithmetic import divide, total
from jaxbounds.numerics.envelope import in_place_of
from jaxbounds.queries import Question
from jaxbounds.solver.binary import Masses
from jaxbounds.solver.formulation import build


def _sum_of_others(values: Array) -> Array:
    """For each entry of the last axis, the sum of the rest, without cancellation."""
    if values.shape[-1] == 2:
        return values[..., ::-1]
    whole = total(values)[..., None]
    dominant = values > 0.75 * whole
    return jnp.where(dominant, total(values, ~dominant)[..., None], whole - values)


def masses_of(table: Array, question: Question | None, position: int = 0) -> Masses:
    """For `table[..., x, y]`: the masses of one arm's event, or if none of every (x, y)."""
    if question is None:
        other = _sum_of_others(total(table))[..., None]
        masses = Masses(table, _sum_of_others(table), jnp.broadcast_to(other, table.shape))
        certain = jnp.asarray(table.shape[-1] == 1)
    else:
        assert question.event is not None
        arm = question.arms[position]
        row, elsewhere = table[..., arm, :], jnp.arange(table.shape[-2], dtype="int32") != arm
        other = total(total(table), elsewhere)
        masses = Masses(total(row, question.event), total(row, ~question.event), other)
        certain = jnp.all(question.event)
    # An event that holds every outcome happens to everybody, whatever they took.
    return Masses(
        jnp.where(certain, 1, masses.hit), masses.miss, jnp.where(certain, 0, masses.other)
    )


def probability(masses: Masses) -> tuple[Array, Array]:
    """Tian and Pearl's bounds: none of the others would have had the event, or all would."""
    most = masses.hit + masses.other
    # Only rounding takes it above 1, so the cap leaves the derivative alone.
    return masses.hit, in_place_of(most, jnp.minimum(most, 1))


def quotient(top: tuple[Array, Array], bottom: tuple[Array, Array]) -> tuple[Array, Array]:
    """Bounds on a ratio, from bounds on its two non-negative parts."""
    return divide(top[0], bottom[1]), divide(top[1], bottom[0], jnp.inf)


def interval(table: Array, question: Question) -> tuple[Array, Array]:
    """The bounds of any question, for one `table[w, x, y]`."""
    if question.is_probability:
        return probability(masses_of(table.sum(0), question))
    if question.ratio:
        top, bottom = (probability(masses_of(table.sum(0), question, arm)) for arm in (0, 1))
        return quotient(top, bottom)
    program = build(table, jnp.zeros((), table.dtype), question, "reduced")
    return program.unconstrained(), -replace(program, cost=-program.cost).unconstrained()
