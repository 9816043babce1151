"""A contrast's interval along theta or gamma, and over both of the confounder's links."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from jaxbounds.support.catalogue import Amounts
from jaxbounds.support.sides import Side
from jaxbounds.workflow.findings import Effect, Setup, Surface, Sweep, theta_like
from jaxbounds.workflow.sensitivity.breakdown import Claim
from jaxbounds.workflow.sensitivity.odds import MOST_GAMMA, at_gamma

# Denser near zero, where the bounds move like a square root.
CURVE = np.r_[0, 1, 3, 6, 10, 15, 20:100:10, 100:1001:25] / 1000
GAMMAS = (1, 1.1, 1.25, 1.5, 2, 3, 5, 10)
# Points along an axis of a picture. A resampled interval is dear, so it gets fewer.
SWEEP_POINTS = 61
RESAMPLED_SWEEP_POINTS = 13
SURFACE_POINTS = 25
# How far an axis reaches past the furthest mark on it.
SWEEP_MARGIN = 1.3
SURFACE_MARGIN = 2.5


def _along(
    claim: Claim, ends: Callable[..., list[float]], thetas: np.ndarray, further: Amounts
) -> dict[str, list[float]]:
    """A curve with the keys of `Effect.curve`."""
    curve = {"theta": np.unique(thetas).tolist()}
    for assumption in claim.source.terms.assumptions:
        scenarios = [claim.source.scenario(t, assumption, **further) for t in curve["theta"]]
        for side in Side:
            curve[f"{assumption}_{side.name.lower()}"] = ends(side, scenarios)
    return curve


def curve_of(claim: Claim, further: Amounts) -> dict[str, list[float]]:
    """The bounds from the least theta that the data allow up to one bit."""
    first = min(claim.source.first_theta, claim.source.ample_theta)
    return _along(claim, claim.bounds, np.maximum(CURVE, first), further)


def _along_gamma(ends: Callable[..., list[float]], gammas: ArrayLike) -> dict[str, list[float]]:
    """A curve with the keys of `Effect.gamma_curve`."""
    steps = np.unique(np.asarray(gammas, float)).tolist()
    scenarios = list(map(at_gamma, steps))
    return {"gamma": steps} | {f"odds_{side.name.lower()}": ends(side, scenarios) for side in Side}


def gamma_curve_of(claim: Claim, gamma: float | None) -> dict[str, list[float]] | None:
    """The bounds at a few gammas, if the user gave one."""
    return None if gamma is None else _along_gamma(claim.bounds, [*GAMMAS, gamma])


def _gamma_sweep(claim: Claim, effect: Effect, setup: Setup) -> Sweep:
    """As `sweep`, from 1 to just past the user's gamma and the breakdown point."""
    marks = [mark for mark in (effect.breakdown_gamma, GAMMAS[1]) if mark < MOST_GAMMA]
    top = max(setup.further["odds"], *marks) ** SWEEP_MARGIN
    points = (
        RESAMPLED_SWEEP_POINTS
        if claim.source.confidence(claim.query).is_resampled
        else SWEEP_POINTS
    )
    limits = _along_gamma(claim.limits, np.geomspace(1, top, points)) if claim.is_sampled else None
    return Sweep(_along_gamma(claim.bounds, np.geomspace(1, top, SWEEP_POINTS)), limits)


def sweep(claim: Claim, effect: Effect, setup: Setup) -> Sweep:
    """The curves of a picture, on budgets that reach just past all that the report mentions.

    A benchmark's entropy is left out: it is often over a bit, far beyond the rest.
    """
    if setup.is_over_gamma:
        return _gamma_sweep(claim, effect, setup)
    source = claim.source
    marks = [setup.theta or 0, 3 * source.least_theta, *effect.breakdown.values()]
    marks += [each.theta for each in effect.benchmarks if each.assumption == "information"]
    furthest = max(mark for mark in marks if np.isfinite(mark))
    top = min(SWEEP_MARGIN * furthest or 0.05, source.ample_theta)

    def along(ends: Callable[..., list[float]], points: int) -> dict[str, list[float]]:
        thetas = source.first_theta + (top - source.first_theta) * np.linspace(0, 1, points) ** 2
        return _along(claim, ends, thetas, setup.further)

    points = RESAMPLED_SWEEP_POINTS if source.confidence(claim.query).is_resampled else SWEEP_POINTS
    limits = along(claim.limits, points) if claim.is_sampled else None
    return Sweep(along(claim.bounds, SWEEP_POINTS), limits)


def surface(claim: Claim, effect: Effect, setup: Setup) -> Surface:
    """The side that faces the null, on budgets past the robustness value and the benchmarks."""
    source = claim.source
    robust = min(np.nan_to_num(effect.robustness_value), 0.9)
    marks = [
        (theta_like(robust), robust),
        (setup.theta or 0.005, setup.further.get("outcome_r2") or 0.01),
    ]
    scored = (each for each in effect.benchmarks if each.assumption == "information")
    marks += [(each.theta_or_limit, each.score_or_limit) for each in scored]
    tops = np.minimum(SURFACE_MARGIN * np.nanmax(marks, 0), [source.ample_theta, 1])
    thetas, r2s = np.outer(tops, np.linspace(0, 1, SURFACE_POINTS) ** 2)

    side = Side.UPPER if effect.curve["information_upper"][0] < effect.null else Side.LOWER
    scenarios = [source.scenario(theta, outcome_r2=r2) for r2 in r2s for theta in thetas]
    bound = np.reshape(claim.bounds(side, scenarios), (len(r2s), -1))
    limit = None
    if claim.is_sampled and not source.confidence(claim.query).is_resampled:
        limit = np.reshape(claim.limits(side, scenarios), bound.shape)
    return Surface(thetas, r2s, bound, limit, side.name.lower())
