"""What a reader sees, in order: the answer, the tables, and the notes."""

import math
from collections.abc import Iterator

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.digits import nearest, odds_ratio
from jaxbounds.workflow.findings import Detail, Effect, Findings, Section, Table
from jaxbounds.workflow.report import tables

# Lines that belong together, or a table.
Block = list[str] | Table
MORE = "For more, give --details, or call with_details() on the report."


def _headline(findings: Findings) -> str:
    setup = findings.setup
    parts = [setup.headline(findings.contrasts[0])]
    if setup.theta is not None:
        parts.append(f"{setup.wording.budget} = {nearest(setup.theta)} bits")
    parts += [f"{name} = {nearest(amount)}" for name, amount in setup.by_argument.items()]
    return ", ".join([*parts, *findings.terms.given])


def _size(section: Section, findings: Findings) -> str:
    counts = findings.setup.level is not None or findings.setup.survey_weights
    return f"{'n' if counts else 'total weight'} = {section.group.size:,.10g}"


def _shown_contrasts(findings: Findings, details: bool) -> list[str]:
    """The leading one and those that were asked for. The ATE may be neither."""
    lead, *others = findings.contrasts
    return [lead, *(name for name in others if details or name in findings.asked)]


def _contrast(section: Section, query: str, findings: Findings, details: bool) -> Iterator[Block]:
    """One contrast's answer and its tables."""
    setup, terms = findings.setup, findings.terms
    effect = section.effect(query)
    digits = tables.digits_of(section, query)
    yield section.answers[query]
    yield tables.intervals(section, query, setup, terms)
    if math.isinf(section.least_theta):
        return
    if setup.is_over_gamma:
        yield tables.gamma_curve(effect, digits)
    elif setup.theta is None:
        yield tables.curve(effect, digits, setup, terms)
    if (details or "odds" in setup.further) and not math.isnan(effect.breakdown_gamma):
        yield tables.on_the_odds_scale(effect, setup)
    yield tables.breakdown(effect, setup, terms)
    if details:
        yield tables.rare_trait(effect)
    if details and not math.isnan(effect.robustness_value):
        yield tables.robustness(effect, setup)
    has_multiples = any(not math.isnan(each.times) for each in effect.benchmarks)
    if has_multiples:
        yield tables.multiples(effect, setup)
    if effect.benchmarks and details:
        yield tables.scores(effect, setup)
    asked_for_multiples = any(each.multiple != 1 for each in effect.benchmarks)
    if effect.benchmarks and (details or asked_for_multiples or not has_multiples):
        yield tables.like_benchmarks(effect, digits, setup)


def _section(section: Section, findings: Findings, details: bool) -> Iterator[Block]:
    for query in _shown_contrasts(findings, details):
        yield from _contrast(section, query, findings, details)
    wants_arms = details or any(not QUERIES[name].contrast for name in findings.asked)
    if wants_arms and any(not QUERIES[row.query].contrast for row in section.rows()):
        yield tables.arms(section, findings.setup, findings.terms)
    yield from (table for table in section.diagnostics if details or not table.is_detail)
    if details and section.group.balance:
        yield tables.balance(section)


def _odds_across(effects: list[Effect], findings: Findings) -> list[str]:
    """How far the odds must move, in the subgroups that settle a contrast with no confounding."""
    gammas = [effect.worst_gamma for effect in effects if 1 < effect.worst_gamma < math.inf]
    if not gammas:
        return []
    setup = findings.setup
    return [
        f"To overturn a subgroup's result, a {setup.wording.culprit} must change the odds of "
        f"{setup.odds_of} at least {odds_ratio(min(gammas))}-fold."
    ]


def _across_subgroups(findings: Findings, query: str) -> Iterator[Block]:
    """How many subgroups settle one contrast, any cautions, and a line for each."""
    setup = findings.setup
    effects = [section.effect(query) for section in findings.sections]
    if setup.theta is None and not setup.is_over_gamma:
        when = "with the least confounding that the data allow"
        settled = sum(effect.worst_case > 0 for effect in effects)
    else:
        scenario = "information"
        when = f"at {setup.wording.budget} = {nearest(setup.theta or 0)} bits"
        if setup.is_over_gamma:
            when, scenario = f"at gamma = {nearest(setup.further['odds'])}", "odds"
        rows = (section.rows_of(query)[scenario] for section in findings.sections)
        settled = sum(row.status != "refuted" and row.excludes(effects[0].null) for row in rows)
    judge = "bounds exclude" if setup.level is None else "confidence interval excludes"
    count = f"{settled} of {len(effects)} subgroups"
    yield [
        f"For the {QUERIES[query].title}, the {judge} {effects[0].null:g} in {count}, {when}.",
        *_odds_across(effects, findings),
        *(
            f"In {section.group.group}: {caution}"
            for section in findings.sections
            for caution in section.cautions[query]
        ),
    ]
    yield tables.subgroups(findings, query)


def _blocks(findings: Findings, details: bool) -> Iterator[Block]:
    if not findings.setup.by:
        (section,) = findings.sections
        yield [f"{_headline(findings)}, {_size(section, findings)}"]
        yield from _section(section, findings, details)
    else:
        yield [_headline(findings)]
        for query in _shown_contrasts(findings, details):
            yield from _across_subgroups(findings, query)
        for section in findings.sections if details else ():
            yield [f"Subgroup {section.group.group}, {_size(section, findings)}"]
            yield from _section(section, findings, details)
    yield [
        note if note.startswith("Warning: ") else f"Note: {note}"
        for note in findings.notes
        if details or not isinstance(note, Detail)
    ]


def blocks(findings: Findings, details: bool) -> list[Block]:
    """The whole report, in reading order."""
    return [block for block in _blocks(findings, details) if block]
