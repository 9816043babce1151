"""A contrast on the field's own scale: how far the odds of treatment must move, and the E-value."""

import math
from collections.abc import Callable
from dataclasses import replace

from jaxbounds.support.catalogue import ASSUMPTIONS
from jaxbounds.support.sides import Side
from jaxbounds.workflow.sensitivity.breakdown import ROBUSTNESS_ACCURACY, Claim, Reached
from jaxbounds.workflow.sources.source import Scenario

MOST_GAMMA = 1e6  # that is tried
UNKNOWN = Reached(math.nan, math.nan)


def at_gamma(gamma: float) -> Scenario:
    """The scenario of a limit on the odds, and nothing else."""
    return Scenario.of({"odds": gamma})


def _is_served(claim: Claim) -> bool:
    served = ASSUMPTIONS["odds"].serves or ()
    return "odds" in claim.source.further and claim.query.entry.query in served


def breakdown_gamma(claim: Claim) -> Reached:
    """The least gamma that allows the null. It is infinite only if no confounder can."""
    if not _is_served(claim):
        return UNKNOWN
    most = math.log(MOST_GAMMA)
    steps = claim.reached_along(lambda step: at_gamma(math.exp(step)), most, ROBUSTNESS_ACCURACY)

    def gamma(step: float, ends: Callable[..., list[float]]) -> float:
        if not math.isinf(step):
            return math.exp(step)
        lower, upper = (ends(side, [Scenario()])[0] for side in Side)
        return MOST_GAMMA if lower <= claim.null <= upper else math.inf

    return Reached(gamma(steps.bounds, claim.bounds), gamma(steps.confidence, claim.limits))


def e_value(lower: float, upper: float) -> float:
    """VanderWeele and Ding's E-value of the risk ratio that is nearest to 1 in an interval."""
    if math.isnan(lower):
        return math.nan
    ratio = max(lower, 1 / upper if upper > 0 else math.inf, 1)
    return ratio + math.sqrt(ratio * (ratio - 1))


def e_values(claim: Claim) -> Reached:
    """Those of everybody's risk ratio with no confounding, and of its confidence interval."""
    query = claim.query
    if not (_is_served(claim) and query.event) or query.assigned is not None:
        return UNKNOWN
    ratio = Claim(claim.source, replace(query, name="risk_ratio"), 1.0)
    kinds = ratio.bounds, ratio.limits
    return Reached(*(e_value(*(ends(side, [at_gamma(1)])[0] for side in Side)) for ends in kinds))
