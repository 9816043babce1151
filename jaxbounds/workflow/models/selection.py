"""The default choice of models: linear ones, unless flexible ones are clearly better."""

from dataclasses import replace

import numpy as np

from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.models import calibration, checks, covariates, leftovers, linearity
from jaxbounds.workflow.models.fitting import Comparison, Doubt, Fit, fit
from jaxbounds.workflow.models.sample import Sample
from jaxbounds.workflow.options import Options

PENALTIES = (0.1, 0.5, 3, 30)  # to try on a column with few rows a level
CLEARLY = 2  # standard errors of the difference in cross-validated loss
# Past this many rows x features, splines take long and a booster has enough rows to beat them.
MOST_SPLINE_ENTRIES = 200_000


def chosen_fit(
    sample: Sample, options: Options, lead: ReportQuery, ends: tuple[float, float] | None
) -> Fit:
    """The models of one subgroup. A `--model` is always kept, and a doubt about it is recorded."""

    def fit_with(model: str) -> Fit:
        return fit(sample, options.with_model(model), lead.arms[0], ends)

    linear = fit(sample, options, lead.arms[0], ends)
    if linear.learners.outcome.kind != "linear":
        return linear
    if covariates.thin(sample, options.roles.adjust):
        for penalty in PENALTIES:
            linear = linear.or_better(fit(sample, options, lead.arms[0], ends, penalty))
    table = covariates.Features(sample, options.roles.adjust).matrix
    curved = linearity.is_curved(linear, table, lead, options.uncertainty.seed)
    if options.fitting.model is not None:
        return replace(linear, comparison=Comparison(Doubt.CURVED) if curved else None)

    failed = checks.failed(linear, lead) or any(checks.worse_than_constant(linear))
    if not (curved or options.roles.propensity):
        leftover = leftovers.strongest(linear, options.roles, lead)
        linear = replace(linear, leftover=leftover, is_searched=True)
        curved = leftover is not None and leftover.is_harmful
    if failed:
        flexible = fit_with("splines")
        if curved or checks.failed(linear.or_better(flexible), lead):
            flexible = flexible.or_better(fit_with("boosting"))
        best = linear.or_better(flexible)
    elif curved:
        flexible = fit_with("boosting")
        if table.size <= MOST_SPLINE_ENTRIES:
            flexible = flexible.or_better(fit_with("splines"))
        best = linear.or_better(flexible, CLEARLY)
    else:
        return linear

    stays_linear = all(learner.kind == "linear" for learner in best.learners)
    rival, name = (flexible, "flexible") if stays_linear else (linear, "linear")
    doubt = Doubt.FAILED if failed else Doubt.CURVED
    estimates = rival.doubly_robust(lead)[0], *best.doubly_robust(lead)
    comparison = Comparison(doubt, name, *estimates, is_close=not any(best.beats(rival, CLEARLY)))
    return replace(best, comparison=comparison)


def fits_of(specification: Specification, group: str, rows: np.ndarray) -> list[Fit]:
    """The checked models of one subgroup's rows, for each deal of the folds."""
    fits = []
    for repeat in range(specification.options.fitting.repeats):
        options = specification.options.for_repeat(repeat)
        sample = Sample.of(specification.data, rows, options, group)
        chosen = chosen_fit(sample, options, specification.difference, specification.outcome_range)
        chosen = calibration.checked(chosen, options.roles)
        # The notes are of the first deal alone.
        if repeat == 0 and (any(chosen.miscalibration) or not chosen.is_searched):
            leftover = leftovers.strongest(chosen, options.roles, specification.difference)
            chosen = replace(chosen, leftover=leftover)
        fits.append(chosen)
        if fits[0].fold is None:
            # Strata are not cross-fitted, so every deal would give the same.
            break
    return fits


def fits_beside(fits: list[Fit], specification: Specification) -> list[Fit]:
    """The checked models of another outcome, with the folds and propensities of these fits."""
    found = []
    for repeat, first in enumerate(fits):
        options = specification.options.for_repeat(repeat)
        if first.learners.treatment.kind == "own" and specification.outcome_range is None:
            # The user's model of a treatment suits this one too, as the outcome's may not.
            options = options.with_model((first.learners.treatment.estimator,) * 2)
        ends = specification.outcome_range
        own = chosen_fit(first.sample, options, specification.difference, ends)
        own = calibration.checked(own, options.roles)
        shared = replace(
            own,
            propensity=first.propensity,
            noisier=first.noisier,
            learners=own.learners._replace(treatment=first.learners.treatment),
            miscalibration=own.miscalibration._replace(treatment=0),
            leftover=None,
        )
        found.append(shared)
    return found
