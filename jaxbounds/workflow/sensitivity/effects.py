"""How a contrast's interval grows with the budgets: breakdown points, benchmarks and curves."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import jaxbounds as jb
from jaxbounds.support.catalogue import ASSUMPTIONS, QUERIES
from jaxbounds.workflow.data.specification import Analysis
from jaxbounds.workflow.data.strengths import bits
from jaxbounds.workflow.findings import Benchmark, Effect, Setup, Surface, Sweep
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.sources.source import RESAMPLED, Ends, Subject

# Denser near zero, where the bounds move like a square root.
CURVE = np.r_[0, 1, 3, 6, 10, 15, 20:100:10, 100:1001:25] / 1000


def _reached(
    subject: Subject, nulls: np.ndarray, at: Callable[[Any], Any], most: float, accuracy: float
) -> np.ndarray:
    """`[bounds or limits, group]`: the least t for which the interval `at(t)` reaches the null."""

    def search(interval: Callable[..., Any], accuracy: float) -> np.ndarray:
        def ends(t: np.ndarray) -> Ends:
            return Ends(*(a[:, 0] for a in interval(*at(t))[:2]))

        return jb.breakdown_of(ends, nulls, most=most, accuracy=accuracy)

    limits = np.full(len(nulls), np.nan)
    if subject.confidence != "none":
        limits = search(subject.limits, max(accuracy, 1e-3 * (subject.confidence in RESAMPLED)))
    return np.stack([search(subject.bounds, accuracy), limits])


def r2_like(theta: Any) -> Any:
    """The share of the treatment's variance that is worth `theta` bits, if both are normal."""
    return -np.expm1(-2 * np.log(2) * theta)


def prevalence(theta: float) -> float:
    """The rarer share of a binary confounder with this entropy, rounded down."""
    low, high = 0.0, 0.5
    for _ in range(100):
        share = (low + high) / 2
        low, high = (share, high) if bits(np.array([share, 1 - share])) < theta else (low, share)
    return low if theta < 1 else 0.5 if theta >= 1 else np.nan


def _on_both_links(subject: Subject, nulls: np.ndarray, marks: list[Benchmark]) -> list[Benchmark]:
    """Each group's benchmark, with the multiples of it that reach the null."""
    theta, r2 = np.nan_to_num([each.strength for each in marks]).T

    def at(t: np.ndarray) -> Any:
        share = r2 * t / np.where(theta > 0, theta, 1)
        return t, "information", np.minimum(share, 1)

    times = _reached(subject, nulls, at, 8, 1e-3) / np.where(theta > 0, theta, np.nan)
    return [
        replace(m, times=a, times_ci=b) for m, (a, b) in zip(marks, times.T.tolist(), strict=True)
    ]


def _benchmarks(
    name: str, subject: Subject, nulls: np.ndarray, analysis: Analysis, options: Options
) -> list[list[Benchmark]]:
    found: list[list[Benchmark]] = [[] for _ in nulls]
    by_column = zip(*analysis.strengths, strict=True)
    for columns, strengths in zip(options.roles.benchmark, by_column, strict=True):
        for multiple, assumption in itertools.product(options.request.multiples, ASSUMPTIONS):
            theta = multiple * np.array([getattr(each, assumption) for each in strengths])
            bounds = subject.bounds(np.nan_to_num(theta), assumption, options.request.outcome_r2)
            marks, scored = [], assumption == "information"
            for g, each in enumerate(strengths):
                r2, r2_error = each.outcome.get(name, (np.nan, np.nan))
                scores = np.array([each.error, 1, r2, r2_error]) * multiple
                scores[[0, 2, 3]] = (
                    (scores[0], np.minimum(scores[2], 1), scores[3]) if scored else np.nan
                )
                numbers = theta[g], bounds.lower[g, 0], bounds.upper[g, 0], *scores
                marks.append(
                    Benchmark(
                        "+".join(columns),
                        assumption,
                        *map(float, numbers),
                        outcome_score=multiple * r2 if scored else np.nan,
                    )
                )
            if scored and QUERIES[name].of_means:
                marks = _on_both_links(subject, nulls, marks)
            for g in np.flatnonzero(~np.isnan(theta)).tolist():
                found[g].append(marks[g])
    return found


