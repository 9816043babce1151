"""Newton's method on the augmented Lagrangian, with an instrument's second budget.

The leak ties the instrument's levels together, so one linear system spans them. No table is known
to fit, so the search starts outside the budgets, and a dual value above every cost refutes them.
The equations are under "Instruments" in docs/internals/solver.md.
"""

import math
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
from jaxbounds.engine.solver.searches import NewtonSearch, ProgramState


def _leaked(program: Program, point: Iterate) -> tuple[Array, Array]:
    """log P(type | v) / P(type), and its mean: the information in the instrument."""
    mass, law = fold(searched_mass(program), "sum", 0), point.marginal
    share = mass / program.across(mass)
    everybody = program.across(share * law)
    excess = materialised(law - everybody - program.across(share * (law - everybody)))
    lift = materialised(log_ratio(law, everybody, excess))
    return lift, program.whole(mass * divergence(law, lift, excess))


def _directions(
    program: Program, joint: Array, stiffness: Array, multiplier: Array, forces: list[Array]
) -> tuple[list[Array], list[Array]]:
    """As `newton._directions`.

    A force moves a type among the treatments, among the instrument's levels, and as a whole. The
    three responses are kept apart, so that none is a difference of large numbers.
    """
    layout, eps, levels = program.layout, epsilon(joint), program.instruments
    stiffness = stiffness + 3 * eps * fold(multiplier, "sum", 0)
    give = 1 / (multiplier[:1] + stiffness)
    reach, mass = joint * give, fold(joint, "sum", 0)
    total = fold(reach, "sum", 0)
    weight = reach / total
    resistance = fold(weight * stiffness, "sum", 0)
    supply = mass / (resistance + multiplier[1:])
    coupling = multiplier[1:] / program.across(supply * resistance)

    def respond(force: Array) -> Array:
        mean = materialised(fold(weight * force, "sum", 0))
        gained = supply * (mean + coupling * program.across(supply * mean)) / total
        return give * (force - mean + gained)

    own = jnp.eye(layout.levels, dtype=joint.dtype)[..., None, None]
    spreads = [(own[:, x] - weight) * jnp.sqrt(reach[x : x + 1]) for x in range(layout.levels)]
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
        """From `[cell, :, column]` to `[v x cell, :, w x problem]`."""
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
    """As `newton.newton`, for two multipliers. One whose penalty is zero stays as it is."""

    def init(logits: Any) -> NewtonState:
        pressure = jnp.broadcast_to(barrier, logits.shape)
        return NewtonState(pressure, jnp.zeros_like(program.mass), jnp.ones_like(program.budget))

    def update(
        gradient: Any, state: Any, logits: Any = None, **extra: Any
    ) -> tuple[Array, NewtonState]:
        joint, lifts, multiplier = extra["joint"], extra["lifts"], state.multiplier
        terms: Terms = extra["terms"]
        residual = gradient - program.layout.spread(state.potentials) - terms.barrier / joint
        forces = [
            materialised(-residual),
            *(jnp.broadcast_to(-lift, joint.shape) for lift in lifts),
        ]
        moves, shifts = _directions(program, joint, state.pressure / joint, multiplier, forces)
        # Two equations for the two changes: diagonal * change - cross * the other = wanted.
        effects = [[program.whole(joint * lift * move) for move in moves] for lift in lifts]
        wanted, cross = terms.violation + jnp.concatenate([e[0] for e in effects]), effects[0][2]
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
    """`sought[budget, 1, column]` is 1 for an information that is minimised, and not limited."""

    sought: Array

    @property
    def most(self) -> Array:
        """No table's objective is above this."""
        ample = math.log(max(self.program.layout.levels, self.program.instruments))
        return self.program.width() + ample * fold(self.sought, "sum", 0)

    @property
    def width(self) -> Array:
        """The scale of the objective."""
        return self.most + self.tolerance

    @property
    def target(self) -> Array:
        """A large budget, which makes the start smooth."""
        return jnp.ones_like(self.tolerance)

    @property
    def rarest(self) -> Array:
        """`[budget]`: the scale of each information. The leak is weighted by the rarest level."""
        program, mass = self.program, fold(self.program.mass, "sum", 0)
        share = program.across(jnp.where(mass > 0, mass / program.across(mass), 1), "min")
        typical = 1 / program.whole(
            mass / jnp.maximum(share * program.instruments, epsilon(mass) ** 0.5)
        )
        return jnp.concatenate([jnp.ones_like(mass), typical])

    @property
    def optimizer(self) -> optax.GradientTransformationExtraArgs:
        """Its multipliers are set at each step, until their budgets come into play."""
        return newton(self.program, self.first_barrier)

    def step(self, state: ProgramState) -> ProgramState:
        """Certify the iterate, then take one Newton step."""
        program, duals, barrier = self.program, state.optimizer, state.schedule
        point = evaluate(program, state.logits)
        sought, rarest = self.sought > 0, materialised(self.rarest)
        leak_lift, leaked = _leaked(program, point)
        used, multiplier = jnp.concatenate([point.information, leaked]), duals.multiplier
        cost, over = program.whole(point.joint * program.cost), used - program.budget
        # To first order, what it would cost to come inside the budgets.
        distance = jnp.maximum(jnp.sqrt(used) - jnp.sqrt(program.budget), 0)
        owed = jnp.where(
            sought,
            used,
            2 * multiplier * distance * jnp.sqrt(used) + self.width * distance * lax.rsqrt(rarest),
        )
        inner = materialised(cost + fold(owed, "sum", 0))
        best = certificate.improve(state.best, program, point, duals.potentials, multiplier, inner)
        progress = (jnp.abs(best.gap) < 0.9 * jnp.abs(state.best.gap)) | (
            best.outer > state.best.outer + self.tolerance
        )

        def is_held(barrier: Array) -> Array:
            """A budget that is small beside the barrier is a pure penalty, as zero always is."""
            return sought | (
                program.budget < 0.05 * rarest * (barrier * self.entries / self.width) ** 2
            )

        off_centre = multiplier * (over + jnp.where(is_held(barrier), 0, jnp.abs(over)))
        goal = 0.1 * (cost + fold(off_centre, "sum", 0) - best.outer) / self.entries
        lowered = jnp.clip(
            jnp.where(jnp.isfinite(state.best.gap), goal, barrier), 0.1 * barrier, barrier
        )
        lowered = materialised(jnp.maximum(lowered, 1e-4 * self.tolerance / self.entries))
        penalty = jnp.where(sought, 1, 3 * self.width**2 / (lowered * self.entries * rarest))
        # Before the first step, no multiplier has its scale yet.
        multiplier = jnp.where(
            is_held(lowered),
            penalty,
            jnp.where(jnp.isfinite(state.best.gap), multiplier, self.width / rarest),
        )
        margin = lowered / multiplier
        terms = Terms(
            jnp.where(is_held(lowered), 0, multiplier / jnp.maximum(-over, margin)),
            margin + over,
            lowered,
        )
        updates, duals = self.optimizer.update(
            program.cost + multiplier[:1] * point.log_lift + multiplier[1:] * leak_lift,
            duals._replace(multiplier=materialised(multiplier)),
            state.logits,
            joint=point.joint,
            lifts=(point.log_lift, leak_lift),
            terms=terms,
        )
        logits = jnp.asarray(optax.apply_updates(state.logits, updates))
        return ProgramState(logits, duals, lowered, best, jnp.where(progress, 0, state.idle + 1))

    def refuted(self, best: certificate.Certificate) -> Array:
        """Whether the dual value proves that no table fits."""
        return best.outer > self.most * (1 + 4 * certificate.rounding(self.program))

    def done(self, state: ProgramState) -> Array:
        """A negative gap shows that the iterate is still far outside the budgets."""
        gap = jnp.abs(state.best.gap)
        stalled = (gap <= self.tolerance) & (state.idle > 1)
        return (gap <= self.tolerance / 3) | stalled | (state.idle > 30) | self.refuted(state.best)
