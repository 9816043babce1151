"""Newton's method on the augmented Lagrangian, with an instrument's second budget.

The leak ties the instrument's levels together, so one linear system spans them. No table is known
to fit, so the search starts outside the budgets, and a dual value above every cost refutes them.
The equations are under "Instruments" in docs/internals/solver.md.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import divergence, epsilon, fold, log_ratio, materialised
from jaxbounds.engine.numerics.linear import gram, solve_definite
from jaxbounds.engine.programs.program import Program
from jaxbounds.engine.solver import certificate
from jaxbounds.engine.solver.driver import move_multiplier
from jaxbounds.engine.solver.iterate import Iterate, evaluate, searched_mass
from jaxbounds.engine.solver.newton import NewtonState, Terms, advance
from jaxbounds.engine.solver.searches import (
    CENTRING,
    MOST_IDLE_STEPS,
    PROGRESS,
    NewtonSearch,
    ProgramState,
)

# The barrier falls at most tenfold in a step. Bolder schedules leave the iterate off its path.
FASTEST_FALL = 0.1
LEAST_BARRIER = 1e-4  # of the tolerance; any lower only costs digits
# A pure penalty leaves an information near the square of the relative barrier. A budget under
# this share of that is not yet felt, as a leak of zero never is.
PENALTY_BELOW = 0.05
PENALTY_WEIGHT = 3  # which keeps the penalty's error a little under the barrier's own


def _leaked(program: Program, point: Iterate) -> tuple[Array, Array]:
    """log P(type | v) / P(type), and its mean: the information in the instrument."""
    mass = fold(searched_mass(program), "sum", 0)
    law = point.marginal
    share = mass / program.across(mass)
    everybody = program.across(share * law)
    excess = materialised(law - everybody - program.across(share * (law - everybody)))
    lift = materialised(log_ratio(law, everybody, excess))
    return lift, program.whole(mass * divergence(law, lift, excess))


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


@dataclass(frozen=True)
class InstrumentSearch(NewtonSearch):
    """The Newton search of a program with an instrument.

    `sought[budget, 1, column]` is 1 for an information that is minimised, and not limited.
    """

    sought: Array

    @property
    def width(self) -> Array:
        """The scale of the objective."""
        return certificate.ceiling(self.program, self.sought) + self.tolerance

    @property
    def target(self) -> Array:
        """A large budget, which makes the start smooth."""
        return jnp.ones_like(self.tolerance)

    @property
    def rarest(self) -> Array:
        """`[budget]`: the scale of each information. The leak is weighted by the rarest level."""
        program = self.program
        mass = fold(self.program.mass, "sum", 0)
        share = program.across(jnp.where(mass > 0, mass / program.across(mass), 1), "min")
        typical = 1 / program.whole(
            mass / jnp.maximum(share * program.instruments, epsilon(mass) ** 0.5)
        )
        return materialised(jnp.concatenate([jnp.ones_like(mass), typical]))

    @property
    def optimizer(self) -> optax.GradientTransformationExtraArgs:
        """Newton's method, whose multipliers are set at each step until their budgets are felt."""
        return newton(self.program, self.first_barrier)

    def screened(self) -> certificate.Certificate:
        """No certificate: the cheapest types need not keep the leak."""
        return certificate.blank(self.program)

    def _estimated_minimum(self, cost: Array, used: Array, multiplier: Array) -> Array:
        """The iterate's cost, plus the first-order cost of coming inside the budgets."""
        distance = jnp.maximum(jnp.sqrt(used) - jnp.sqrt(self.program.budget), 0)
        at_the_margin = 2 * multiplier * distance * jnp.sqrt(used)
        # Pinsker's inequality bounds the move, in case the multiplier is still too small.
        at_worst = self.width * distance * lax.rsqrt(self.rarest)
        owed = jnp.where(self.sought > 0, used, at_the_margin + at_worst)
        return materialised(cost + fold(owed, "sum", 0))

    def _is_penalty(self, barrier: Array) -> Array:
        """`[budget]`: whether it is too small beside the barrier to have its own multiplier."""
        relative_barrier = barrier * self.entries / self.width
        small = self.program.budget < PENALTY_BELOW * self.rarest * relative_barrier**2
        return (self.sought > 0) | small

    def _lowered_barrier(self, state: ProgramState, duality_gap: Array, excess: Array) -> Array:
        """The next barrier: a share of the gap, which counts the distance from the budgets too."""
        barrier = state.schedule
        distance = excess + jnp.where(self._is_penalty(barrier), 0, jnp.abs(excess))
        gap = duality_gap + fold(state.optimizer.multiplier * distance, "sum", 0)
        goal = jnp.where(state.started, CENTRING * gap / self.entries, barrier)
        lowered = jnp.clip(goal, FASTEST_FALL * barrier, barrier)
        return materialised(jnp.maximum(lowered, LEAST_BARRIER * self.tolerance / self.entries))

    def _multipliers(self, state: ProgramState, barrier: Array) -> Array:
        """`[budget]`: the weight of each information in this step's Lagrangian."""
        growing = PENALTY_WEIGHT * self.width**2 / (barrier * self.entries * self.rarest)
        penalty = jnp.where(self.sought > 0, 1, growing)
        # Before the first step, no multiplier has its scale yet.
        own = jnp.where(state.started, state.optimizer.multiplier, self.width / self.rarest)
        return materialised(jnp.where(self._is_penalty(barrier), penalty, own))

    def step(self, state: ProgramState) -> ProgramState:
        """Certify the iterate, lower the barrier, and take one Newton step."""
        program = self.program
        duals = state.optimizer
        point = evaluate(program, state.logits)
        leak_lift, leaked = _leaked(program, point)
        used = jnp.concatenate([point.information, leaked])
        excess = used - program.budget
        cost = program.whole(point.joint * program.cost)

        inner = self._estimated_minimum(cost, used, duals.multiplier)
        best = certificate.improve(
            state.best, program, point, duals.potentials, duals.multiplier, inner
        )
        narrower = jnp.abs(best.gap) < PROGRESS * jnp.abs(state.best.gap)
        higher = best.outer > state.best.outer + self.tolerance

        barrier = self._lowered_barrier(state, cost - best.outer, excess)
        multiplier = self._multipliers(state, barrier)
        margin = barrier / multiplier
        penalty = jnp.where(self._is_penalty(barrier), 0, multiplier / jnp.maximum(-excess, margin))
        updates, duals = self.optimizer.update(
            program.cost + multiplier[:1] * point.log_lift + multiplier[1:] * leak_lift,
            duals._replace(multiplier=multiplier),
            state.logits,
            joint=point.joint,
            lifts=(point.log_lift, leak_lift),
            terms=Terms(penalty, margin + excess, barrier),
        )
        logits = jnp.asarray(optax.apply_updates(state.logits, updates))
        idle = jnp.where(narrower | higher, 0, state.idle + 1)
        return ProgramState(logits, duals, barrier, best, idle)

    def done(self, state: ProgramState) -> Array:
        """The stopping test. A negative gap shows that the iterate is far outside the budgets."""
        gap = jnp.abs(state.best.gap)
        stalled = (gap <= self.tolerance) & (state.idle > 1)
        refuted = certificate.refutes(self.program, state.best, self.sought)
        return (gap <= self.tolerance / 3) | stalled | (state.idle > MOST_IDLE_STEPS) | refuted
