"""The search for a claim's breakdown points, on a source whose answers are known."""

import math

import pytest

from jaxbounds.workflow.sensitivity.breakdown import Claim
from jaxbounds.workflow.sources.source import Bound, Confidence, Scenario


class RootSource:
    """The lower bound is `effect` less the root of theta, and its limit is `margin` under that."""

    def __init__(self, effect, margin):
        self.effect = effect
        self.margin = margin
        self.resampled_at = []

    def confidence(self, query):
        return Confidence.BOOTSTRAP

    def bounds(self, query, scenarios):
        ends = (self.effect - math.sqrt(scenario.theta) for scenario in scenarios)
        return [Bound(lower, math.inf, 0, True, "converged") for lower in ends]

    def limits(self, query, side, scenarios):
        self.resampled_at += [scenario.theta for scenario in scenarios]
        return [side.of(bound) - self.margin for bound in self.bounds(query, scenarios)]


def reached(source):
    claim = Claim(source, query=None, null=0)
    return claim.reached_along(lambda theta: Scenario.of({"information": theta}), 1, 1e-7)


@pytest.mark.parametrize("margin", [0, 0.1, 0.5])
def test_limits_are_not_resampled_past_the_breakdown_point_of_the_bounds(margin):
    source = RootSource(0.4, margin)
    by_bounds, by_limits = reached(source)
    assert by_bounds == pytest.approx(0.16)
    assert by_limits == pytest.approx(max(0.4 - margin, 0) ** 2, rel=1e-3)
    assert max(source.resampled_at) <= by_bounds


def test_limits_can_reach_a_null_that_the_bounds_never_do():
    assert reached(RootSource(1.2, 0.5)) == pytest.approx((math.inf, 0.49), rel=1e-3)
