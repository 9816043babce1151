"""All the sensitivity of one contrast in one subgroup."""

import math

from jaxbounds.workflow.findings import Effect
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.sensitivity import odds
from jaxbounds.workflow.sensitivity.benchmarks import benchmarks_of
from jaxbounds.workflow.sensitivity.breakdown import Claim, prevalence
from jaxbounds.workflow.sensitivity.curves import curve_of, gamma_curve_of


def effect_of(claim: Claim, options: Options) -> Effect:
    """The breakdown points, benchmarks and curve, as yet with no conclusion."""
    further = options.request.beside_theta
    assumptions = claim.source.terms.assumptions
    points = {name: claim.breakdown(name, further) for name in assumptions}
    by_limits = {name: point.confidence for name, point in points.items()}
    robustness = claim.robustness_value()
    gamma = odds.breakdown_gamma(claim)
    e_values = odds.e_values(claim)

    def worst_case(assumption: str) -> float:
        """The breakdown point under theta alone."""
        if assumption not in assumptions:
            return math.nan
        point = claim.breakdown(assumption, {}) if further else points[assumption]
        return point.confidence if claim.is_sampled else point.bounds

    return Effect(
        query=claim.query.name,
        null=claim.null,
        breakdown={name: point.bounds for name, point in points.items()},
        breakdown_ci=by_limits if claim.is_sampled else None,
        prevalence=prevalence(worst_case("entropy")),
        conclusion="",
        benchmarks=benchmarks_of(claim, options),
        curve=curve_of(claim, further),
        robustness_value=robustness.bounds,
        robustness_value_ci=robustness.confidence,
        worst_case=worst_case("information"),
        breakdown_gamma=gamma.bounds,
        breakdown_gamma_ci=gamma.confidence,
        e_value=e_values.bounds,
        e_value_ci=e_values.confidence,
        gamma_curve=gamma_curve_of(claim, options.request.further.get("odds")),
    )
