"""The two schedules of the augmented Lagrangian: for Newton's method, and for any other."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxbounds.solver import certificate
from jaxbounds.solver.arithmetic import epsilon
from jaxbounds.solver.certificate import Certificate
from jaxbounds.solver.driver import move_multiplier
from jaxbounds.solver.newton import Terms, newton
from jaxbounds.solver.point import Point, evaluate, start
from jaxbounds.solver.program import Program


class State(NamedTuple):
    """A search in progress."""

    logits: Array
    point: Point
    optimizer: Any
    schedule: Any
    best: Certificate
    idle: Array  # steps since the gap last shrank by a tenth


@dataclass(frozen=True)
class _Search:
    """What the schedules share. The least cost in each of the program's cells is 0."""

    program: Program
    tolerance: Array

    @property
    def target(self) -> Array:
        """The budget to aim for. At zero the multiplier would be infinite."""
        layout, eps = self.program.layout, epsilon(self.program.budget)
        arms = layout.level_sum(self.program.mass).sum(0)[: layout.arms]
        rarest = jnp.min(jnp.where(arms > 0, arms, 1))
        return jnp.maximum(self.program.budget, 0.1 * eps * jnp.maximum(rarest, 100 * eps))

    def _begin(self) -> tuple[Array, Point, Array]:
        """The first logits and iterate, and the width of the interval with no budget."""
        program = self.program
        logits = start(replace(program, budget=self.target))
        return logits, evaluate(program, logits), program.width() + self.tolerance

    def _first(self, logits: Array, point: Point, optimizer: Any, schedule: Any) -> State:
        best = certificate.blank(self.program, point)
        return State(logits, point, optimizer, schedule, best, jnp.zeros((), "int32"))

    def _certify(self, state: State, potentials: Array, multiplier: Array) -> State:
        best = certificate.improve(state.best, self.program, state.point, potentials, multiplier)
        idle = jnp.where(best.gap < 0.9 * state.best.gap, 0, state.idle + 1)
        return state._replace(best=best, idle=idle)


class NewtonSearch(_Search):
    """Update the multiplier at every step, and lower the barrier as the certified gap falls."""

    def init(self) -> State:
        """Start from independence."""
        logits, point, width = self._begin()
        # With so large a multiplier, independence is close to the barrier's central path.
        terms = self._terms(point, width / self.target, 0.5 * width / logits.size)
        return self._first(logits, point, newton(self.program.layout, terms).init(logits), terms)

    def _terms(self, point: Point, multiplier: Array, barrier: Array) -> Terms:
        # Aiming a little inside the budget lets the multiplier fade where the budget is slack.
        room, margin = self.target - point.information, barrier / multiplier
        return Terms(multiplier, multiplier / jnp.maximum(room, margin), margin - room, barrier)

    def step(self, state: State) -> State:
        """One Newton step."""
        program, terms = self.program, state.schedule
        gradient = program.cost + terms.multiplier * state.point.log_lift
        updates, duals = newton(program.layout, terms).update(
            gradient, state.optimizer, state.logits, point=state.point, terms=terms
        )
        logits = optax.apply_updates(state.logits, updates)
        point = evaluate(program, logits)
        state = state._replace(logits=logits, point=point, optimizer=duals)
        state = self._certify(state, duals.potentials, duals.multiplier)
        goal = 0.1 * state.best.gap / logits.size
        barrier = jnp.clip(goal, 0.05 * terms.barrier, terms.barrier)
        return state._replace(schedule=self._terms(point, duals.multiplier, barrier))

    def done(self, state: State) -> Array:
        """Go well past the tolerance while that is cheap: it sharpens the gradients."""
        gap = state.best.gap
        stalled = (gap <= self.tolerance) & (state.idle > 1)
        return (gap <= self.tolerance / 20) | stalled | (state.idle > 30)


@dataclass(frozen=True)
class OptaxSearch(_Search):
    """Let any optimiser work on the logits, and update the multiplier at intervals."""

    optimizer: optax.GradientTransformationExtraArgs

    PERIOD = 20

    def init(self) -> State:
        """Start from independence."""
        logits, point, width = self._begin()
        schedule = (0.3 * width / jnp.sqrt(self.target), jnp.zeros((), "int32"))
        return self._first(logits, point, self.optimizer.init(logits), schedule)

    def step(self, state: State) -> State:
        """One step of the optimiser."""
        program, (multiplier, count) = self.program, state.schedule
        penalty = 3 * multiplier / self.target

        def objective(logits: Array) -> Array:
            point = evaluate(program, logits)
            pull = jnp.maximum(multiplier + penalty * (point.information - self.target), 0)
            return jnp.sum(point.joint * program.cost) + (pull**2 - multiplier**2) / (2 * penalty)

        value, gradient = jax.value_and_grad(objective)(state.logits)
        updates, optimizer = self.optimizer.update(
            gradient, state.optimizer, state.logits, value=value, grad=gradient, value_fn=objective
        )
        logits = jnp.asarray(optax.apply_updates(state.logits, updates))
        point = evaluate(program, logits)
        estimate = move_multiplier(multiplier, penalty * (point.information - self.target))
        estimate = jnp.maximum(estimate, self.tolerance / 100)
        due = (count + 1) % self.PERIOD == 0
        schedule = (jnp.where(due, estimate, multiplier), count + 1)
        state = state._replace(logits=logits, point=point, optimizer=optimizer, schedule=schedule)
        potentials = certificate.best_response(program, point.marginal, estimate)
        return self._certify(state, potentials, estimate)

    def done(self, state: State) -> Array:
        """Stop at the tolerance."""
        return state.best.gap <= self.tolerance
