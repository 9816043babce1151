"""The default optimiser: a primal-dual Newton step on the augmented Lagrangian, in optax's form.

The step is found in the joint table, where the problem is convex, and added to the logits as the
logarithm of a factor. A logarithmic barrier keeps a type from dying before its time.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import epsilon, fold, log_ratio, materialised
from jaxbounds.engine.numerics.linear import gram, solve_definite
from jaxbounds.engine.programs.program import Layout, Program
from jaxbounds.engine.solver.driver import move_multiplier
from jaxbounds.engine.solver.iterate import Iterate

TO_THE_BOUNDARY = 0.97  # the share of the way to zero that a step may take anything
MULTIPLIER_FACTOR = 8  # in a step; with 20, one that falls overshoots a tiny budget in float32
LEAST_CENTRALITY = 0.3  # of the barrier; dual slacks further off centre make the search cycle


class Penalties(NamedTuple):
    """The augmented Lagrangian's coefficients at one step."""

    penalty: Array
    violation: Array  # the information less its target
    barrier: Array


class NewtonState(NamedTuple):
    """The dual variables, which the step updates beside the logits."""

    dual_slack: Array  # joint times the multiplier of joint >= 0
    potentials: Array  # the multipliers of the cells' observed totals
    multiplier: Array  # of the budget, as the step predicts it


class Direction(NamedTuple):
    """A whole Newton step."""

    move: Array  # the relative change of the joint table
    shift: Array  # of the potentials
    multiplier_change: Array


def _solve_for_two_arms(layout: Layout, rank_one: Array, whole: Array, drift: Array) -> Array:
    """The solution of the cells' system, which has the diagonal `whole` beside rank-one terms.

    Two cells of one arm share no type, so the first arm's block is diagonal. What is left once it
    is eliminated is its Schur complement.
    """
    m = layout.outcomes
    scale = materialised(lax.rsqrt(whole))
    pairs = (rank_one[0] * rank_one[1]).reshape(m, m, -1)
    others = [layout.cell_sum(rank_one * rank_one[x : x + 1]) for x in range(2, layout.levels)]
    cross = materialised(
        jnp.hstack([pairs, *(o[:m] for o in others)]) * scale[:m] * scale[m:, 0][None]
    )
    rest = jnp.vstack([0 * pairs, *(o[m : 2 * m].swapaxes(0, 1) for o in others)])
    rest = jnp.hstack([rest, *(o[m:] for o in others)]) * scale[m:] * scale[m:, 0][None]
    own = jnp.eye(len(rest), dtype=bool)[..., None]
    drift = materialised(drift * scale)
    system = jnp.where(own, 1, rest) - gram(cross.swapaxes(0, 1))
    right = materialised(drift[m:] - fold(cross[:, :, None] * drift[:m, None], "sum", 0)[0])
    later = solve_definite(system, jnp.full_like(scale[m:], 4 * epsilon(rank_one)), right)
    first = drift[:m] - fold(cross[:, :, None] * later[None], "sum", 1)[:, 0]
    return jnp.vstack([first, later]) * scale


