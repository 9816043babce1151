"""The source that is fitted rows: for models, a continuous outcome or a survey design."""

import functools
from dataclasses import replace

import numpy as np

from jaxbounds.host.rows import Ends
from jaxbounds.support import progress
from jaxbounds.support.catalogue import (
    ASSUMPTIONS,
    FURTHER,
    OF_THETA,
    amounts_of,
    are_alone,
    made,
    strongest_of_theta,
)
from jaxbounds.support.sides import Side
from jaxbounds.workflow.data import policy
from jaxbounds.workflow.data.balance import balance_of
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.data.strata import tabulate
from jaxbounds.workflow.models import check_notes, checks, notes
from jaxbounds.workflow.models.benchmarks import median_strengths
from jaxbounds.workflow.models.fitting import Fit
from jaxbounds.workflow.models.selection import fits_of
from jaxbounds.workflow.options import MODELS
from jaxbounds.workflow.sources import few_events, table_notes
from jaxbounds.workflow.sources.budget_grid import Estimates, estimates_of, rising_budgets
from jaxbounds.workflow.sources.estimator import BOUNDS, LIMITS, OUTWARD, Estimator, median_of
from jaxbounds.workflow.sources.source import (
    Bound,
    Confidence,
    Diagnostics,
    Scenario,
    Source,
    Sources,
)
from jaxbounds.workflow.sources.table import TableMethod, TableSource


class RowSource(Source):
    """One subgroup's rows. With a survey's `weighted` table, the bounds stay certified."""

    def __init__(
        self, fits: list[Fit], specification: Specification, weighted: TableSource | None = None
    ) -> None:
        options = specification.options
        self.fit = fits[0]  # which the checks and the notes are of
        size = specification.data.weight[self.fit.sample.rows].sum().item()
        strengths = median_strengths(fits, options, specification.contrasts.values())
        super().__init__(size, self.fit.propensity.shape[1], strengths)
        self.specification = specification
        self.weighted = weighted
        self.level = options.uncertainty.level
        arms = specification.difference.arms
        request = options.request
        reported = [
            request.theta or 0,
            *request.alone.values(),
            1,
        ]  # 1 is a gamma of no confounding
        self.estimators = [Estimator(fit, self.level, arms, reported) for fit in fits]
        self._estimates: dict[tuple[ReportQuery, Scenario], Estimates] = {}
        self._tables: dict[ReportQuery, TableSource | None] = {}

    def confidence(self, query: ReportQuery) -> Confidence:
        """One kind for every query, if there are confidence intervals at all."""
        return Confidence.NONE if self.specification.confidence == "none" else Confidence.ASYMPTOTIC

    def doubt(self, query: ReportQuery, breakdown: float) -> str | None:
        """The first check of the models that this contrast fails."""
        return check_notes.of_doubt(self.fit, query, self.specification, breakdown)

    def diagnostics(self) -> Diagnostics:
        """The checks that the models failed, and the overlap and balance of the arms."""
        specification = self.specification
        roles = specification.options.roles
        said = list(check_notes.of_checks(self.fit, specification))
        if (rule := self.estimators[0].rule(specification.lead)) is not None:
            masses = self.fit.sample.weight[:, None] * self.fit.propensity
            said += policy.of_rare_assignments(rule, masses)
        if self.confidence(specification.lead) is not Confidence.NONE:
            said += few_events.notes_of(self.fit, specification)
        balance = balance_of(specification, self.fit.sample.rows, self.fit.propensity)
        if self.weighted is not None:
            return Diagnostics(said, balance=balance)
        overlap = checks.describe(self.fit, roles)
        tables = [notes.overlap_table(overlap, roles.treatment)]
        return Diagnostics(said, tables, overlap, balance=balance)

    def _under_thetas(self, query: ReportQuery, joint: Scenario, thetas: list[float]) -> list[Ends]:
        with progress.stage(f"Estimating the {query.name} at each theta"):
            by_deal = [
                each.under_thetas(query, thetas, **joint.amounts) for each in self.estimators
            ]
        found = [
            {name: median_of([ends[name] for ends in deals], self.level) for name in deals[0]}
            for deals in zip(*by_deal, strict=True)
        ]
        if not joint.amounts:
            return found
        # However large theta grows, the joint assumptions still hold.
        widest = {"none": self._ends(query, joint, slice(4))}
        return [ends | widest for ends in found]

    def _estimates_of(self, query: ReportQuery, joint: Scenario) -> Estimates:
        """The query's estimates. Only a contrast has a curve, benchmarks and breakdown points."""
        if (query, joint) not in self._estimates:
            request = self.specification.options.request
            budgets = []
            null = None
            marks = []
            if query.entry.contrast:
                budgets = rising_budgets(self.ample_theta, len(self.specification.data.weight))
                null = self.specification.null_of(query.name)
                scores = [getattr(each, name) for each in self.strengths for name in OF_THETA]
                marks = np.outer(request.multiples, scores).ravel().tolist()
            estimate = functools.partial(self._under_thetas, query, joint)
            self._estimates[query, joint] = estimates_of(
                estimate, request.theta or 0.0, budgets, self.ample_theta, null, marks
            )
        return self._estimates[query, joint]

    def _under_further(
        self, query: ReportQuery, name: str, theta: float | None, amount: float
    ) -> np.ndarray:
        """The ends that one further assumption gives by itself."""
        own = amounts_of(theta) | {name: amount}

        def find(_: list[Scenario]) -> list[np.ndarray]:
            deals = [each.under_further(query, name, own) for each in self.estimators]
            return [median_of(deals, self.level)]

        return self._remembered((query, name), [Scenario.of(own)], find)[0]

    def _ends(self, query: ReportQuery, scenario: Scenario, pair: slice) -> np.ndarray:
        """The `BOUNDS` or the `LIMITS` under one scenario."""
        amounts = self.amounts_of(scenario)
        outward = OUTWARD[pair]

        def by_itself(name: str, theta: float | None, amount: float) -> np.ndarray:
            return outward * self._under_further(query, name, theta, amount)[pair]

        # Either way, noise could draw a further assumption's ends inside those of no confounding.
        if are_alone(amounts):
            each = (
                np.maximum(
                    by_itself(name, None, amount), by_itself(name, None, ASSUMPTIONS[name].least)
                )
                for name, amount in amounts.items()
            )
            return outward * functools.reduce(np.minimum, each)
        # One that can stand alone is a search beside theta, so it is estimated on the grid too.
        joint = {name: amounts[name] for name in made(amounts) if ASSUMPTIONS[name].alone}
        found = self._estimates_of(query, Scenario.of(joint))
        assumption = strongest_of_theta(amounts)

        def at(theta: float) -> np.ndarray:
            return outward * [found.at(theta, assumption, end) for end in range(4)[pair]]

        theta = amounts[assumption]
        outer = at(theta)
        # With no budget there is nothing left to narrow.
        for name in made((amounts.keys() - joint.keys()) & set(FURTHER)) if theta else ():
            outer = np.clip(by_itself(name, theta, amounts[name]), at(0), outer)
        return outward * outer

    def _bounds(self, query: ReportQuery, scenarios: list[Scenario]) -> list[Bound]:
        if self.weighted is not None:
            return self.weighted.bounds(query, scenarios)
        ends = [self._ends(query, scenario, BOUNDS).tolist() for scenario in scenarios]
        return [self._as_bound(lower, upper) for lower, upper in ends]

    def _as_bound(self, lower: float, upper: float) -> Bound:
        """An estimate has no gap unless it failed a check, and is not known to be sharp."""
        if np.isnan(lower):
            return Bound(lower, upper, np.nan, False, "undefined")
        if any(each.has_failed for each in self.estimators):
            return Bound(lower, upper, upper - lower, False, "unconverged")
        return Bound(lower, upper, np.nan, False, "estimated")

    def _table_like(self, query: ReportQuery) -> TableSource | None:
        if query not in self._tables:
            rule = self.estimators[0].rule(query)
            uncertainty = self.specification.options.uncertainty
            self._tables[query] = few_events.table_like(self.fit, query, rule, uncertainty)
        return self._tables[query]

    def _limits(self, query: ReportQuery, side: Side, scenarios: list[Scenario]) -> list[float]:
        limits = [self._ends(query, scenario, LIMITS)[side] for scenario in scenarios]
        # They hold the bounds, whatever the interpolation.
        bounds = [side.of(bound) for bound in self.bounds(query, scenarios)]
        inward = side.sign * np.array([limits, bounds])
        least = inward.min(0)
        if (table := self._table_like(query)) is not None:
            of_table = side.sign * np.array(table.limits(query, side, scenarios))
            least = np.where(of_table < least, of_table, least)
        return (side.sign * least).tolist()


