"""The default optimiser: a primal-dual Newton step on the augmented Lagrangian, in optax's form.

The step is taken in the joint table, where the problem is convex, and added to the logits as
log1p(change / joint). A logarithmic barrier keeps a type from dying before its time.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jaxbounds.numerics.arithmetic import epsilon, log_ratio
from jaxbounds.programs.program import Layout
from jaxbounds.solver.driver import move_multiplier
from jaxbounds.solver.point import Point


class Terms(NamedTuple):
    """The augmented Lagrangian's coefficients at one step."""

    penalty: Array
    violation: Array  # the information less its target
    barrier: Array


class NewtonState(NamedTuple):
    """The dual variables, which the step updates beside the logits."""

    pressure: Array  # [stratum, level, type]: joint times the multiplier of joint >= 0
    potentials: Array  # [stratum, cell]: the multipliers of the observed totals
    multiplier: Array  # of the budget, as the step predicts it


def _directions(
    layout: Layout, joint: Array, stiffness: Array, multiplier: Array, forces: Array
) -> tuple[Array, Array]:
    """The relative changes of the table, and the changes of the potentials, under each force.

    Each type's Hessian is a diagonal less a rank-one term, so it inverts in closed form.
    That leaves one system per stratum, with a row for each cell.
    """
    # Without the floor, that system is singular to working precision when the budget is tiny.
    stiffness = stiffness + 3 * epsilon(joint) * multiplier
    give = 1 / (multiplier + stiffness)
    reach = joint * give
    coupling = jnp.sqrt(multiplier / jnp.sum(reach * stiffness, axis=1, keepdims=True))
    link = reach * coupling

    def respond(force: Array) -> Array:
        shared = coupling[None] * jnp.sum(link[None] * force, axis=2, keepdims=True)
        return give[None] * (force + shared)

    rows = layout.by_cell(link)
    diagonal = layout.cell_sum(reach)
    scale = lax.rsqrt(diagonal + jnp.sum(rows * rows, axis=-1))
    rows = rows * scale[..., None]
    system = jnp.einsum("sgr,shr->sgh", rows, rows, precision="highest")
    diagonal = diagonal * scale * scale + 2 * epsilon(joint)
    system += diagonal[..., None] * jnp.eye(layout.cells, dtype=joint.dtype)[None]
    drift = layout.cell_sum(joint[None] * respond(forces)) * scale[None]
    factor = lax.linalg.cholesky(system, symmetrize_input=False)
    shifts = -jnp.moveaxis(cho_solve((factor, True), jnp.moveaxis(drift, 0, -1)), -1, 0)
    shifts *= scale[None]
    return respond(forces + layout.spread(shifts)), shifts


def newton(
    layout: Layout, multiplier: Array, barrier: Array
) -> optax.GradientTransformationExtraArgs:
    """Start from `multiplier` and `barrier`. Gradients are the Lagrangian's, in the joint table."""

    def init(logits: Any) -> NewtonState:
        potentials = jnp.zeros((len(logits), layout.cells), logits.dtype)
        pressure = jnp.full_like(logits, barrier)
        return NewtonState(pressure, potentials, multiplier)

    def update(
        gradient: Any, state: Any, logits: Any = None, **extra: Any
    ) -> tuple[Array, NewtonState]:
        point: Point = extra["point"]
        terms: Terms = extra["terms"]
        joint, multiplier = point.joint, state.multiplier
        residual = gradient - layout.spread(state.potentials) - terms.barrier / joint
        forces = -jnp.stack([residual, point.log_lift])
        moves, shifts = _directions(layout, joint, state.pressure / joint, multiplier, forces)

        # The penalty adds one rank-one term, which amounts to updating the multiplier.
        effects = jnp.sum((joint * point.log_lift)[None] * moves, axis=(1, 2, 3))
        wanted = (terms.violation + effects[0]) / (1 / terms.penalty - effects[1])
        change = move_multiplier(multiplier, wanted) - multiplier
        move, shift = moves[0] + change * moves[1], shifts[0] + change * shifts[1]

        push = terms.barrier / state.pressure - 1 - move
        # Each stratum has its own length, so that the steps do not grow with the strata.
        # Bolder steps, or duals left far off centre, make the search cycle at small budgets.
        length = 1 / jnp.maximum(1, jnp.max(-move, axis=(1, 2), keepdims=True) / 0.85)
        move = length * move
        pressure = jnp.maximum(state.pressure * (1 + move) * (1 + length * push), terms.barrier / 5)
        updates = log_ratio(1 + move, jnp.ones_like(move), move)
        return updates, NewtonState(
            pressure,
            state.potentials + length[:, 0] * shift,
            multiplier + jnp.sum(joint * length) * change,
        )

    return optax.GradientTransformationExtraArgs(init, update)
