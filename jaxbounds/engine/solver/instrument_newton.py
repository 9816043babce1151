"""The Newton step of a program with an instrument, in optax's form.

The leak ties the instrument's levels together, so one linear system spans them.
The equations are under "Instruments" in docs/internals/solver.md.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import epsilon, fold, materialised
from jaxbounds.engine.numerics.linear import gram, solve_definite
from jaxbounds.engine.programs.program import Program
from jaxbounds.engine.solver.driver import move_multiplier
from jaxbounds.engine.solver.newton import NewtonState, Terms, advance


def _directions(
    program: Program, joint: Array, barrier_hessian: Array, multiplier: Array, forces: list[Array]
) -> tuple[list[Array], list[Array]]:
    """The relative changes of the table, and the changes of the potentials, under each force.

    A force moves a type among the treatments, among the instrument's levels, and as a whole. The
    three responses are kept apart, so that none is a difference of large numbers.
    """
    layout = program.layout
    eps = epsilon(joint)
    levels = program.instruments
    barrier_hessian = barrier_hessian + 3 * eps * fold(multiplier, "sum", 0)
    inverse_diagonal = 1 / (multiplier[:1] + barrier_hessian)
    scaled_joint = joint * inverse_diagonal
    mass = fold(joint, "sum", 0)
    total = fold(scaled_joint, "sum", 0)
    weight = scaled_joint / total
    resistance = fold(weight * barrier_hessian, "sum", 0)
    supply = mass / (resistance + multiplier[1:])
    coupling = multiplier[1:] / program.across(supply * resistance)

    def respond(force: Array) -> Array:
        mean = materialised(fold(weight * force, "sum", 0))
        gained = supply * (mean + coupling * program.across(supply * mean)) / total
        return inverse_diagonal * (force - mean + gained)

    own = jnp.eye(layout.levels, dtype=joint.dtype)[..., None, None]
    spreads = [
        (own[:, x] - weight) * jnp.sqrt(scaled_joint[x : x + 1]) for x in range(layout.levels)
    ]
    local = materialised(
        gram(
            jnp.hstack(
                [materialised(layout.by_cell(a)) for a in (*spreads, weight * jnp.sqrt(supply))]
            )
        )
    )
    shared = materialised(layout.by_cell(weight * supply * jnp.sqrt(coupling)))
    diagonal = jnp.stack([local[i, i] for i in range(layout.cells)])[:, None]
    scale = materialised(lax.rsqrt(diagonal + fold(shared * shared, "sum", 1)))

    def stacked(values: Array) -> Array:
        """Values `[cell, :, column]`, rearranged as `[v x cell, :, w x problem]`."""
        parts = jnp.moveaxis(program.by_instrument(values), 3, 0)
        return parts.reshape(levels * layout.cells, values.shape[1], -1)

    blocks = jnp.tile(stacked(local * scale * scale[:, 0][None]), (1, levels, 1))
    within = np.kron(np.eye(levels, dtype=bool), np.ones((layout.cells,) * 2, bool))[..., None]
    system = gram(materialised(stacked(shared * scale))) + jnp.where(within, blocks, 0)
    drift = jnp.hstack([layout.cell_sum(materialised(joint * respond(f))) for f in forces])
    solved = solve_definite(
        system, jnp.full_like(system[:, :1], 4 * eps), materialised(stacked(drift * scale))
    )
    solved = solved.reshape(levels, layout.cells, len(forces), program.strata // levels, -1)
    shifts = jnp.split(
        materialised(-jnp.moveaxis(solved, 0, 3).reshape(drift.shape) * scale), len(forces), axis=1
    )
    moves = [
        materialised(respond(f + layout.spread(s))) for f, s in zip(forces, shifts, strict=True)
    ]
    return moves, shifts


def newton(program: Program, barrier: Array) -> optax.GradientTransformationExtraArgs:
    """Newton's method for two multipliers. One whose penalty is zero stays as it is."""

    def init(logits: Any) -> NewtonState:
        dual_slack = jnp.broadcast_to(barrier, logits.shape)
        return NewtonState(dual_slack, jnp.zeros_like(program.mass), jnp.ones_like(program.budget))

    def update(
        gradient: Any, state: Any, logits: Any = None, **extra: Any
    ) -> tuple[Array, NewtonState]:
        joint = extra["joint"]
        lifts = extra["lifts"]
        multiplier = state.multiplier
        terms: Terms = extra["terms"]
        residual = gradient - program.layout.spread(state.potentials) - terms.barrier / joint
        forces = [
            materialised(-residual),
            *(jnp.broadcast_to(-lift, joint.shape) for lift in lifts),
        ]
        moves, shifts = _directions(program, joint, state.dual_slack / joint, multiplier, forces)
        # Two equations for the two changes: diagonal * change - cross * the other = wanted.
        effects = [[program.whole(joint * lift * move) for move in moves] for lift in lifts]
        wanted = terms.violation + jnp.concatenate([e[0] for e in effects])
        cross = effects[0][2]
        inverse = 1 / (1 / terms.penalty - jnp.concatenate([effects[0][1], effects[1][2]]))
        tied = jnp.maximum(1 - cross * inverse[:1] * cross * inverse[1:], epsilon(cross))
        change = inverse * (wanted + cross * (inverse * wanted)[::-1]) / tied
        change = move_multiplier(multiplier, change) - multiplier
        # If one change was cut short, the other must answer to what was done.
        change = move_multiplier(multiplier, inverse * (wanted + cross * change[::-1]))
        change = materialised(change - multiplier)
        move, shift = (a[0] + change[:1] * a[1] + change[1:] * a[2] for a in (moves, shifts))
        return advance(program, state, materialised(move), shift, change, terms.barrier)

    return optax.GradientTransformationExtraArgs(init, update)
