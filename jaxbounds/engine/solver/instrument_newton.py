"""The Newton step of a program with an instrument, in optax's form.

The leak ties the instrument's levels together, so one linear system spans them.
The equations are under "Instruments" in docs/internals/solver.md.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import epsilon, fold, materialised
from jaxbounds.engine.numerics.linear import products, solve_definite
from jaxbounds.engine.programs.program import Program
from jaxbounds.engine.solver.driver import move_multiplier
from jaxbounds.engine.solver.iterate import Iterate, searched_mass
from jaxbounds.engine.solver.newton import (
    MULTIPLIER_FACTOR,
    Direction,
    NewtonState,
    Penalties,
    advance,
    mean_move,
)

# The barrier's least curvature, in roundings of theta's multiplier. It limits the condition number.
LEAST_CURVATURE = 100


class Leak(NamedTuple):
    """How the types' law at each level of the instrument differs from everybody's."""

    lift: Array  # log P(type | v) / P(type)
    surplus: Array  # 1 - P(type) / P(type | v)
    by_type: Array  # each type's part of the information
    held: Array  # whether the laws must be equal


@dataclass(frozen=True)
class _Hessian:
    """The Lagrangian's curvature in each type, which inverts in closed form.

    The symbols are those of the instrument's Newton system, in docs/internals/solver.md.
    """

    program: Program
    inverse_diagonal: Array
    weight: Array  # of each treatment level, in the mean of a force
    total: Array  # the weights' sum, before they are normalised
    barrier_curvature: Array  # B, for a move of all the treatment levels at once
    inverse_multiplier: Array  # 1 / M, and 0 where the leak is held
    moving_mass: Array  # the mass that follows its type's common move
    level_ratio: Array  # r(v): how the instrument's levels share a move that leaks nothing
    inverse_curvature: Array  # of that common move

    @classmethod
    def of(cls, program: Program, joint: Array, state: NewtonState, leak: Leak) -> "_Hessian":
        of_theta = state.multiplier[:1]
        barrier_hessian = state.dual_slack / joint + LEAST_CURVATURE * epsilon(joint) * of_theta
        inverse_diagonal = 1 / (of_theta + barrier_hessian)
        total = fold(joint * inverse_diagonal, "sum", 0)
        weight = joint * inverse_diagonal / total
        barrier_curvature = materialised(fold(weight * barrier_hessian, "sum", 0))
        # The floors in a level that nobody has must not bind the others.
        is_empty = (fold(program.mass, "sum", 0) == 0).astype(joint.dtype)
        inverse_multiplier = materialised(jnp.where(leak.held, is_empty, 1 / state.multiplier[1:]))
        moving_mass = fold(joint, "sum", 0) / (1 + inverse_multiplier * barrier_curvature)
        level_ratio = materialised(jnp.where(leak.held, 1 - leak.surplus, 1))
        curvature = program.across(materialised(moving_mass * level_ratio**2 * barrier_curvature))
        return cls(
            program,
            inverse_diagonal,
            weight,
            total,
            barrier_curvature,
            inverse_multiplier,
            moving_mass,
            level_ratio,
            inverse_curvature=1 / curvature,
        )

    def _of_levels(
        self, mean: Array | float, lift: Array | float, on_types: Array | float
    ) -> Array:
        """The part of a response that is even across the treatment levels."""
        pull = materialised(
            self.moving_mass * self.level_ratio * (mean + self.barrier_curvature * lift)
        )
        common = (self.program.across(pull) - on_types) * self.inverse_curvature
        return (
            (self.inverse_multiplier * mean - lift + self.level_ratio * common)
            * self.moving_mass
            / self.total
        )

    def respond(self, force: Array, lift: Array | float = 0, on_types: Array | float = 0) -> Array:
        """The table's relative change under a force, if its cells' totals were free.

        The leak's gradient comes apart, since adding it would cancel: `lift` is that gradient over
        its multiplier, and `on_types` is its total in each type.
        """
        mean = materialised(fold(self.weight * force, "sum", 0))
        # The second line removes the mean's rounding error, which the barrier would magnify.
        apart = force - mean
        apart -= materialised(fold(self.weight * apart, "sum", 0))
        return self.inverse_diagonal * (apart + self._of_levels(mean, lift, on_types))

    def respond_to_leak(self, lift: Array, by_type: Array) -> Array:
        """The response to one more unit of the leak's multiplier."""
        return self.inverse_diagonal * self._of_levels(0, self.inverse_multiplier * lift, by_type)

    def _stacked(self, values: Array) -> Array:
        """Values `[cell, :, column]`, rearranged as `[v x cell, :, w x problem]`."""
        parts = jnp.unstack(self.program.by_instrument(values), axis=3)
        return jnp.concatenate([part.reshape(*values.shape[:2], -1) for part in parts])

    def _unstacked(self, values: Array) -> Array:
        """The inverse of `_stacked`."""
        levels = self.program.instruments
        shape = (len(values) // levels, values.shape[1])
        strata = self.program.strata // levels
        parts = [part.reshape(*shape, strata, -1) for part in jnp.split(values, levels)]
        return jnp.concatenate(parts, axis=-1).reshape(*shape, -1)

    def _pinned(self, diagonal: Array) -> Array:
        """`[cell, cell, column]`: a curvature that keeps a level's mean potential where it is.

        A held leak leaves the system singular: raising one level's potentials, and lowering
        another's, changes nothing. So only the commonest level may change its mean.
        """
        mass = searched_mass(self.program)
        by_level = self.program.by_instrument(fold(mass, "sum", 0))
        commonest = jnp.argmax(by_level, axis=3, keepdims=True)
        is_other = commonest != lax.broadcasted_iota(commonest.dtype, by_level.shape, 3)
        is_pinned = is_other.reshape(1, 1, -1) & (self.inverse_multiplier == 0)
        size = fold(mass / diagonal * mass, "sum", 0)
        return jnp.where(is_pinned, mass, 0) / size * mass[:, 0][None]

    def shifts(self, drift: Array) -> Array:
        """The changes of the potentials that undo the totals' `drift[cell, force, column]`."""
        layout = self.program.layout
        levels = self.program.instruments
        weight = self.weight
        alone = self.inverse_multiplier * self.moving_mass
        carried = materialised(weight * self.moving_mass * self.level_ratio)
        flexed = materialised(carried * self.inverse_curvature)
        # Summing the other weights keeps the digits that 1 - weight would lose.
        others = sum(jnp.roll(weight, by, 0) for by in range(1, layout.levels))
        own = layout.cell_sum(materialised(weight * (self.total * others + alone * weight)))
        diagonal = own + layout.cell_sum(carried * flexed)

        local = products(layout.by_cell(weight * (alone - self.total)), layout.by_cell(weight))
        is_diagonal = np.eye(layout.cells, dtype=bool)[..., None]
        local = jnp.where(is_diagonal, own + epsilon(own) * diagonal, local)
        local = materialised(self._stacked(materialised(local + self._pinned(diagonal))))
        shared = products(
            *(materialised(self._stacked(layout.by_cell(a))) for a in (flexed, carried))
        )
        within = np.kron(np.eye(levels, dtype=bool), np.ones((layout.cells,) * 2, bool))[..., None]
        system = shared + jnp.where(within, jnp.tile(local, (1, levels, 1)), 0)
        solved = solve_definite(system, 0, materialised(self._stacked(drift)))
        return materialised(-self._unstacked(solved))


def _effects(
    program: Program, gradient: Array, drift: Array, moves: list[Array], shifts: list[Array]
) -> list[Array]:
    """How much each free move, with its shift, changes the information that has this gradient.

    The Hessian is symmetric, so the gradient's own `drift` says what a shift does.
    """
    return [
        program.whole(fold(gradient * move, "sum", 0, 1) - fold(drift * shift, "sum", 0))
        for move, shift in zip(moves, shifts, strict=True)
    ]


def _multiplier_changes(multiplier: Array, terms: Penalties, effects: list[list[Array]]) -> Array:
    """The solution of two equations: diagonal * change - cross * the other change = wanted.

    `effects[budget][force]` is how much a force's move changes that budget's information.
    """
    wanted = terms.violation + jnp.concatenate([each[0] for each in effects])
    cross = effects[0][2]
    inverse = 1 / (1 / terms.penalty - jnp.concatenate([effects[0][1], effects[1][2]]))
    tied = jnp.maximum(1 - cross * inverse[:1] * cross * inverse[1:], epsilon(cross))

    def allowed(change: Array) -> Array:
        return move_multiplier(multiplier, change, MULTIPLIER_FACTOR) - multiplier

    change = allowed(inverse * (wanted + cross * (inverse * wanted)[::-1]) / tied)
    # If one change was cut short, the other must answer to what was done.
    return materialised(allowed(inverse * (wanted + cross * change[::-1])))


def newton(program: Program, barrier: Array) -> optax.GradientTransformationExtraArgs:
    """Newton's method for two multipliers. One whose penalty is zero stays as it is.

    Gradients leave out the leak's term, which comes as `leak`.
    """
    layout = program.layout

    def init(logits: Any) -> NewtonState:
        dual_slack = jnp.broadcast_to(barrier, logits.shape)
        return NewtonState(dual_slack, jnp.zeros_like(program.mass), jnp.ones_like(program.budget))

    def update(
        gradient: Any, state: Any, logits: Any = None, **extra: Any
    ) -> tuple[Array, NewtonState]:
        point: Iterate = extra["point"]
        leak: Leak = extra["leak"]
        terms: Penalties = extra["terms"]
        joint = point.joint
        hessian = _Hessian.of(program, joint, state, leak)
        lift = jnp.where(leak.held, leak.surplus, leak.lift)
        by_type = jnp.where(leak.held, 0, leak.by_type)

        residual = materialised(gradient - layout.spread(state.potentials) - terms.barrier / joint)
        responses = (
            hessian.respond(-residual, lift, state.multiplier[1:] * by_type),
            hessian.respond(-point.log_lift),
            hessian.respond_to_leak(lift, by_type),
        )
        free = [materialised(move) for move in responses]
        drift = jnp.hstack([layout.cell_sum(joint * move) for move in free])
        shifts = jnp.split(hessian.shifts(drift), len(free), axis=1)
        effects = [
            _effects(program, joint * own, drift[:, k : k + 1], free, shifts)
            for k, own in ((1, point.log_lift), (2, lift))
        ]
        change = _multiplier_changes(state.multiplier, terms, effects)
        move, shift = (a[0] + change[:1] * a[1] + change[1:] * a[2] for a in (free, shifts))
        shift = materialised(shift)
        move = materialised(move + hessian.respond(layout.spread(shift)))
        of_types = jnp.where(extra["straight"], 0, mean_move(program, joint, move))
        return advance(program, state, Direction(move, shift, change), of_types, terms.barrier)

    return optax.GradientTransformationExtraArgs(init, update)
