"""The augmented Lagrangian for one probability, where a Newton step is a division."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from jaxbounds.engine.numerics.arithmetic import epsilon, expm1, log_ratio
from jaxbounds.engine.numerics.devices import is_cpu
from jaxbounds.engine.programs import binary
from jaxbounds.engine.programs.binary import Binary, Split
from jaxbounds.engine.solver import driver
from jaxbounds.engine.solver.settings import STIFFNESS, Lagrangian, step_limit, tolerance

# An accelerator takes so many in one kernel, and only then asks the host whether to go on.
USUAL_STEPS = 4


def newton(problem: Binary) -> optax.GradientTransformationExtraArgs:
    """The closed form of `newton.newton`. Its state is the multiplier."""

    def update(
        gradient: Any, multiplier: Any, logit: Any = None, **extra: Any
    ) -> tuple[Array, Array]:
        split: Split = extra["split"]
        violation = split.information - problem.budget
        reach = split.kept / (multiplier * split.bend)
        step = -(gradient * reach + STIFFNESS * violation / split.slope) / (1 + STIFFNESS)
        change = -(gradient + step / reach) / split.slope
        step = jnp.clip(step, -0.9 * split.moved, 0.999 * split.kept)
        lost = problem.rest + split.moved
        growth = step * (split.kept + lost) / ((split.kept - step) * lost)
        updates = log_ratio(1 + growth, jnp.ones_like(growth), growth)
        return updates, driver.move_multiplier(multiplier, change)

    return optax.GradientTransformationExtraArgs(lambda _: jnp.ones_like(problem.rate), update)


class ProbabilityState(NamedTuple):
    """A search in progress."""

    logit: Array  # of "no event" in the unknown column, less that in the observed one
    multiplier: Array
    settled: Array  # the latest update was small enough to be the last


@dataclass(frozen=True)
class ProbabilitySearch:
    """Newton steps, each with a multiplier update."""

    problem: Binary
    limit: Array
    tolerance: float

    def softmax(self, logit: Array) -> Split:
        """The iterate at this logit."""
        rate, rest = self.problem.rate, self.problem.rest
        growth = rest * expm1(logit)
        kept = rate / (1 + growth)
        return binary.evaluate(self.problem, kept, kept * growth)

    def init(self) -> ProbabilityState:
        """Start from a rough guess, with no multiplier yet."""
        odds = binary.first_odds(self.problem, self.limit)
        rest = self.problem.rest
        return ProbabilityState(log_ratio(rest + odds, rest, odds), 0 * odds, odds < 0)

    def step(self, state: ProbabilityState) -> ProbabilityState:
        """One Newton step. The first multiplier is the one that makes the guess stationary."""
        split = self.softmax(state.logit)
        multiplier = jnp.where(state.multiplier > 0, state.multiplier, 1 / split.slope)
        updates, multiplier = newton(self.problem).update(
            multiplier * split.slope - 1, multiplier, state.logit, split=split
        )
        logit = jnp.asarray(optax.apply_updates(state.logit, updates))
        return ProbabilityState(logit, multiplier, self._settles(state.logit, split))

    def _settles(self, logit: Array, split: Split) -> Array:
        """A step leaves its own square as error, and its size over the stiffness.

        The error is relative, since the gradient depends on it as well as the gap.
        """
        problem = self.problem
        spare = jnp.abs(split.information - self.problem.budget)
        small = min(0.2 * self.tolerance**0.5, 0.05 * STIFFNESS * self.tolerance)
        noise = problem.budget + logit * split.slope * split.kept * split.moved
        near = small * split.slope * jnp.minimum(split.kept, split.moved)
        return (spare <= near + 24 * epsilon(logit) * noise) | binary.is_slack(problem, self.limit)

    def done(self, state: ProbabilityState) -> Array:
        """The certificate then checks the last step's result."""
        return state.settled


def find(solver: Lagrangian, problem: Binary, limit: Array) -> tuple[Split, Array]:
    """The last iterate of the search, and the steps that it took."""
    search = ProbabilitySearch(problem, limit, tolerance(solver, limit.dtype))
    state, steps = driver.run(search, step_limit(solver), 1 if is_cpu() else USUAL_STEPS)
    return search.softmax(state.logit), steps
