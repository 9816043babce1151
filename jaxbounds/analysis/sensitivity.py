"""How the ATE's interval grows with theta: breakdown points, benchmarks and the curve."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxbounds as jb
from jaxbounds.analysis.answers import Answers
from jaxbounds.analysis.benchmarks import bits
from jaxbounds.analysis.conclusion import conclude
from jaxbounds.analysis.findings import ASSUMPTIONS, Benchmark, Group, Row, Setup
from jaxbounds.analysis.options import Options
from jaxbounds.analysis.subject import Ends, Subject

# Denser near zero, where the bounds move like a square root.
CURVE = np.r_[0, 1, 3, 6, 10, 15, 20:100:10, 100:1001:25] / 1000


def _breakdown(
    interval: Callable[[np.ndarray, str], Any], nulls: np.ndarray, most: float, accuracy: float
) -> dict[str, np.ndarray]:
    def under(assumption: str) -> np.ndarray:
        def ends(theta: np.ndarray) -> Ends:
            return Ends(*(a[:, 0] for a in interval(theta, assumption)[:2]))

        return np.asarray(jb.breakdown_of(ends, nulls, most=most, accuracy=accuracy))

    return {assumption: under(assumption) for assumption in ASSUMPTIONS}


def prevalence(theta: float) -> float:
    """The rarer share of a binary confounder with this entropy, rounded down."""
    low, high = 0.0, 0.5
    for _ in range(100):
        share = (low + high) / 2
        low, high = (share, high) if bits(np.array([share, 1 - share])) < theta else (low, share)
    return low if theta < 1 else 0.5


def _benchmarks(subject: Subject, answers: Answers, options: Options) -> list[list[Benchmark]]:
    found: list[list[Benchmark]] = [[] for _ in answers.sizes]
    for columns, strengths in zip(
        options.roles.benchmark, zip(*answers.strengths, strict=True), strict=True
    ):
        for multiple, assumption in itertools.product(options.question.multiples, ASSUMPTIONS):
            theta = multiple * np.array([getattr(each, assumption) for each in strengths])
            bounds = subject.bounds(np.nan_to_num(theta), assumption)
            for g in np.flatnonzero(~np.isnan(theta)):
                error = multiple * strengths[g].error if assumption == "information" else np.nan
                numbers = theta[g], bounds.lower[g, 0], bounds.upper[g, 0], error, multiple
                found[g].append(Benchmark("+".join(columns), assumption, *map(float, numbers)))
    return found


def groups_of(
    answers: Answers, rows: list[Row], labels: list[str], options: Options, setup: Setup
) -> list[Group]:
    """One record for each subgroup. `rows` are the ATE's."""
    subject = next(each.subject for each in answers.asked if each.name == "ate")
    sizes = dict(zip(labels, answers.sizes, strict=True))
    nulls = np.zeros(len(sizes))
    point, limit = _breakdown(subject.bounds, nulls, subject.most, 1e-7), None
    if subject.confidence != "none":
        accuracy = 1e-3 if subject.confidence == "bootstrap" else 1e-7
        limit = _breakdown(subject.limits, nulls, subject.most, accuracy)
    curves = {a: [subject.bounds(nulls + theta, a) for theta in CURVE] for a in ASSUMPTIONS}
    benchmarks = _benchmarks(subject, answers, options)

    def record(g: int, label: str) -> Group:
        breakdown = {a: point[a][g].item() for a in ASSUMPTIONS}
        breakdown_ci = None if limit is None else {a: limit[a][g].item() for a in ASSUMPTIONS}
        share = prevalence((breakdown_ci or breakdown)["entropy"])
        own = {row.assumption: row for row in rows if row.group == label}
        lean = curves["entropy"][0].lower[g, 0].item()
        sentence = conclude(setup, own, breakdown_ci or breakdown, share, lean)
        curve = {"theta": CURVE.tolist()} | {
            f"{a}_{side}": [getattr(found, side)[g, 0].item() for found in curves[a]]
            for a in ASSUMPTIONS
            for side in ("lower", "upper")
        }
        return Group(
            label,
            sizes[label],
            breakdown,
            breakdown_ci,
            share,
            sentence,
            benchmarks[g],
            curve,
            answers.overlap[g] if answers.overlap else [],
        )

    return [record(g, label) for g, label in enumerate(sizes)]
