"""How much confounding it takes for a contrast's interval to reach its null."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import jaxbounds as jb
from jaxbounds.support.catalogue import Amounts
from jaxbounds.support.sides import Side
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.strengths import bits
from jaxbounds.workflow.sources.source import Confidence, Scenario, Source

# The relative accuracy of each search. Resampled limits are too noisy to repay a finer one.
BREAKDOWN_ACCURACY = 1e-7
ROBUSTNESS_ACCURACY = 1e-4
ROUGH_ACCURACY = 1e-3
MOST_BITS = 8  # at which a share of variance is 1, to five digits


class Reached(NamedTuple):
    """Where the bounds reach the null, and where the confidence interval does."""

    bounds: float
    confidence: float  # NaN if there is no confidence interval


class _Distance(NamedTuple):
    """An interval with one end, which is all that a search looks at."""

    lower: float
    upper: float = math.inf


def share_like(theta: Any) -> Any:
    """The share of the treatment's variance that is worth `theta` bits, if both are normal."""
    return -np.expm1(-2 * np.log(2) * theta)


def prevalence(theta: float) -> float:
    """The rarer share of a binary confounder with this entropy, rounded down."""
    if not theta < 1:
        return 0.5 if theta >= 1 else math.nan
    low, high = 0.0, 0.5
    for _ in range(100):
        share = (low + high) / 2
        if bits(np.array([share, 1 - share])) < theta:
            low = share
        else:
            high = share
    return low


@dataclass(frozen=True)
class Claim:
    """That one subgroup's contrast is not its null value."""

    source: Source
    query: ReportQuery
    null: float

    @property
    def is_sampled(self) -> bool:
        """Whether it has confidence intervals."""
        return self.source.confidence(self.query) is not Confidence.NONE

    def bounds(self, side: Side, scenarios: list[Scenario]) -> list[float]:
        """One side's bound under each scenario."""
        return [side.of(bound) for bound in self.source.bounds(self.query, scenarios)]

    def limits(self, side: Side, scenarios: list[Scenario]) -> list[float]:
        """One side's confidence limit under each scenario."""
        return self.source.limits(self.query, side, scenarios)

    def _crossing(
        self, ends: Callable[..., list[float]], path: Callable[[float], Scenario], **search: float
    ) -> float:
        def distance(side: Side, step: float) -> float:
            return side.sign * (ends(side, [path(float(step))])[0] - self.null)

        # An interval only grows, so the side that faces the null at the start is the one to follow.
        facing = Side.LOWER if distance(Side.LOWER, 0) > 0 else Side.UPPER
        return float(jb.breakdown_of(lambda step: _Distance(distance(facing, step)), **search))

    def reached_along(
        self, path: Callable[[float], Scenario], most: float, accuracy: float
    ) -> Reached:
        """The least step, up to `most`, at which the scenario `path(step)` allows the null."""
        by_bounds = self._crossing(self.bounds, path, most=most, accuracy=accuracy)
        if self.source.confidence(self.query).is_resampled:
            accuracy = max(accuracy, ROUGH_ACCURACY)
        # The limits hold the bounds, so they reach the null no later. Each probe of them is dear.
        latest = by_bounds if 0 < by_bounds < most else most
        by_limits = self._crossing(self.limits, path, most=latest, accuracy=accuracy)
        # A search that has not met the null by `latest` answers infinity.
        if by_limits > by_bounds:
            by_limits = by_bounds
        return Reached(by_bounds, by_limits)

    def breakdown(self, assumption: str, further: Amounts) -> Reached:
        """The least theta that allows the null, or 0 if the least that the data allow does."""
        source = self.source
        if math.isinf(source.least_theta):
            return Reached(math.nan, math.nan)
        steps = self.reached_along(
            lambda step: source.scenario(source.first_theta + step, assumption, **further),
            source.ample_theta,
            BREAKDOWN_ACCURACY,
        )
        return Reached(*(source.first_theta + step if step > 0 else step for step in steps))

    @property
    def has_two_links(self) -> bool:
        """Whether the confounder's link to the outcome can be limited too."""
        return self.query.entry.of_means and "outcome_r2" in self.source.further

    def robustness_value(self) -> Reached:
        """The least share that allows the null, as `outcome_r2` and as `theta_like` it."""
        if not self.has_two_links:
            return Reached(math.nan, math.nan)
        thetas = self.reached_along(
            lambda theta: self.source.scenario(theta, outcome_r2=share_like(theta)),
            MOST_BITS,
            ROBUSTNESS_ACCURACY,
        )
        return Reached(*(math.inf if math.isinf(t) else float(share_like(t)) for t in thetas))
