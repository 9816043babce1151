"""What comes back: frozen pytrees of arrays."""

import enum
from dataclasses import dataclass

import jax
from jax import Array


class Status(enum.IntEnum):
    """The codes in a result's `status` array.

    The bounds are valid for the first two codes and NaN for the rest. `REFUTED` says that
    no model with an instrument fits the table and the budgets. The others appear only under a JAX
    transformation: elsewhere the same causes raise `ValueError`.
    """

    CONVERGED = 0
    UNCONVERGED = 1
    INVALID_TABLE = 2
    INVALID_THETA = 3
    INVALID_QUERY = 4
    UNDEFINED = 5
    REFUTED = 6


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Details:
    """The solver's last word on each side. Differentiation treats these as constants.

    Attributes:
        lower_table: `[..., x, y_1, ..., y_k]`, the joint law of the treatment and the
            potential outcomes of the query's k arms. `adjusted_bounds` puts `w` before `x`.
        upper_table: The same at the upper bound.
        lower_multiplier: `[...]`, how fast the lower bound falls per bit of budget.
        upper_multiplier: `[...]`, how fast the upper bound rises per bit of budget.
    """

    lower_table: Array
    upper_table: Array
    lower_multiplier: Array
    upper_multiplier: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bounds:
    """A certified interval for each problem. All the arrays have one shape.

    Attributes:
        lower: Never above the least value that the assumption allows.
        upper: Never below the greatest.
        gap: The most by which the solver may have left the interval too wide, both
            sides together.
        converged: Whether `gap` is within the tolerance.
        status: A `Status` code.
        steps: Solver steps taken by the slower side.
        sharp: Whether some model reaches each end, to within `gap`.
        details: The solution itself if `details=True` was passed, else `None`.
    """

    lower: Array
    upper: Array
    gap: Array
    converged: Array
    status: Array
    steps: Array
    sharp: Array
    details: Details | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Interval:
    """One value for each side of each problem.

    Attributes:
        lower: The value for the lower side.
        upper: The value for the upper side.
        status: A `Status` code.
    """

    lower: Array
    upper: Array
    status: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Estimate:
    """Bounds estimated from rows. Unlike `Bounds`, they are not certified.

    Attributes:
        lower: The estimate of the lower bound.
        upper: The estimate of the upper bound.
        lower_error: The standard error of `lower`.
        upper_error: The standard error of `upper`.
        ci_lower: A one-sided confidence limit below `lower`.
        ci_upper: A one-sided confidence limit above `upper`.
        status: A `Status` code.
    """

    lower: Array
    upper: Array
    lower_error: Array
    upper_error: Array
    ci_lower: Array
    ci_upper: Array
    status: Array
