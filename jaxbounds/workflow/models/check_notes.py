"""What a report says of the checks that a fit failed."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.slips import copies
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.digits import nearest
from jaxbounds.workflow.findings import Detail
from jaxbounds.workflow.models import checks, covariates, leftovers, user_estimators
from jaxbounds.workflow.models.fitting import SMALL_CELL, Fit, Leftover, View
from jaxbounds.workflow.options import Options, Roles

# A leftover of this share of the breakdown point can move an effect halfway to its null.
MATTERING_SHARE = 1 / 4


def _wrong_propensity(fit: Fit, roles: Roles, treated: int) -> str:
    """How a column of propensities fails, or nothing if it does not."""
    if not (roles.propensity and fit.miscalibration.treatment):
        return ""
    sample = fit.sample
    pair = fit.propensity[:, treated], sample.x == treated
    mean, share = np.average(pair, 1, sample.weight)
    label = sample.data.labels(roles.treatment)[treated]
    return (
        f"{roles.propensity!r} is not the chance of {roles.treatment} = {label}. Its mean is "
        f"{nearest(mean)} and the share treated {nearest(share)}, and rescaling it would save "
        f"{nearest(fit.miscalibration.treatment, 2)} bits a row. Correct it, or omit --propensity"
    )


def _of_calibration(fit: Fit, roles: Roles, treated: int) -> Iterator[str]:
    """Which models failed the check of their calibration."""
    if wrong := _wrong_propensity(fit, roles, treated):
        yield fit.sample.warning(wrong)
    for name, saved, learner in zip(
        (roles.treatment, roles.outcome), fit.miscalibration, fit.learners, strict=True
    ):
        if saved and not learner.given:
            yield (
                f"The model of {name!r} was not calibrated{fit.sample.where}, so its predictions "
                f"were recalibrated, which saved {nearest(saved, 2)} bits a row."
            )


def _adjusting_in_full(fit: Fit, name: str) -> str:
    """The option that compares people only within a column's levels."""
    can_group = fit.propensity.shape[1] == 2 and fit.sample.group is None
    return f"--within {name}" if can_group else "--model strata"


def _remedy(fit: Fit, leftover: Leftover, options: Options) -> str:
    """What would let the treatment's model use a covariate."""
    name = leftover.column
    in_full = f"Give {_adjusting_in_full(fit, name)}"
    if leftover.view is View.INSIDE_CLUSTERS:
        return f"Each of its values lies in one cluster, so no fold learns it. {in_full}"
    if options.roles.propensity:
        return "Omit --propensity, or fit it with that column"
    if leftover.view is View.VALUES and name not in fit.sample.data.levels:
        return (
            f"It acts as a category, which the model has not used. Give --categorical {name}, or "
            "--cluster if rows that share a value are one person or unit"
        )
    if options.fitting.model is not None:
        return "Omit --model, or give one that can use it"
    return in_full if name in fit.sample.data.levels else "Try --cut on it"


def _left_over(fit: Fit, leftover: Leftover, options: Options) -> str:
    """What a covariate still tells, and the remedy."""
    return (
        f"{leftover.column!r} still tells {nearest(leftover.bits, 2)} bits about "
        f"{options.roles.treatment!r} that the model missed. {_remedy(fit, leftover, options)}"
    )


def of_doubt(
    fit: Fit, query: ReportQuery, specification: Specification, breakdown: float
) -> str | None:
    """Why a contrast's estimate cannot be trusted, or `None` if it passes the checks."""
    roles = specification.options.roles
    if wrong := _wrong_propensity(fit, roles, specification.contrast.treated):
        return wrong
    check, size = checks.failed(fit, query) or ("", 0)
    failure = {
        "carried": f"{checks.FEW_ROWS} rows make {size:.0%} of its variance",
        "unmatched": f"{size:.0%} of people have almost nobody like them in the other arm",
        "clusters": "one arm is a single cluster",
    }.get(check)
    leftover = fit.leftover
    if not (leftover and leftover.is_harmful and leftover.bits >= MATTERING_SHARE * breakdown):
        return failure
    return ", and ".join(filter(None, [failure, _left_over(fit, leftover, specification.options)]))


def _of_comparison(fit: Fit, roles: Roles) -> Iterator[str]:
    """What was done about a doubt on the linear models, and whether the choice matters."""
    if (found := fit.comparison) is None:
        return
    opening = f"linear models {found.doubt.value}{fit.sample.where}"
    if found.rival is None:
        yield f"Warning: the {opening}, so they may be biased; omit --model."
        return
    yield (
        f"The {opening}, so they were compared with more flexible ones by cross-validated loss. "
        f"Chosen: {fit.learners.treatment.name} for {roles.treatment!r}, and "
        f"{fit.learners.outcome.name} for {roles.outcome!r}."
    )
    if abs(found.rival_estimate - found.estimate) > found.error:
        # A rival that predicts clearly worse casts no doubt.
        subject = "Warning: the models" if found.is_close else "The models"
        yield (
            f"{subject} disagree by more than the standard error{fit.sample.where}. With "
            f"no hidden confounding, the chosen ones give {found.estimate:.3g} (standard error "
            f"{found.error:.2g}) and the {found.rival} ones {found.rival_estimate:.3g}."
        )


