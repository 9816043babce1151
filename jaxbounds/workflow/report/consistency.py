"""The check that a report passes on its way out. It knows nothing of how the numbers were made.

Estimates, draws and interpolation can each leave two numbers slightly at odds. The wider one is
then shown, and so the weaker sentence is said.
"""

import math
from dataclasses import replace

import numpy as np

from jaxbounds.workflow.findings import Effect, Row
from jaxbounds.workflow.sensitivity.breakdown import prevalence

Ends = tuple[float, float]
NO_ENDS = math.nan, math.nan


def _least(own: float, *others: float) -> float:
    """The least, passing over a NaN among the others. A NaN of its own stays."""
    return min([own, *(other for other in others if other < own)])


def _holding(own: Ends, *others: Ends) -> Ends:
    """An interval, widened to hold the others."""
    lowers, uppers = zip(own, *others, strict=True)
    return _least(*lowers), -_least(*(-upper for upper in uppers))


def nested(rows: list[Row], unconfounded: Ends = NO_ENDS) -> list[Row]:
    """One query's rows, from the weakest scenario on, with each holding all those after it.

    Each one's limits also hold its bounds, and the limits that are `unconfounded`.
    """
    bounds, limits = NO_ENDS, unconfounded
    checked = []
    for row in reversed(rows):
        if not math.isnan(row.lower):
            bounds = _holding((row.lower, row.upper), bounds)
            row = replace(row, lower=bounds[0], upper=bounds[1])
        if not math.isnan(row.ci_lower):
            limits = _holding((row.ci_lower, row.ci_upper), bounds, limits)
            row = replace(row, ci_lower=limits[0], ci_upper=limits[1])
        checked.append(row)
    return checked[::-1]


def _growing(curve: dict[str, list[float]], assumptions: list[str]) -> dict[str, list[float]]:
    """The curve, with each interval holding those of less theta and of a stronger assumption."""
    grown = dict(curve)
    for side, outward in (("lower", np.fmin), ("upper", np.fmax)):
        keys = [f"{name}_{side}" for name in reversed(assumptions)]
        ends = np.array([curve[key] for key in keys])
        widened = outward.accumulate(outward.accumulate(ends, axis=0), axis=1)
        grown |= zip(keys, np.where(np.isnan(ends), ends, widened).tolist(), strict=True)
    return grown


def _allows(ends: Ends, null: float) -> bool:
    return ends[0] <= null <= ends[1]


def gamma_in_step(effect: Effect, row: Row | None, gamma: float, unconfounded: Ends) -> Effect:
    """The effect, with no breakdown gamma past one at which an interval allows the null."""
    by_bounds, by_limits = effect.breakdown_gamma, effect.breakdown_gamma_ci
    if row and _allows((row.lower, row.upper), effect.null):
        by_bounds = _least(by_bounds, gamma)
    if row and _allows((row.ci_lower, row.ci_upper), effect.null):
        by_limits = _least(by_limits, gamma)
    if _allows(unconfounded, effect.null):
        by_limits = _least(by_limits, 1.0)
    return replace(
        effect,
        breakdown_gamma=by_bounds,
        breakdown_gamma_ci=_least(by_limits, by_bounds),
        e_value_ci=_least(effect.e_value_ci, effect.e_value),
    )


def in_step(effect: Effect, rows: dict[str, Row], unconfounded: Ends) -> Effect:
    """The effect, with no breakdown point past a budget at which an interval allows the null."""
    by_bounds = by_limits = math.inf
    if _allows(unconfounded, effect.null):
        by_limits = 0.0
    breakdown, breakdown_ci = dict(effect.breakdown), dict(effect.breakdown_ci or {})
    # From the strongest assumption on, as what it allows a weaker one does too.
    for name in reversed(effect.breakdown):
        if (row := rows.get(name)) and _allows((row.lower, row.upper), effect.null):
            by_bounds = min(by_bounds, row.theta)
        if row and _allows((row.ci_lower, row.ci_upper), effect.null):
            by_limits = min(by_limits, row.theta)
        breakdown[name] = _least(breakdown[name], by_bounds)
        by_bounds = _least(by_bounds, breakdown[name])
        if breakdown_ci:
            breakdown_ci[name] = _least(breakdown_ci[name], by_bounds, by_limits)
            by_limits = _least(by_limits, breakdown_ci[name])
    judged = breakdown_ci or breakdown
    return replace(
        effect,
        breakdown=breakdown,
        breakdown_ci=breakdown_ci or None,
        worst_case=_least(effect.worst_case, judged["information"]),
        prevalence=_least(effect.prevalence, prevalence(judged.get("entropy", math.nan))),
        curve=_growing(effect.curve, list(effect.breakdown)),
    )
