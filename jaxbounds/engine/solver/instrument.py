"""The schedule of the augmented Lagrangian, with an instrument's second budget.

No table is known to fit, so the search starts outside the budgets, and a dual value above every
cost refutes them. The equations are under "Instruments" in docs/internals/solver.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import divergence, epsilon, fold, log_ratio, materialised
from jaxbounds.engine.programs.program import Program
from jaxbounds.engine.solver import certificate
from jaxbounds.engine.solver.instrument_newton import Leak, newton
from jaxbounds.engine.solver.iterate import Iterate, evaluate, searched_mass
from jaxbounds.engine.solver.newton import Penalties
from jaxbounds.engine.solver.searches import (
    MOST_IDLE_STEPS,
    PROGRESS,
    NewtonSearch,
    ProgramState,
)

LEAST_BARRIER = 0.1  # of the tolerance; any lower only costs digits
# Past this multiplier the leak is all but an equality, which only a straight step keeps. So is a
# leak that is minimised, in each stratum that needs none.
STIFF_LEAK = 20
# A pure penalty leaves an information near the square of the relative barrier. A budget under
# this share of that is not yet felt, as one of zero never is.
PENALTY_BELOW = 0.05
RARE_TYPE = 0.01  # a type is rare if it could hold no more than this of some level
PENALTY_WEIGHT = 3  # which keeps the penalty's error a little under the barrier's own


def _leak_of(program: Program, point: Iterate, held: Array) -> Leak:
    """The iterate's leak, by type and level."""
    mass = fold(searched_mass(program), "sum", 0)
    law = point.marginal
    share = mass / program.across(mass)
    everybody = program.across(share * law)
    excess = materialised(law - everybody - program.across(share * (law - everybody)))
    lift = materialised(log_ratio(law, everybody, excess))
    by_type = materialised(program.across(mass * divergence(law, lift, excess)))
    return Leak(lift, excess / law, by_type, held)


class _Measured(NamedTuple):
    """An iterate, with the sums that a step needs of it."""

    point: Iterate
    leak: Leak
    used: Array  # [budget]: its two informations
    cost: Array
    owed_to_leak: Array  # the cost of removing the whole leak

    def total(self, owed: Array) -> Array:
        """The sum of what is `owed[budget]`. A leak that is held at zero has its own measure."""
        return owed[:1] + jnp.where(self.leak.held, self.owed_to_leak, owed[1:])