def _directions(
    layout: Layout, joint: Array, barrier_hessian: Array, multiplier: Array, forces: list[Array]
) -> tuple[list[Array], list[Array]]:
    """The relative changes of the table, and the changes of the potentials, under each force.

    Each type's Hessian is a diagonal less a rank-one term, so it inverts in closed form.
    That leaves one system per stratum, with a row for each cell.
    """
    # Without the floor, that system is singular to working precision when the budget is tiny.
    barrier_hessian = barrier_hessian + 3 * epsilon(joint) * multiplier
    inverse_diagonal = 1 / (multiplier + barrier_hessian)
    scaled_joint = joint * inverse_diagonal
    coupling = jnp.sqrt(multiplier / fold(scaled_joint * barrier_hessian, "sum", 0))
    rank_one = scaled_joint * coupling

    def respond(force: Array) -> Array:
        return inverse_diagonal * (
            force + materialised(coupling * fold(rank_one * force, "sum", 0))
        )

    diagonal = layout.cell_sum(scaled_joint)
    whole = diagonal + layout.cell_sum(rank_one * rank_one)
    drift = jnp.concatenate(
        [layout.cell_sum(materialised(joint * respond(f))) for f in forces], axis=1
    )
    if layout.arms == 2:
        solved = _solve_for_two_arms(layout, rank_one, whole, drift)
    else:
        scale = lax.rsqrt(whole)
        system = gram(materialised(layout.by_cell(rank_one) * scale))
        diagonal = diagonal * scale * scale + 2 * epsilon(joint)
        solved = solve_definite(system, diagonal, drift * scale) * scale
    shifts = jnp.split(materialised(-solved), len(forces), axis=1)
    moves = [
        materialised(respond(f + layout.spread(s))) for f, s in zip(forces, shifts, strict=True)
    ]
    return moves, shifts


def mean_move(program: Program, joint: Array, move: Array) -> Array:
    """Each type's relative change, over all the levels of the treatment and of any instrument."""
    moved = program.across(fold(joint * move, "sum", 0))
    return materialised(moved / program.across(fold(joint, "sum", 0)))


def advance(
    program: Program, state: NewtonState, direction: Direction, of_types: Array, barrier: Array
) -> tuple[Array, NewtonState]:
    """The logits' updates and the next state, as far along `direction` as keeps the table positive.

    The part `of_types` of the move and the rest of it are applied as two factors. A type can then
    shrink thirtyfold without magnifying the error in how it divides among the levels.
    """
    within_types = direction.move - of_types
    fall = fold(-jnp.minimum(of_types, within_types), "max", 0, 1)
    # Each stratum has its own length, so that the steps do not grow with the strata.
    length = 1 / jnp.maximum(1, program.across(fall, "max") / TO_THE_BOUNDARY)
    change = materialised(length * (direction.move + length * of_types * within_types))
    # The duals need no room, so they take their whole step.
    dual_slack = (1 + change) * (barrier - state.dual_slack * direction.move)
    following = NewtonState(
        jnp.maximum(dual_slack, LEAST_CENTRALITY * barrier),
        state.potentials + direction.shift,
        state.multiplier + direction.multiplier_change,
    )
    return log_ratio(1 + change, jnp.ones_like(change), change), following


def newton(
    program: Program, multiplier: Array, barrier: Array
) -> optax.GradientTransformationExtraArgs:
    """Start from `multiplier` and `barrier`. Gradients are the Lagrangian's, in the joint table."""
    layout = program.layout

    def init(logits: Any) -> NewtonState:
        dual_slack = jnp.broadcast_to(barrier, logits.shape)
        return NewtonState(dual_slack, jnp.zeros_like(program.mass), multiplier)

    def update(
        gradient: Any, state: Any, logits: Any = None, **extra: Any
    ) -> tuple[Array, NewtonState]:
        point: Iterate = extra["point"]
        terms: Penalties = extra["terms"]
        joint = point.joint
        multiplier = state.multiplier
        residual = gradient - layout.spread(state.potentials) - terms.barrier / joint
        forces = [materialised(-residual), -point.log_lift]
        moves, shifts = _directions(layout, joint, state.dual_slack / joint, multiplier, forces)

        # The penalty adds one rank-one term, which amounts to updating the multiplier.
        effects = [program.whole(joint * point.log_lift * move) for move in moves]
        wanted = (terms.violation + effects[0]) / (1 / terms.penalty - effects[1])
        change = move_multiplier(multiplier, wanted, MULTIPLIER_FACTOR) - multiplier
        move = materialised(moves[0] + change * moves[1])
        direction = Direction(move, shifts[0] + change * shifts[1], change)
        return advance(program, state, direction, mean_move(program, joint, move), terms.barrier)

    return optax.GradientTransformationExtraArgs(init, update)