def _of_thin_categories(fit: Fit, specification: Specification) -> Iterator[str]:
    """Which categories are only partly adjusted for. That is a warning if it leaves a bias."""
    sample = fit.sample
    names = () if fit.fold is None else specification.options.roles.adjust
    for name, levels in covariates.thin(sample, names).items():
        note = (
            f"{name!r} has {levels:,} levels in {len(sample.x):,} rows{sample.where}. That is too "
            "few rows a level to learn each one, so it is only partly adjusted for: the effect "
            "may differ from a fixed-effects regression's, and what is left counts against theta."
        )
        if fit.learners.treatment.pools:
            note += " Its penalty was chosen by cross-validation."
        if leftovers.is_linked_to_treatment(fit, name, specification.difference):
            note = f"Warning: {note} {_adjusting_in_full(fit, name)} adjusts in full."
        yield note


def _of_small_strata(fit: Fit) -> Iterator[str]:
    if fit.is_pooled:
        yield (
            f"Many strata{fit.sample.where} have under {SMALL_CELL} rows in an arm. Their outcomes "
            "are pooled, so the intervals are cautious. For matched sets, --within is narrower."
        )


def _of_leftover(fit: Fit, specification: Specification) -> Iterator[str]:
    """What a covariate still tells about the treatment."""
    roles = specification.options.roles
    sample = fit.sample
    if fit.leftover and fit.leftover.is_harmful:
        yield sample.warning(_left_over(fit, fit.leftover, specification.options))
    elif fit.leftover:
        yield Detail(
            f"{fit.leftover.column!r} tells {nearest(fit.leftover.bits, 2)} bits about "
            f"{roles.treatment!r}{sample.where} that the model missed. That counts against theta, "
            "but hardly moves the estimate."
        )


def _of_overlap(fit: Fit, specification: Specification) -> Iterator[str]:
    """Poor overlap matters only to a query that hides the arm's outcome for those people."""
    contrast = specification.contrast
    sample = fit.sample
    labels = sample.data.labels(specification.options.roles.treatment)
    for arm in (contrast.treated, contrast.control):
        share, limit = checks.unmatched(fit, arm)
        if share >= checks.UNMATCHED:
            att = replace(specification.contrasts["ate"], name="att")
            is_spared = specification.options.offers_att and not checks.failed(fit, att)
            spared = " The ATT is not affected (--query att)." if is_spared else ""
            yield (
                f"Poor overlap{sample.where}: {share:.0%} of people have under a {limit:.2g} "
                f"chance of {labels[arm]!r}, so the ATE rests on extrapolating to them.{spared}"
            )
    for each in specification.queries:
        if (
            QUERIES[each.name].contrast
            and QUERIES[each.name].of_means
            and (share := checks.carried(fit, each)) > 0.5
        ):
            yield (
                f"A few rows carry the {QUERIES[each.name].title}{sample.where}: "
                f"{checks.FEW_ROWS} of them make {share:.0%} of its variance, so its confidence "
                "interval may be too narrow."
            )


def _of_losses(fit: Fit, roles: Roles) -> Iterator[str]:
    """Which models predict too well, or worse than a constant."""
    sample = fit.sample
    # A single covariate that does so has been named already.
    if checks.fixes_the_outcome(fit) and not any(copies.warnings_of(sample.data, roles)):
        yield sample.warning(
            f"the covariates together all but fix {roles.outcome!r}. If it was worked out from "
            "them, leave out of --adjust any that were measured after treatment"
        )
    worse = [] if fit.fold is None else checks.worse_than_constant(fit)
    for name in itertools.compress((roles.treatment, roles.outcome), worse):
        yield (
            f"The model of {name!r} predicts worse than a constant{sample.where}: the "
            "covariates say little about it, or the model overfits."
        )


def _of_clusters(fit: Fit, specification: Specification) -> Iterator[str]:
    """Whether the clusters are too few, or a user's estimator splits them."""
    sample = fit.sample
    if sample.cluster is None:
        return
    labels = sample.data.labels(specification.options.roles.treatment)
    for arm in (specification.contrast.treated, specification.contrast.control):
        if (count := checks.clusters(sample, arm)) < checks.FEW_IN_AN_ARM:
            yield (
                f"{labels[arm]!r} has only {count} of the clusters{sample.where}, so the "
                "confidence intervals rest on those being typical, and may be too narrow."
            )
    if (count := sample.cluster.max() + 1) < checks.FEW_CLUSTERS:
        yield f"With only {count} clusters{sample.where}, the intervals may be too narrow."
    folds = specification.options.fitting.folds
    trained = len(sample.x) * (folds - 1) // folds
    mine = [each.estimator for each in fit.learners if each.kind == "own"]
    for name in dict.fromkeys(
        name for each in mine for name in user_estimators.splitting_clusters(each, trained)
    ):
        yield (
            f"Warning: your {name} splits clusters when it holds out rows, so it may learn them "
            "by heart and bias the effect. Turn off any early stopping. An outermost search or "
            "stack is given the clusters if it has cv=GroupKFold()."
        )


def of_checks(fit: Fit, specification: Specification) -> Iterator[str]:
    """A note on each check that a fit did not pass."""
    roles = specification.options.roles
    yield from _of_comparison(fit, roles)
    yield from _of_calibration(fit, roles, specification.contrast.treated)
    yield from _of_leftover(fit, specification)
    yield from _of_thin_categories(fit, specification)
    yield from _of_small_strata(fit)
    yield from _of_overlap(fit, specification)
    yield from _of_losses(fit, roles)
    yield from _of_clusters(fit, specification)