@dataclass(frozen=True)
class InstrumentSearch(NewtonSearch):
    """The Newton search of a program with an instrument.

    `sought[budget, 1, column]` is 1 for an information that is minimised, and not limited.
    """

    sought: Array

    TILT = 3  # less, as the instrument rules out many of the cheap types

    def _span(self) -> Array:
        return certificate.ceiling(self.program, self.sought)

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
    def holds_leak(self) -> Array:
        """Whether the leak must be zero, which is a linear equality."""
        return (self.program.budget + self.sought == 0)[1:]

    @property
    def optimizer(self) -> optax.GradientTransformationExtraArgs:
        """Newton's method, whose multipliers are set at each step until their budgets are felt."""
        return newton(self.program, self.first_barrier)

    def screened(self) -> certificate.Certificate:
        """A refutation, where the instrument inequality proves one.

        A search could not: in a stratum that has no table at all, its system is singular.
        """
        blank = certificate.blank(self.program)
        is_limited = self.sought[1:] == 0
        fails = is_limited & (certificate.leak_needed(self.program) > self.program.budget[1:])
        beyond = 2 * self.width + 1
        return blank._replace(
            outer=jnp.where(fails, beyond, blank.outer), inner=jnp.where(fails, beyond, blank.inner)
        )

    def init(self) -> ProgramState:
        """With no leak, a type that one level all but rules out starts rare at every level."""
        state = super().init()
        program = self.program
        mass = searched_mass(program)
        room = fold(program.layout.spread(mass / fold(mass, "sum", 0)), "sum", 0)
        room = jnp.where(fold(program.mass, "sum", 0) > 0, room, 1)
        rarity = jnp.minimum(program.across(room, "min") / RARE_TYPE, 1)
        logarithm = log_ratio(rarity, jnp.ones_like(rarity), rarity - 1)
        return state._replace(logits=state.logits + jnp.where(self.holds_leak, logarithm, 0))

    def _is_penalty(self, barrier: Array) -> Array:
        """`[budget]`: whether it is too small beside the barrier to have its own multiplier."""
        relative_barrier = barrier * self.entries / self.width
        small = self.program.budget < PENALTY_BELOW * self.rarest * relative_barrier**2
        return (self.sought > 0) | small

    def _owed_to_leak(self, point: Iterate, leak: Leak, potentials: Array) -> Array:
        """The cost of removing the whole leak. Its information would overrate a dying type."""
        program = self.program
        mass = fold(program.mass, "sum", 0)
        at_worst = self.width * jnp.where(mass > 0, program.across(mass), 0) * point.marginal
        at_the_margin = fold(point.joint * jnp.abs(program.layout.spread(potentials)), "sum", 0)
        return program.whole((at_worst + at_the_margin) * jnp.abs(leak.surplus))

    def _owed(self, used: Array, multiplier: Array) -> Array:
        """`[budget]`: the first-order cost of coming inside it."""
        distance = jnp.maximum(jnp.sqrt(used) - jnp.sqrt(self.program.budget), 0)
        at_the_margin = 2 * multiplier * distance * jnp.sqrt(used)
        # Pinsker's inequality bounds the move, in case the multiplier is still too small.
        at_worst = self.width * distance * lax.rsqrt(self.rarest)
        return jnp.where(self.sought > 0, used, at_the_margin + at_worst)

    def _multipliers(self, state: ProgramState, barrier: Array) -> Array:
        """`[budget]`: the weight of each information in this step's Lagrangian."""
        growing = PENALTY_WEIGHT * self.width**2 / (barrier * self.entries * self.rarest)
        # With no leak, the certificate is tightest at an infinite multiplier.
        of_leak = jnp.where(self.holds_leak, self.width / epsilon(barrier) ** 2, growing[1:])
        penalty = jnp.where(self.sought > 0, 1, jnp.vstack([growing[:1], of_leak]))
        # Before the first step, no multiplier has its scale yet.
        own = jnp.where(state.started, state.optimizer.multiplier, self.width / self.rarest)
        return materialised(jnp.where(self._is_penalty(barrier), penalty, own))

    def _measured(self, state: ProgramState) -> _Measured:
        """The iterate, and what it spends."""
        program = self.program
        point = evaluate(program, state.logits)
        leak = _leak_of(program, point, self.holds_leak)
        leaked = program.whole(leak.by_type) / program.instruments
        return _Measured(
            point=point,
            leak=leak,
            used=jnp.concatenate([point.information, leaked]),
            cost=program.whole(point.joint * program.cost),
            owed_to_leak=self._owed_to_leak(point, leak, state.optimizer.potentials),
        )

    def _certified(self, state: ProgramState, now: _Measured) -> ProgramState:
        """The state with this iterate's certificate, and with any progress counted."""
        duals = state.optimizer
        inner = materialised(now.cost + now.total(self._owed(now.used, duals.multiplier)))
        best = certificate.improve(
            state.best, self.program, now.point, duals.potentials, duals.multiplier, inner
        )
        narrower = jnp.abs(best.gap) < PROGRESS * jnp.abs(state.best.gap)
        higher = best.outer > state.best.outer + self.tolerance
        return state._replace(best=best, idle=jnp.where(narrower | higher, 0, state.idle + 1))

    def _next_barrier(self, state: ProgramState, now: _Measured, outer: Array) -> Array:
        """The barrier, which follows a gap that counts the distance from the budgets too."""
        excess = now.used - self.program.budget
        distance = excess + jnp.where(self._is_penalty(state.schedule), 0, jnp.abs(excess))
        gap = now.cost - outer + now.total(state.optimizer.multiplier * distance)
        least = LEAST_BARRIER * self.tolerance / self.entries
        return materialised(jnp.maximum(self._lowered(state, gap), least))

    def _terms(self, now: _Measured, multiplier: Array, barrier: Array) -> Penalties:
        """Each budget's penalty and violation. It aims a little inside, as with one budget."""
        excess = now.used - self.program.budget
        margin = barrier / multiplier
        penalty = jnp.where(self._is_penalty(barrier), 0, multiplier / jnp.maximum(-excess, margin))
        return Penalties(penalty, margin + excess, barrier)

    def step(self, state: ProgramState) -> ProgramState:
        """Certify the iterate, lower the barrier, and take one Newton step."""
        now = self._measured(state)
        certified = self._certified(state, now)
        barrier = self._next_barrier(state, now, certified.best.outer)
        multiplier = self._multipliers(state, barrier)
        updates, duals = self.optimizer.update(
            self.program.cost + multiplier[:1] * now.point.log_lift,
            state.optimizer._replace(multiplier=multiplier),
            state.logits,
            point=now.point,
            leak=now.leak,
            terms=self._terms(now, multiplier, barrier),
            straight=(multiplier[1:] > STIFF_LEAK * self.width) | (self.sought[1:] > 0),
        )
        logits = optax.apply_updates(state.logits, updates)
        return certified._replace(logits=logits, optimizer=duals, schedule=barrier)

    def done(self, state: ProgramState) -> Array:
        """The stopping test. A negative gap shows that the iterate is far outside the budgets."""
        gap = jnp.abs(state.best.gap)
        stalled = (gap <= self.tolerance) & (state.idle > 1)
        refuted = certificate.refutes(self.program, state.best, self.sought)
        return (gap <= self.tolerance / 3) | stalled | (state.idle > MOST_IDLE_STEPS) | refuted
