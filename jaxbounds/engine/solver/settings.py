"""The solver's options."""

import math
import numbers
from dataclasses import dataclass, field

import optax
from jax import Array
from jax.typing import DTypeLike

from jaxbounds.arrays.backend import xp
from jaxbounds.engine.numerics.arithmetic import epsilon
from jaxbounds.engine.programs.formulation import FORMULATIONS
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.queries import Objective
from jaxbounds.support.arguments import choice
from jaxbounds.support.catalogue import OF_THETA

# In the closed-form steps: the penalty's curvature over the Lagrangian's own.
STIFFNESS = 1e4


@dataclass(frozen=True)
class Lagrangian:
    """Settings of the augmented-Lagrangian solver.

    Each distinct value compiles once. Two calls of `optax.adam` give distinct values,
    so make the solver outside any loop.

    Attributes:
        optimizer: An optax optimiser. By default, the package's Newton method.
        tolerance: The gap, in the query's units, that counts as converged. By default
            1e-7 in float64 and 1e-4 in float32, times the range of the outcome values.
            For a risk ratio above 1 it is relative.
        max_steps: The most steps for each side. By default 100 for Newton, else 2,000.
    """

    optimizer: optax.GradientTransformation | None = None
    tolerance: float | None = None
    max_steps: int | None = None

    def __post_init__(self) -> None:
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise ValueError(f"optimizer must be like optax.adam(0.1), but is {self.optimizer!r}")
        tolerance, steps = self.tolerance, self.max_steps
        if tolerance is not None and not (
            isinstance(tolerance, numbers.Real) and 0 < tolerance < math.inf
        ):
            raise ValueError(f"tolerance must be a positive number, but is {tolerance!r}")
        if steps is not None and not (isinstance(steps, numbers.Integral) and 0 < steps < 2**31):
            raise ValueError(f"max_steps must be a positive integer, but is {steps!r}")


def step_limit(solver: Lagrangian) -> int:
    """The solver's `max_steps`, or its default."""
    return int(solver.max_steps or (100 if solver.optimizer is None else 2000))


def tolerance(solver: Lagrangian, dtype: DTypeLike) -> float:
    """The solver's `tolerance`, or its default for values that range over 1."""
    return float(solver.tolerance or (1e-7 if dtype == xp.float64 else 1e-4))


def least_budget_tolerance(dtype: DTypeLike) -> float:
    """The gap, in nats, to which a least budget is found. Bounds move fast just above it."""
    return tolerance(Lagrangian(), dtype) / 10


def tolerance_of(solver: Lagrangian, objective: Objective) -> Array:
    """The solver's `tolerance`, or its default for the range of this objective's values."""
    unit = xp.asarray(tolerance(solver, objective.cost.dtype), objective.cost.dtype)
    if solver.tolerance is not None or objective.event is not None:
        return unit
    # The second term is the rounding of a cost that is large or constant.
    return unit * objective.span + 100 * epsilon(unit) * xp.abs(objective.cost).max()


def accepted_gap(
    solver: Lagrangian, objective: Objective | None, answer: RawBounds
) -> Array | float:
    """The gap that counts as converged."""
    if objective is None:
        return tolerance(solver, answer.gap.dtype)
    if not objective.ratio:
        return tolerance_of(solver, objective)
    size = xp.where(xp.isfinite(answer.upper), answer.upper, answer.lower)
    return tolerance_of(solver, objective) * xp.maximum(size, 1)


@dataclass(frozen=True)
class Settings:
    """The static arguments of `bounds`."""

    assumption: str = "information"
    method: str = "lagrangian"
    formulation: str = "reduced"
    solver: Lagrangian = field(default_factory=Lagrangian)
    details: bool = False
    instruments: int = 1  # the levels of an instrument, which vary fastest among the strata

    def __post_init__(self) -> None:
        choice("assumption", self.assumption, OF_THETA)
        choice("method", self.method, ("lagrangian", "exact"))
        choice("formulation", self.formulation, FORMULATIONS)
        if not isinstance(self.solver, Lagrangian):
            raise ValueError(f"solver must be a jaxbounds.Lagrangian, but is {self.solver!r}")
        if self.method == "exact" and (
            self.formulation != "reduced" or self.solver != Lagrangian()
        ):
            raise ValueError(
                "method='exact' takes no formulation or solver; use method='lagrangian'"
            )
        if self.details and self.assumption == "entropy":
            raise ValueError(
                "details=True needs assumption='information'; for a model, see witness"
            )

    @property
    def approach(self) -> str:
        """The method, or `"custom"` if a formulation or an optimiser was named."""
        plain = self.formulation == "reduced" and self.solver.optimizer is None
        return self.method if plain else "custom"
