"""`bounds` and `adjusted_bounds`."""

import functools
from dataclasses import replace
from typing import Literal

from numpy.typing import ArrayLike

from jaxbounds.api import checks, equal_values
from jaxbounds.api.labelled import unlabel
from jaxbounds.engine.batch import solve
from jaxbounds.engine.numerics.entry import entry_point
from jaxbounds.engine.routes import choose
from jaxbounds.engine.solver.settings import Lagrangian, Settings
from jaxbounds.queries import Query
from jaxbounds.results import Bounds
from jaxbounds.support.catalogue import ASSUMPTIONS, FURTHER, ThetaLimits, made

Formulation = Literal["reduced", "counterfactual", "canonical"]


def _solved(
    joint: ArrayLike,
    theta: ArrayLike,
    query: Query | None,
    settings: Settings,
    strata: bool,
    **further: ArrayLike | None,
) -> Bounds:
    """The bounds, once the input has been checked."""
    joint, query = unlabel(joint, query)
    table = checks.table(joint, strata)
    query = checks.query(query, table)
    amounts = checks.amounts(theta, settings.assumption, query, table, "joint", **further)
    if settings.details and (names := made(amounts.keys() & FURTHER)):
        argument = ASSUMPTIONS[names[0]].argument
        raise ValueError(f"details=True cannot go with {argument}, whose bound has no solved table")
    plan = choose(table, query, settings, amounts)
    result = equal_values.with_their_slopes(
        functools.partial(solve, plan=plan), table, amounts, query
    )
    checks.refuse_undefined(result.status, query)
    return result


@entry_point
def bounds(
    joint: ArrayLike,
    theta: ArrayLike,
    query: Query | None = None,
    *,
    assumption: ThetaLimits = "information",
    method: Literal["lagrangian", "exact"] = "lagrangian",
    formulation: Formulation = "reduced",
    solver: Lagrangian | None = None,
    details: bool = False,
    outcome_r2: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
) -> Bounds:
    """Bound a causal query, given that the hidden confounder is worth at most `theta` bits.

    Args:
        joint: `[..., x, y]`, counts or probabilities.
        theta: `[...]`, the budget in bits. It broadcasts with the leading axes of `joint`.
        query: What to bound. By default every P(y | do x), in arrays shaped like `joint`.
        assumption: `"information"` for I(X; Z) <= theta, or `"entropy"` for H(Z) <= theta.
        method: `"exact"` finds a root to the last digits. It answers `Probability`, `Mean`,
            `ATT`, `PN`, `PS` and `PolicyGain`; with two treatment levels, `PNS`,
            `RiskRatio` and a 2 x 2 `ATE`.
        formulation: Which program to solve. All three have the same optimum.
        solver: The optimiser, tolerance and step limit.
        details: Also return the solved tables and the multipliers.
        outcome_r2: `[...]`, the greatest share of the outcome's variance that the confounder
            would explain if everybody in a stratum took one arm. 1 assumes nothing. It serves
            means, their differences and `PolicyGain`. For an outcome of more than two values, what
            the confounder leaves unexplained must be no greater in the stratum than in the arm.
        gamma: `[...]`, the most that knowing the confounder could multiply anybody's odds between
            two treatment levels. 1 is no confounding, and infinity assumes nothing. It acts
            together with theta; to use it alone, give `theta=jnp.inf`. It serves `RiskRatio`, and
            all that `outcome_r2` does.

    Returns:
        Bounds that are valid whether or not the solver converged.

    Raises:
        ValueError: For bad input or an undefined query. Under `jit` or `vmap`, a problem
            with bad values gets NaN and a status instead.

    Examples:
        >>> found = jb.bounds([[447, 152], [146, 255]], 0.1, jb.ATE())
        >>> print(f"{found.lower:.3f} to {found.upper:.3f}")
        0.013 to 0.617
    """
    settings = Settings(assumption, method, formulation, solver or Lagrangian(), details)
    result = _solved(joint, theta, query, settings, strata=False, outcome_r2=outcome_r2, odds=gamma)
    if (found := result.details) is None:
        return result
    axis = result.lower.ndim
    lower = found.lower_table.squeeze(axis)
    upper = found.upper_table.squeeze(axis)
    return replace(result, details=replace(found, lower_table=lower, upper_table=upper))


@entry_point
def adjusted_bounds(
    joint: ArrayLike,
    theta: ArrayLike,
    query: Query | None = None,
    *,
    assumption: ThetaLimits = "information",
    method: Literal["lagrangian", "exact"] = "lagrangian",
    formulation: Formulation = "reduced",
    solver: Lagrangian | None = None,
    details: bool = False,
    outcome_r2: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
) -> Bounds:
    """Bound a query for the whole population, adjusting for an observed covariate W.

    `joint` is `[..., w, x, y]`, and its strata share one budget: I(X; Z | W) <= theta, or
    H(Z) <= theta. Everything else is as in `bounds`.

    Examples:
        >>> strata = [[[400, 60], [60, 40]], [[47, 92], [86, 215]]]
        >>> found = jb.adjusted_bounds(strata, 0.01, jb.ATE())
        >>> print(f"{found.lower:.3f} to {found.upper:.3f}")
        0.051 to 0.298
    """
    settings = Settings(assumption, method, formulation, solver or Lagrangian(), details)
    return _solved(joint, theta, query, settings, strata=True, outcome_r2=outcome_r2, odds=gamma)