def fits_by_group(specification: Specification) -> list[list[Fit]]:
    """Each subgroup's models, for each deal of the folds."""
    treatments = specification.data.levels[specification.options.roles.treatment]
    if "pns" in specification.contrasts and len(treatments) > 2:
        raise ValueError("with models or a survey design, --query pns needs two treatment levels")
    return [fits_of(specification, *group) for group in specification.groups.members()]


def _weighted_table_sources(specification: Specification, by_group: list[list[Fit]]) -> Sources:
    """A survey's weighted table for each subgroup, with confidence limits from its rows."""
    data = specification.data
    roles = specification.options.roles
    weight = data.survey_weight(roles.survey_weights)
    table = tabulate(replace(data, weight=weight), roles, specification.groups)
    method = TableMethod.of(specification, table)
    method = replace(method, asked=Confidence.NONE, means_implied=False)
    rules = specification.rules(table.shape[1])
    sources: list[Source] = [
        RowSource(fits, specification, TableSource(part, method, [], rule))
        for fits, part, rule in zip(by_group, table, rules, strict=True)
    ]
    said = table_notes.of_strata(table, specification.contrast) + notes.of_design(specification)
    return Sources(sources, said)


def _model_sources(specification: Specification, by_group: list[list[Fit]]) -> Sources:
    """Fitted models for each subgroup. Both the bounds and their limits are estimates."""
    ends = specification.outcome_range
    kinds = {learner.kind for fits in by_group for fit in fits for learner in fit.learners}
    setup = {
        "model": next(name for name in ("own", *reversed(MODELS)) if name in kinds),
        "certified": False,
        "outcome_range": ends and list(ends),
        "repeats": len(by_group[0]),
    }
    said = notes.of_models([fits[0] for fits in by_group], specification.options, ends)
    said += notes.of_design(specification)
    return Sources([RowSource(fits, specification) for fits in by_group], said, setup)


def needs_models(specification: Specification) -> bool:
    """Whether no table of the rows, even a weighted one, can give the bounds."""
    options = specification.options
    is_continuous = specification.outcome_range is not None
    return bool(is_continuous or options.roles.propensity or not options.uses_strata)


def row_sources(specification: Specification, by_group: list[list[Fit]]) -> Sources:
    """A source for each subgroup's fits."""
    sources = _model_sources if needs_models(specification) else _weighted_table_sources
    return sources(specification, by_group)
