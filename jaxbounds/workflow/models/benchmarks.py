"""Benchmarks from models: how much columns improve the two models, out of fold."""

import functools
from collections.abc import Collection, Sequence

import numpy as np

from jaxbounds.workflow.data.counts import combine, ranks
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.strengths import Strength, bits, explained
from jaxbounds.workflow.models import calibration, covariates
from jaxbounds.workflow.models.cross_fitting import outcome_laws, propensities
from jaxbounds.workflow.models.fitting import Fit
from jaxbounds.workflow.models.learners import learners
from jaxbounds.workflow.options import Options


def strengths(fit: Fit, options: Options, query: Collection[ReportQuery] = ()) -> list[Strength]:
    """Each benchmark's scores: the loss without its columns, less the loss with them."""
    sample = fit.sample
    roles = options.roles
    rows, levels = fit.propensity.shape
    if not roles.benchmark:
        return []
    covariates.refuse_unusable(sample, roles)
    fold = sample.folds(options) if fit.fold is None else fit.fold
    outcomes = 0 if fit.grid else fit.prediction.shape[-1]
    learner, second = fit.learners
    if fit.fold is None:
        learner, second = learners(options.fitting.model, outcomes, rows, options.uncertainty.seed)

    def weight_with(needed: Sequence[str]) -> np.ndarray:
        known = [sample.data.known(name)[sample.rows] for name in needed]
        return sample.weight * np.all([np.ones(rows, bool), *known], axis=0)

    @functools.cache
    def predictions(
        names: frozenset[str], needed: tuple[str, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's chance of its own arm, and its outcome's law or mean there."""
        chances, laws = fit.propensity, fit.prediction
        features = covariates.Features(sample, names, set(roles.adjust) - names)
        weight = weight_with(needed)
        other = needed or names != set(roles.adjust) or fit.fold is None
        if other or roles.propensity:
            chances, _ = propensities(learner, features, weight, fold, levels)
            # Otherwise the benchmark would be credited with what recalibrating saved.
            if fit.miscalibration.treatment and not roles.propensity:
                chances = calibration.treatment_rescaling(sample, chances, weight)(chances)
        if other:
            laws = outcome_laws(second, features, fit.outcome, weight, fold, levels, outcomes)
            if fit.miscalibration.outcome:
                laws = calibration.rescaled_outcome(fit, laws, weight)
        return chances[np.arange(rows), sample.x], laws[np.arange(rows), sample.x]

    def squares(laws: np.ndarray, contrast: ReportQuery) -> np.ndarray:
        if not outcomes:
            return (fit.outcome - laws[:, 0]) ** 2
        worth = contrast.worth(outcomes)
        return (worth[fit.outcome] - laws @ worth) ** 2

    def strength(columns: tuple[str, ...]) -> Strength:
        needed = tuple(name for name in columns if not weight_with([name]).all())
        if not (weight := weight_with(needed)).any():
            return Strength(np.nan, np.nan, np.nan)
        adjusted = frozenset(roles.adjust)
        error = functools.partial(sample.error, weight=weight)
        without, given = (
            predictions(n, needed) for n in (adjusted - {*columns}, adjusted | {*columns})
        )
        gain = np.log2(given[0] / without[0])
        codes = [ranks(sample.column(name)) for name in columns]
        entropy = bits(np.bincount(combine(codes, rows)[0], weight))
        outcome = {
            each.name: explained(
                [squares(without[1], each), squares(given[1], each)], weight, error
            )
            for each in query
        }
        return Strength(max(np.average(gain, weights=weight), 0), error(gain), entropy, outcome)

    return [strength(columns) for columns in roles.benchmark]


def median_strengths(
    fits: list[Fit], options: Options, queries: Collection[ReportQuery]
) -> list[Strength]:
    """Each benchmark's median scores, over the deals of the folds."""

    def median(deals: tuple[Strength, ...]) -> Strength:
        on_treatment = np.median([deal[:3] for deal in deals], axis=0).tolist()
        outcome = {
            name: tuple(np.median([deal.outcome[name] for deal in deals], axis=0).tolist())
            for name in deals[0].outcome
        }
        return Strength._make([*on_treatment, outcome])

    by_deal = [strengths(fit, options.for_repeat(i), queries) for i, fit in enumerate(fits)]
    return [median(deals) for deals in zip(*by_deal, strict=True)]
