"""`instrument_bounds` and `least_confounding`."""

import functools
import math
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxbounds.api import checks, equal_values
from jaxbounds.api.labelled import unlabel
from jaxbounds.engine.batch import least_budget, solve
from jaxbounds.engine.numerics.entry import entry_point
from jaxbounds.engine.routes import Plan, choose
from jaxbounds.engine.solver.settings import Lagrangian, Settings
from jaxbounds.queries import Mean, Query
from jaxbounds.results import Bounds
from jaxbounds.support.catalogue import Amounts, amounts_of


class Checked(NamedTuple):
    """The arguments of `solve`, for tables whose strata run over the instrument's levels too."""

    table: checks.Numbers
    amounts: Amounts
    query: Query | None
    plan: Plan


def checked(
    joint: ArrayLike,
    theta: ArrayLike,
    leak: ArrayLike,
    query: Query | None,
    adjusted: bool,
    solver: Lagrangian | None = None,
    counts: bool = False,
) -> Checked:
    """The input of a function with an instrument, checked as that of any other is."""
    joint = checks.numbers("joint", joint)
    rank, axes = (4, "w, v, x, y") if adjusted else (3, "v, x, y")
    if joint.ndim < rank or 0 in joint.shape[-rank:]:
        raise ValueError(f"joint must have shape [..., {axes}], but has shape {joint.shape}")
    if joint.shape[-3] == 1:
        # A second level that nobody has changes nothing.
        present = np.array([1, 0], joint.dtype).reshape((1,) * (joint.ndim - 3) + (2, 1, 1))
        joint = joint.repeat(2, -3) * present
    levels = joint.shape[-3]
    settings = Settings(formulation="canonical", solver=solver or Lagrangian(), instruments=levels)
    if settings.solver.optimizer is not None:
        raise ValueError("instrument_bounds takes no optimizer, only a tolerance and max_steps")

    strata = math.prod(joint.shape[-rank:-2])
    table = checks.table(
        joint.reshape(*joint.shape[:-rank], strata, *joint.shape[-2:]), True, counts
    )
    query = checks.query(unlabel(None, query)[1], table)
    theta = checks.budget(theta, table)
    leak = checks.with_theta("leak", checks.budget(leak, table, name="leak"), theta)
    return Checked(table, amounts_of(theta, leak=leak), query, choose(table, query, settings))


@entry_point
def instrument_bounds(
    joint: ArrayLike,
    theta: ArrayLike,
    query: Query | None = None,
    leak: ArrayLike = 0.0,
    *,
    adjusted: bool = False,
    solver: Lagrangian | None = None,
) -> Bounds:
    """Bound a query with an instrument V, which reaches the outcome only through the treatment.

    With an infinite `theta` and no `leak`, these are Balke and Pearl's bounds.

    Args:
        joint: `[..., v, x, y]`, counts or probabilities.
        theta: `[...]`, the limit on I(X; Z | V) in bits. It may be infinite.
        query: What to bound. By default every P(y | do x), in arrays shaped `[..., x, y]`.
        leak: `[...]`, the limit on I(V; Z) in bits. At 0 the instrument is randomised.
        adjusted: Take `joint` as `[..., w, v, x, y]`, whose strata share both amounts.
        solver: The tolerance and step limit. It takes no other optimiser.

    Returns:
        Valid bounds; or, where no model fits, NaN and `Status.REFUTED`, which does not raise.

    Examples:
        >>> lipid = [[[158, 14], [0, 0]], [[52, 12], [23, 78]]]
        >>> found = jb.instrument_bounds(lipid, float("inf"), jb.ATE())
        >>> print(f"{found.lower:.3f} to {found.upper:.3f}")
        0.391 to 0.779
    """
    *inputs, plan = checked(joint, theta, leak, query, adjusted, solver)
    result = equal_values.with_their_slopes(functools.partial(solve, plan=plan), *inputs)
    checks.refuse_undefined(result.status, query)
    return result


@entry_point
def least_confounding(joint: ArrayLike, leak: ArrayLike = 0.0, *, adjusted: bool = False) -> Array:
    """The least theta, in bits, at which any model fits a table with an instrument.

    Any error is towards a smaller theta. It is infinite where no theta fits at that leak, as when
    the instrument inequality fails. The arguments are as in `instrument_bounds`.

    Examples:
        >>> lipid = [[[158, 14], [0, 0]], [[52, 12], [23, 78]]]
        >>> print(f"{jb.least_confounding(lipid):.3f} bits")
        0.035 bits
    """
    table, amounts, _, plan = checked(joint, 0.0, leak, Mean(0), adjusted)
    return least_budget(table, amounts, np.array([1, 0], table.dtype), plan)
