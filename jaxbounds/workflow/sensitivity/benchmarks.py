"""What a contrast would be if the confounder were like an observed column."""

import itertools
import math
from dataclasses import replace

import numpy as np

from jaxbounds.workflow.data.strengths import Strength
from jaxbounds.workflow.findings import Benchmark
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.sensitivity.breakdown import MOST_BITS, ROUGH_ACCURACY, Claim


def _with_multiples(claim: Claim, benchmark: Benchmark) -> Benchmark:
    """The benchmark, with the multiples of both its scores that allow the null."""
    own_theta = benchmark.theta_or_limit
    if not (claim.has_two_links and own_theta > 0):
        return benchmark
    share_a_bit = float(np.nan_to_num(benchmark.score_or_limit)) / own_theta
    thetas = claim.reached_along(
        lambda theta: claim.source.scenario(theta, outcome_r2=min(share_a_bit * theta, 1)),
        MOST_BITS,
        ROUGH_ACCURACY,
    )
    times, times_ci = (theta / own_theta for theta in thetas)
    return replace(benchmark, times=times, times_ci=times_ci)


def _benchmark(
    claim: Claim,
    column: str,
    strength: Strength,
    multiple: float,
    assumption: str,
    options: Options,
) -> Benchmark:
    theta = multiple * getattr(strength, assumption)
    scenario = claim.source.scenario(theta, assumption, **options.request.beside_theta)
    (bound,) = claim.source.bounds(claim.query, [scenario])
    found = Benchmark(column, assumption, theta, bound.lower, bound.upper, math.nan, multiple)
    if assumption != "information":
        return found
    score, error = strength.outcome.get(claim.query.name, (math.nan, math.nan))
    found = replace(
        found,
        error=multiple * strength.error,
        outcome_score=multiple * score,
        outcome_r2=float(np.minimum(multiple * score, 1)),
        outcome_r2_error=multiple * error,
    )
    return _with_multiples(claim, found)


def benchmarks_of(claim: Claim, options: Options) -> list[Benchmark]:
    """One for each benchmark that has scores here, each multiple and each assumption."""
    scored = zip(options.roles.benchmark, claim.source.strengths, strict=True)
    cases = itertools.product(scored, options.request.multiples, claim.source.terms.assumptions)
    return [
        _benchmark(claim, "+".join(columns), strength, multiple, assumption, options)
        for (columns, strength), multiple, assumption in cases
        if not math.isnan(getattr(strength, assumption))
    ]
