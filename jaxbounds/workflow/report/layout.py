"""What a reader sees, as paragraphs and tables."""

import itertools
import math
from collections.abc import Iterator

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.digits import Digits, at_most
from jaxbounds.workflow.findings import Effect, Findings, Group, Row, Setup
from jaxbounds.workflow.report.conclusion import percent
from jaxbounds.workflow.sources.instrument_notes import facts

# A paragraph, or a table whose first row is its header.
Block = str | list[list[str]]
SHOWN_THETAS = (0, 0.001, 0.003, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1)


def _answers(rows: list[Row], setup: Setup) -> list[list[Row]]:
    """Each answer's rows. Of a binary outcome's two probabilities, only the event's."""
    count = len({row.assumption for row in rows})
    binary = len({row.y for row in rows if row.query == "probability"}) == 2
    rows = [r for r in rows if not (binary and r.query == "probability" and r.y not in setup.event)]
    return [rows[first : first + count] for first in range(0, len(rows), count)]


def _intervals(answers: list[list[Row]], setup: Setup) -> Block:
    assumptions = [setup.title(row.assumption) for row in answers[0]]
    table = [["", "adjusted" if setup.adjust else "observed", *assumptions]]
    for rows in answers:
        digits = Digits.of(rows)
        bounds = (
            r.status if r.status == "refuted" else digits.interval(r.lower, r.upper) for r in rows
        )
        table.append([rows[0].title(setup), digits.number(rows[0].observed), *bounds])
        if setup.level is not None:
            limits = (digits.interval(r.ci_lower, r.ci_upper) for r in rows)
            table.append([f"  {100 * setup.level:g}% limits", "", *limits])
    return table


def _error(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2g}"


def _sensitivity(effect: Effect, setup: Setup, digits: Digits) -> Iterator[Block]:
    title, curve = QUERIES[effect.query].title, effect.curve
    names = list(map(setup.title, setup.assumptions))
    if setup.theta is None:
        yield [[f"{title} at theta", *names]] + [
            [
                f"{theta:.3g}",
                *(
                    digits.interval(curve[f"{a}_lower"][i], curve[f"{a}_upper"][i])
                    for a in setup.assumptions
                ),
            ]
            for i, theta in enumerate(curve["theta"])
            if theta in SHOWN_THETAS or i == 0
        ]
    points = {
        f"the {title}'s interval": effect.breakdown,
        "its confidence limits": effect.breakdown_ci,
    }
    yield [["Breakdown point (bits)", *names]] + [
        [name, *map(at_most, found.values())] for name, found in points.items() if found
    ]
    if not math.isnan(effect.robustness_value):
        both = [
            (
                "robustness value",
                percent(effect.robustness_value),
                percent(effect.robustness_value_ci),
                "",
                "",
            )
        ]
        both += [
            (
                f"times {b.name}",
                at_most(b.times, 2),
                at_most(b.times_ci, 2),
                f"{b.outcome_r2:.3g}",
                _error(b.outcome_r2_error),
            )
            for b in effect.benchmarks
            if not math.isnan(b.times) and b.multiple == effect.benchmarks[0].multiple
        ]
        header = ("To reach the null, on both links", "interval", "limits", "outcome_r2", "error")
        shown = [0, 1, *[2] * bool(setup.level), *[3, 4] * (len(both) > 1)]
        yield [[line[i] for i in shown] for line in (header, *both)]
    if effect.benchmarks:
        yield [["A confounder like", "assumption", "theta", "error", title]] + [
            [
                b.name,
                b.assumption,
                f"{b.theta:.3g}",
                _error(b.error),
                digits.interval(b.lower, b.upper),
            ]
            for b in effect.benchmarks
        ]
    yield effect.conclusion


def _overlap(group: Group, setup: Setup) -> Block:
    return [[f"Overlap in {setup.treatment}", "rows", "effective size", "propensities"]] + [
        [
            o.arm,
            f"{o.rows:,}",
            f"{o.effective_size:,.0f}",
            f"{o.least_propensity:.3g} to {o.greatest_propensity:.3g}",
        ]
        for o in group.overlap
    ]


def blocks(findings: Findings) -> Iterator[Block]:
    """The whole report, in reading order."""
    setup, groups = findings.setup, findings.groups
    about = [setup.headline(findings.lead)]
    about += [] if setup.theta is None else [f"theta = {setup.theta:.4g} bits"]
    about += [] if setup.outcome_r2 is None else [f"outcome_r2 = {setup.outcome_r2:.4g}"]
    about += [f"instrument {setup.instrument}"] * bool(setup.instrument)
    about += [f"leak = {setup.leak:.4g} bits"] if setup.leak else []
    unit = "total weight" if setup.level is None and not setup.survey_weights else "n"
    if setup.by:
        yield ", ".join(about)
    by_group = itertools.groupby(findings.rows, lambda row: row.group)
    for group, (_, rows) in zip(groups, by_group, strict=True):
        opening = [f"Subgroup {group.group}"] if setup.by else about
        yield ", ".join([*opening, f"{unit} = {group.size:,.10g}"])
        answers = _answers(list(rows), setup)
        if findings.lead == "mean_difference":
            answers.sort(key=lambda rows: rows[0].query != findings.lead)
        yield _intervals(answers, setup)
        if group.overlap:
            yield _overlap(group, setup)
        if group.instrument:
            scale = group.instrument.scale(findings.lead)
            own = next(rows for rows in answers if rows[0].query == scale)
            yield facts(group.instrument, setup, Digits.of(own), scale)
            if math.isinf(group.instrument.least_confounding):
                yield group.conclusion
                continue
        for effect in group.effects:
            own = next(rows for rows in answers if rows[0].query == effect.query)
            yield from _sensitivity(effect, setup, Digits.of(own))
    yield from (f"Note: {note}" for note in findings.notes)
