"""From a specification to findings: each subgroup's source, its sensitivity and its sentences."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from jaxbounds.support import progress
from jaxbounds.workflow.data.policy import share_switched
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.findings import Effect, Findings, Group, Row, Section, Setup
from jaxbounds.workflow.report import consistency, notes
from jaxbounds.workflow.report.conclusion import Conclusion
from jaxbounds.workflow.report.rows import (
    all_rows,
    bounds_of,
    held_by_all,
    named_scenarios,
    rows_of,
    unconfounded_limits,
)
from jaxbounds.workflow.sensitivity import curves
from jaxbounds.workflow.sensitivity.breakdown import Claim
from jaxbounds.workflow.sensitivity.effects import effect_of
from jaxbounds.workflow.sources.choice import sources_of
from jaxbounds.workflow.sources.source import (
    Confidence,
    Diagnostics,
    Source,
    Sources,
)


def _setup(specification: Specification, sources: Sources) -> Setup:
    data, options = specification.data, specification.options
    roles = options.roles
    ate = specification.ate
    kind = sources.by_group[0].confidence(ate)
    plain = Setup(
        treatment=roles.treatment,
        outcome=roles.outcome,
        treated=ate.x,
        control=ate.control,
        event=[data.labels(roles.outcome)[level] for level in specification.contrast.event],
        theta=options.request.theta,
        by=list(roles.by),
        adjust=list(roles.adjust),
        confidence=kind.value,
        level=None if kind is Confidence.NONE else options.uncertainty.level,
        survey_weights=roles.survey_weights,
        cluster=roles.cluster,
        further=options.request.further,
        policy=roles.policy,
        gain_in_values=bool(roles.policy and not specification.lead.event),
    )
    return replace(plain, **sources.setup | specification.setup)


def _claims(source: Source, specification: Specification) -> dict[str, Claim]:
    contrasts = specification.contrasts.items()
    return {name: Claim(source, query, specification.null_of(name)) for name, query in contrasts}


def _effect(claim: Claim, label: str, specification: Specification) -> Effect:
    effect = effect_of(claim, specification.options)
    if (assigned := claim.query.assigned) is None:
        return effect
    rows = dict(specification.groups.members())[label]
    switched = share_switched(specification.data, specification.options.roles, rows, assigned)
    return replace(effect, switched=switched)


def _conclusion(claim: Claim, label: str, specification: Specification, setup: Setup) -> Conclusion:
    source = claim.source
    request = specification.options.request
    rows = {row.assumption: row for row in rows_of(source, label, claim.query, request)}
    effect = _effect(claim, label, specification)
    held = held_by_all(source, claim.query)
    effect = consistency.in_step(effect, rows, held)
    effect = consistency.gamma_in_step(effect, rows.get("odds"), request.gamma or math.inf, held)
    return Conclusion(
        effect=effect,
        rows=rows,
        unconfounded=unconfounded_limits(source, claim.query),
        refutations={
            name: source.refutation(scenario)
            for name, scenario in named_scenarios(source, request).items()
            if rows[name].status == "refuted"
        },
        doubt=source.doubt(claim.query, effect.worst_case),
        least_theta=source.least_theta,
        setup=setup,
        terms=source.terms,
        alone=list(specification.contrasts) == ["ate"],
    )


def _every_row(source: Source, label: str, specification: Specification) -> Callable[[], list[Row]]:
    """What gives every query's rows. Resampling for each arm waits until those are shown."""
    queries = specification.queries
    rows = functools.partial(all_rows, source, label, queries, specification.options.request)
    if any(source.confidence(query).is_resampled for query in queries):
        return rows
    # Fitted rows are large, so a report holds their results and not them.
    results = rows()
    return results.copy  # which can be pickled, as a lambda cannot


def _section(
    source: Source, label: str, diagnostics: Diagnostics, specification: Specification, setup: Setup
) -> Section:
    claims = _claims(source, specification)
    conclusions = {
        name: _conclusion(claim, label, specification, setup) for name, claim in claims.items()
    }
    answers = {name: conclusion.sentences() for name, conclusion in conclusions.items()}
    effects = {
        name: replace(conclusion.effect, conclusion=" ".join(answers[name]))
        for name, conclusion in conclusions.items()
    }
    ate = effects[specification.ate.name]
    group = Group(
        group=label,
        size=source.size,
        breakdown=ate.breakdown,
        breakdown_ci=ate.breakdown_ci,
        prevalence=ate.prevalence,
        conclusion=ate.conclusion,
        benchmarks=ate.benchmarks,
        curve=ate.curve,
        overlap=diagnostics.overlap,
        effects=list(effects.values()),
        instrument=diagnostics.instrument,
        balance=diagnostics.balance,
    )
    return Section(
        group=group,
        contrast_rows={name: conclusion.rows for name, conclusion in conclusions.items()},
        rows=_every_row(source, label, specification),
        answers=answers,
        cautions={name: conclusion.cautions() for name, conclusion in conclusions.items()},
        unconfounded={name: conclusion.unconfounded for name, conclusion in conclusions.items()},
        diagnostics=diagnostics.tables,
        least_theta=source.least_theta,
    )


def _notes_on_results(
    sections: list[Section], sources: Sources, specification: Specification, setup: Setup
) -> list[str]:
    source = sources.by_group[0]
    bounds = [
        row
        for each, label in zip(sources.by_group, specification.groups.labels, strict=True)
        for query in specification.queries
        for row in bounds_of(each, label, query, specification.options.request)
    ]
    leading = [section.effect(specification.lead.name) for section in sections]
    exact = [
        section.effect(name)
        for section in sections
        for name, query in specification.contrasts.items()
        if source.confidence(query) is Confidence.EXACT
    ]
    return [
        *notes.of_rows(bounds, setup, source.terms),
        *notes.of_exact_intervals(exact, setup.theta),
        *notes.of_benchmarks(leading),
        *notes.of_outcome_r2(specification, leading[0]),
    ]


def find(specification: Specification, reading_notes: list[str]) -> Findings:
    """Everything that the report will say."""
    with progress.stage("Solving"):
        sources = sources_of(specification)
        setup = _setup(specification, sources)
        said = [*reading_notes, *notes.of_weights(specification), *sources.notes]
        said += notes.of_setup(setup)
        sections = []
        for source, label in zip(sources.by_group, specification.groups.labels, strict=True):
            diagnostics = source.diagnostics()
            said += diagnostics.notes
            sections.append(_section(source, label, diagnostics, specification, setup))
        said += _notes_on_results(sections, sources, specification, setup)

    # Subgroups are drawn as a forest, which needs no curve.
    claims = {} if setup.by else _claims(source, specification)

    def put_off(draw: Any, name: str) -> Any:
        return functools.partial(draw, claims[name], sections[0].effect(name), setup)

    return Findings(
        setup=setup,
        terms=source.terms,
        sections=sections,
        notes=said,
        sweeps={name: put_off(curves.sweep, name) for name in claims},
        surfaces={
            n: put_off(curves.surface, n) for n, claim in claims.items() if claim.has_two_links
        },
        asked=specification.options.request.queries,
    )
