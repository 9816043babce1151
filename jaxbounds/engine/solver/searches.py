"""The two schedules of the augmented Lagrangian: for Newton's method, and for any other."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from jaxbounds.engine.numerics.arithmetic import divide, epsilon, fold
from jaxbounds.engine.programs.program import Program
from jaxbounds.engine.solver import certificate
from jaxbounds.engine.solver.certificate import Certificate
from jaxbounds.engine.solver.driver import move_multiplier
from jaxbounds.engine.solver.iterate import Iterate, evaluate, start
from jaxbounds.engine.solver.newton import Penalties, newton
from jaxbounds.engine.solver.optimisers import Adapted

CENTRING = 0.03  # the share of the gap that the barrier aims to leave
PROGRESS = 0.9  # a step that leaves more of the gap than this is idle
STALLED_SHARE = 0.9  # of the tolerance; the rest is left for the certificate's rounding
MOST_IDLE_STEPS = 30  # after which rounding is taken to have stopped the search


class ProgramState(NamedTuple):
    """A search in progress."""

    logits: Array
    optimizer: Any
    schedule: Any
    best: Certificate
    idle: Array  # steps since the last progress

    @property
    def started(self) -> Array:
        """Whether any iterate has been certified yet."""
        return jnp.isfinite(self.best.gap)


@dataclass(frozen=True)
class _Schedule:
    """What the schedules share. The least cost in each of the program's cells is 0."""

    program: Program
    tolerance: Array
    width: Array = field(init=False)  # the scale of the objective

    def __post_init__(self) -> None:
        # Once, since a step reads it a dozen times, and each reading would be traced anew.
        object.__setattr__(self, "width", self._span() + self.tolerance)

    def _span(self) -> Array:
        """The most by which two tables' objectives can differ."""
        return self.program.width()

    @property
    def target(self) -> Array:
        """The budget to aim for. At zero the multiplier would be infinite."""
        layout = self.program.layout
        eps = epsilon(self.program.budget)
        arms = self.program.pooled(layout.level_sum(self.program.mass))[: layout.arms]
        rarest = fold(jnp.where(arms > 0, arms, 1), "min", 0)
        return jnp.maximum(self.program.budget, 0.1 * eps * jnp.maximum(rarest, 100 * eps))

    @property
    def entries(self) -> int:
        """The unknowns of one problem."""
        return self.program.strata * self.program.layout.levels * self.program.layout.types

    def _first(self, optimizer: Any, schedule: Any) -> ProgramState:
        logits = start(replace(self.program, budget=self.target))
        best = certificate.blank(self.program)
        return ProgramState(
            logits, optimizer.init(logits), schedule, best, jnp.zeros(best.outer.shape, "int32")
        )

    def _certify(
        self, state: ProgramState, point: Iterate, potentials: Array, multiplier: Array
    ) -> ProgramState:
        best = certificate.improve(state.best, self.program, point, potentials, multiplier)
        idle = jnp.where(best.gap < PROGRESS * state.best.gap, 0, state.idle + 1)
        return state._replace(best=best, idle=idle)


class NewtonSearch(_Schedule):
    """Update the multiplier at every step, and lower the barrier as the certified gap falls."""

    TILT = 14  # of the first logits, for each root of a nat in the budget

    @property
    def first_barrier(self) -> Array:
        """The barrier's weight at the start."""
        return 0.25 * self.width / self.entries

    @property
    def optimizer(self) -> optax.GradientTransformationExtraArgs:
        """Newton's method, from a multiplier that puts independence near the central path."""
        return newton(self.program, self.width / self.target, self.first_barrier)

    def screened(self) -> Certificate:
        """The certificate that needs no search. Its gap is infinite where there is none."""
        return certificate.at_the_corner(self.program)

    def init(self) -> ProgramState:
        """Start from independence, tilted towards the cheap types as the optimum is."""
        program = self.program
        state = self._first(self.optimizer, self.first_barrier)
        steepness = self.TILT * jnp.sqrt(jnp.minimum(program.budget[:1], 1))
        relative_cost = divide(program.cost, fold(program.cost, "max", 0, 1))
        return state._replace(logits=state.logits - steepness * relative_cost)

    def _lowered(self, state: ProgramState, gap: Array) -> Array:
        """The next barrier, which aims at a share of `gap`."""
        barrier = state.schedule
        goal = jnp.where(state.started, CENTRING * gap / self.entries, barrier)
        return jnp.clip(goal, CENTRING * barrier, barrier)

    def step(self, state: ProgramState) -> ProgramState:
        """Certify the iterate, then take one Newton step."""
        point = evaluate(self.program, state.logits)
        multiplier = state.optimizer.multiplier
        certified = self._certify(state, point, state.optimizer.potentials, multiplier)
        barrier = self._lowered(state, certified.best.gap)
        # Aiming a little inside the budget lets the multiplier fade where the budget is slack.
        room = self.target - point.information
        margin = barrier / multiplier
        terms = Penalties(multiplier / jnp.maximum(room, margin), margin - room, barrier)
        gradient = self.program.cost + multiplier * point.log_lift
        updates, duals = self.optimizer.update(
            gradient, state.optimizer, state.logits, point=point, terms=terms
        )
        logits = optax.apply_updates(state.logits, updates)
        return certified._replace(logits=logits, optimizer=duals, schedule=barrier)

    def done(self, state: ProgramState) -> Array:
        """The stopping test. It goes past the tolerance while that is cheap, for gradients."""
        gap = state.best.gap
        stalled = (gap <= STALLED_SHARE * self.tolerance) & (state.idle > 1)
        return (gap <= self.tolerance / 20) | stalled | (state.idle > MOST_IDLE_STEPS)


@dataclass(frozen=True)
class OptaxSearch(_Schedule):
    """Let any optimiser work on the logits, and update the multiplier at intervals."""

    optimizer: Adapted

    PERIOD = 20

    def init(self) -> ProgramState:
        """Start from independence."""
        multiplier = 0.3 * self.width / jnp.sqrt(self.target)
        return self._first(self.optimizer, (multiplier, jnp.zeros((), "int32")))

    def step(self, state: ProgramState) -> ProgramState:
        """Certify the iterate, then take one step of the optimiser."""
        program = self.program
        multiplier, count = state.schedule
        point = evaluate(program, state.logits)
        change = 3 * multiplier * (point.information / self.target - 1)
        estimate = jnp.maximum(move_multiplier(multiplier, change), self.tolerance / 100)
        potentials = certificate.best_response(program, point.marginal, estimate)
        state = self._certify(state, point, potentials, estimate)
        # First-order methods near a corner slowly, so also try the table that the dual implies.
        implied = evaluate(program, jnp.log(point.marginal) - program.cost / estimate)
        potentials = certificate.best_response(program, implied.marginal, estimate)
        state = self._certify(state, implied, potentials, estimate)
        multiplier = jnp.where((count + 1) % self.PERIOD == 0, estimate, multiplier)
        penalty = 3 * multiplier / self.target

        def objective(logits: Array) -> Array:
            point = evaluate(program, logits)
            pull = jnp.maximum(multiplier + penalty * (point.information - self.target), 0)
            return (
                jnp.sum(point.joint * program.cost)
                + ((pull**2 - multiplier**2) / (2 * penalty))[0, 0, 0]
            )

        logits, optimizer = self.optimizer.step(objective, state.logits, state.optimizer)
        return state._replace(logits=logits, optimizer=optimizer, schedule=(multiplier, count + 1))

    def done(self, state: ProgramState) -> Array:
        """Stop at the tolerance."""
        return jnp.all(state.best.gap <= self.tolerance)