def _along(
    interval: Callable[..., Any], thetas: np.ndarray, setup: Setup
) -> list[dict[str, list[float]]]:
    """Each group's curve, for `thetas[point, group]`."""
    found = {
        a: [interval(theta, a, setup.outcome_r2) for theta in thetas] for a in setup.assumptions
    }
    curves = []
    for g, own in enumerate(thetas.T):
        distinct, kept = np.unique(own, return_index=True)
        curve = {"theta": distinct.tolist()}
        for a, side in itertools.product(found, ("lower", "upper")):
            curve[f"{a}_{side}"] = [getattr(found[a][i], side)[g, 0].item() for i in kept]
        curves.append(curve)
    return curves


def effects_of(
    name: str, subject: Subject, analysis: Analysis, options: Options, setup: Setup
) -> list[Effect]:
    """One for each subgroup, as yet with no conclusion."""
    null, sampled = options.request.null_of(name), subject.confidence != "none"
    nulls = np.full(len(analysis.sizes), null)
    # An instrument rules the smallest budgets out.
    floors = np.array([each.floor for each in analysis.instruments or []] or 0 * nulls)
    start = np.minimum(floors, subject.most)

    @functools.cache
    def breakdown(assumption: str, r2: float | None) -> np.ndarray:
        more = _reached(subject, nulls, lambda t: (start + t, assumption, r2), subject.most, 1e-7)
        return np.where(np.isinf(floors), np.nan, more + start * (more > 0))

    robust = np.full((2, len(nulls)), np.nan)
    if QUERIES[name].of_means and not setup.instrument:
        thetas = _reached(subject, nulls, lambda t: (t, "information", r2_like(t)), 8, 1e-4)
        robust = np.where(np.isinf(thetas), np.inf, r2_like(thetas))
    marks, found = _benchmarks(name, subject, nulls, analysis, options), []
    for g, curve in enumerate(_along(subject.bounds, np.maximum(CURVE[:, None], start), setup)):
        point, limit = (
            {a: breakdown(a, setup.outcome_r2)[i, g].item() for a in setup.assumptions}
            for i in (0, 1)
        )
        worst = [breakdown(a, None)[int(sampled), g].item() for a in setup.assumptions]
        found.append(
            Effect(
                query=name,
                null=null,
                breakdown=point,
                breakdown_ci=limit if sampled else None,
                prevalence=prevalence(worst[-1]),
                conclusion="",
                benchmarks=marks[g],
                curve=curve,
                robustness_value=robust[0, g].item(),
                robustness_value_ci=robust[1, g].item(),
                worst_case=worst[0],
            )
        )
    return found


def sweep(subject: Subject, effect: Effect, setup: Setup) -> Sweep:
    """For one group, on budgets that reach just past all that the report mentions.

    A benchmark's entropy is left out: it is often over a bit, far beyond the rest.
    """
    least = effect.curve["theta"][0]
    marks = [setup.theta or 0, 3 * least * (least > 1e-6), *effect.breakdown.values()]
    marks += [each.theta for each in effect.benchmarks if each.assumption == "information"]
    top = min(1.3 * max(mark for mark in marks if np.isfinite(mark)) or 0.05, subject.most)

    def along(interval: Callable[..., Any], count: int) -> dict[str, list[float]]:
        return _along(
            interval, least + (top - least) * np.linspace(0, 1, count)[:, None] ** 2, setup
        )[0]

    bounds, limits = along(subject.bounds, 61), None
    if subject.confidence != "none":
        limits = along(subject.limits, 13 if subject.confidence in RESAMPLED else 61)
    return Sweep(bounds, limits)


def surface(subject: Subject, effect: Effect, setup: Setup) -> Surface:
    """For one group, on budgets that reach past the robustness value and the benchmarks."""
    robust = min(np.nan_to_num(effect.robustness_value), 0.9)
    points = [(-np.log2(1 - robust) / 2, robust), (setup.theta or 0.005, setup.outcome_r2 or 0.01)]
    points += [each.strength for each in effect.benchmarks if each.assumption == "information"]
    tops = np.minimum(2.5 * np.nanmax(points, 0), [subject.most, 1])
    thetas, r2s = np.outer(tops, np.linspace(0, 1, 25) ** 2)
    upper = effect.curve["information_upper"][0] < effect.null

    def of(interval: Callable[..., Any]) -> np.ndarray:
        ends = [interval(np.array([t]), "information", r)[upper] for r in r2s for t in thetas]
        return np.reshape(ends, (len(r2s), -1))

    limit = None if subject.confidence in ("none", *RESAMPLED) else of(subject.limits)
    return Surface(thetas, r2s, of(subject.bounds), limit, "upper" if upper else "lower")
