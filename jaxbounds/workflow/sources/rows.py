"""Answer the queries from rows: with fitted models, a continuous outcome or a survey design."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from jaxbounds.support.catalogue import ASSUMPTIONS, QUERIES
from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.specification import Analysis, Specification
from jaxbounds.workflow.data.strata import tabulate
from jaxbounds.workflow.data.strengths import Strength
from jaxbounds.workflow.models import benchmarks, checks
from jaxbounds.workflow.models import notes as model_notes
from jaxbounds.workflow.models.fitting import Fit
from jaxbounds.workflow.models.sample import Sample
from jaxbounds.workflow.models.selection import chosen_fit
from jaxbounds.workflow.options import MODELS, Options
from jaxbounds.workflow.report import notes
from jaxbounds.workflow.sources import budget_grid, estimates
from jaxbounds.workflow.sources.source import Asked
from jaxbounds.workflow.sources.table import Tables


def _range_of(data: Dataset, options: Options) -> tuple[float, float] | None:
    """The range of a continuous outcome."""
    name = options.roles.outcome
    if name in data.levels:
        return None
    values = data.columns[name]
    low, high = options.request.outcome_range or (values.min().item(), values.max().item())
    if (outside := (values < low) | (values > high)).any():
        raise ValueError(
            f"column {name!r} has the value {values[outside][0]:.12g}, outside --outcome-range "
            f"{low:.12g},{high:.12g}; widen the range, or name the value with --missing"
        )
    return low, high


def fit_all(specification: Specification) -> tuple[list[Fit], list[list[Strength]]]:
    """Each subgroup's models, and its benchmarks' strengths."""
    data, options = specification.data, specification.options
    ends, lead = _range_of(data, options), specification.contrasts[options.request.contrasts[0]]
    everybody = [
        Sample.of(data, rows, options, label) for label, rows in specification.groups.members()
    ]
    fits = [chosen_fit(people, options, lead, ends) for people in everybody]
    return fits, [
        benchmarks.strengths(each, options, specification.contrasts.values()) for each in fits
    ]


def _ladders(
    one: Fit, strengths: list[Strength], posed: list[ReportQuery], options: Options, rows: int
) -> Iterator[tuple[budget_grid.BudgetGrid, Any]]:
    """One subgroup's, by query. Only a contrast has a curve, benchmarks and breakdown points."""
    request, tables = options.request, one.tables()
    marks = [m * getattr(s, a) for m in request.multiples for s in strengths for a in ASSUMPTIONS]
    for each in posed:
        contrast = QUERIES[each.name].contrast
        radius = functools.partial(budget_grid.radius, one, tables, each, options.uncertainty.level)
        found = budget_grid.climb(
            budget_grid.estimator(one, tables, each, options.uncertainty.level),
            budget_grid.budgets(request.theta, tables.shape[1], rows, contrast),
            request.null_of(each.name) if contrast else None,
            marks if contrast else [],
        )
        yield found, radius


def _estimated(specification: Specification) -> tuple[Analysis, list[Fit]]:
    data, options = specification.data, specification.options
    if "pns" in options.request.queries and len(data.levels[options.roles.treatment]) > 2:
        raise ValueError("with models or a survey design, --query pns needs two treatment levels")
    (fits, strengths), kind = (
        fit_all(specification),
        "none" if specification.confidence == "none" else "asymptotic",
    )
    posed = [single for each in specification.posed for single in each.singly()]
    size = sum(len(each.outcome) for each in fits)
    ladders = [
        list(_ladders(*pair, posed, options, size)) for pair in zip(fits, strengths, strict=True)
    ]
    asked = [
        Asked(
            each.name,
            each.labels,
            estimates.Estimates([a for a, _ in own], [b for _, b in own], kind),
        )
        for each, *own in zip(posed, *ladders, strict=True)
    ]
    said = notes.of_design(specification)
    for each in fits:
        said += model_notes.of_checks(each, options.roles, specification.contrast, posed)
    doubts = [
        {k: model_notes.of_doubt(f, p) for k, p in specification.contrasts.items()} for f in fits
    ]
    sizes = [data.weight[each.sample.rows].sum().item() for each in fits]
    return Analysis(asked, sizes, strengths, said, doubts=doubts), fits


def from_weighted_table(specification: Specification) -> Analysis:
    """The weighted table's bounds stay certified, and only their limits come from the rows."""
    found, data, roles = (
        _estimated(specification)[0],
        specification.data,
        specification.options.roles,
    )
    weight = data.weight * (data.columns[roles.survey_weights] if roles.survey_weights else 1)
    table = tabulate(replace(data, weight=weight), roles, specification.groups)
    posed = (single for each in specification.posed for single in each.singly())
    certified = (Tables.of(table, each, "none", specification.options) for each in posed)
    asked = [
        replace(each, subject=estimates.Designed(own, each.subject))
        for each, own in zip(found.asked, certified, strict=True)
    ]
    return replace(
        found, asked=asked, notes=notes.of_strata(table, specification.contrast) + found.notes
    )


def from_models(specification: Specification) -> Analysis:
    """Both the bounds and their limits are estimates."""
    (found, fits), options = _estimated(specification), specification.options
    ends = _range_of(specification.data, options)
    kinds = {learner.kind for each in fits for learner in each.learners}
    model = next(name for name in ("own", *reversed(MODELS)) if name in kinds)
    return replace(
        found,
        notes=model_notes.of_models(fits, options, ends) + found.notes,
        overlap=[checks.describe(each, options.roles) for each in fits],
        setup={"model": model, "certified": False, "outcome_range": ends and list(ends)},
    )
