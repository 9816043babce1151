"""The augmented Lagrangian on a curve, where minimising over the logits has a closed form.

Each softmax column is the curve's for its parameter. What remains is the multiplier's update,
which an optax transformation takes in the logarithm of that parameter.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from jaxbounds.engine.numerics.devices import is_cpu
from jaxbounds.engine.numerics.roots import Bracket, scaled
from jaxbounds.engine.programs.curves.curve import Goal, Point
from jaxbounds.engine.solver import driver
from jaxbounds.engine.solver.settings import STIFFNESS, Lagrangian, step_limit


def newton(goal: Goal) -> optax.GradientTransformationExtraArgs:
    """Updates from the constraint's violation. The state is a bracket, which keeps them safe."""

    def update(
        violation: Any, bracket: Any, parameter: Any = None, **extra: Any
    ) -> tuple[Array, Bracket]:
        steps = goal.newton_steps(extra["point"])
        damping = STIFFNESS / (1 + STIFFNESS)
        first = scaled(parameter, steps.on_log_odds * damping)
        second = parameter * (1 + steps.on_information * damping)
        bracket = bracket.narrowed(violation > 0, first, second)
        return bracket.probe - parameter, bracket

    return optax.GradientTransformationExtraArgs(Bracket.around, update)


class CurveState(NamedTuple):
    """A search in progress."""

    bracket: Bracket  # the optimiser's state, whose probe is the next parameter
    point: Point  # the iterate before the latest update
    done: Array


@dataclass(frozen=True)
class CurveSearch:
    """Closed-form minimisations, each with a multiplier update."""

    goal: Goal
    tolerance: Array

    def init(self) -> CurveState:
        """Start from the curve's own guess."""
        bracket: Any = newton(self.goal).init(self.goal.start())
        return CurveState(bracket, self.goal.corner, jnp.array(False))

    def step(self, state: CurveState) -> CurveState:
        """Evaluate the curve, and update its parameter."""
        parameter = state.bracket.probe
        point = self.goal.at(parameter, state.point.hint)
        bracket: Any
        updates, bracket = newton(self.goal).update(
            point.information - self.goal.budget, state.bracket, parameter, point=point
        )
        # The search goes well past the tolerance, since that is cheap.
        done = self.goal.reached(point, bracket, self.tolerance / 20)
        bracket = bracket._replace(probe=optax.apply_updates(parameter, updates))
        return CurveState(bracket.resting(done, parameter), point, done)

    def done(self, state: CurveState) -> Array:
        """The stopping test."""
        return state.done


def find(solver: Lagrangian, goal: Goal, tolerance: Array) -> tuple[Point, Bracket, Array]:
    """The last point of the search, its bracket, and the steps that it took."""
    state, steps = driver.run(CurveSearch(goal, tolerance), step_limit(solver))
    if is_cpu():
        return state.point, state.bracket, steps
    # An accelerator would sooner compute the last point again than carry it through every step.
    return goal.at(state.point.parameter, state.point.hint), state.bracket, steps
