"""The tables of a report, each under a heading that explains it."""

import itertools
import math

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.digits import (
    Digits,
    at_least,
    at_most,
    multiple,
    nearest,
    odds_ratio,
    percent,
)
from jaxbounds.workflow.findings import Effect, Findings, Row, Section, Setup, Table, Terms

SHOWN_THETAS = (0, 0.001, 0.003, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1)
RARE = 0.05  # under which a share reads better as "1 in 40"


def digits_of(section: Section, query: str) -> Digits:
    """The digits of all that is said of one contrast."""
    rows = section.rows_of(query).values()
    return Digits.of_contrast(rows, section.unconfounded[query], section.effect(query).null)


def _bounds(row: Row, digits: Digits) -> str:
    return row.status if row.status == "refuted" else digits.interval(row.lower, row.upper)


def _confidence(row: Row, digits: Digits) -> str:
    return "none" if math.isnan(row.ci_lower) else digits.interval(row.ci_lower, row.ci_upper)


def _table(title: str, setup: Setup, first: str, lines: list[list[str]]) -> Table:
    """A table of bounds, and of confidence intervals if there are any."""
    lines = [[first, "bounds", setup.confidence_title], *lines]
    return Table(title, [line[:2] for line in lines] if setup.level is None else lines)


def _title(effect: Effect) -> str:
    return QUERIES[effect.query].title


def intervals(section: Section, query: str, setup: Setup, terms: Terms) -> Table:
    """One contrast under each scenario, from the strongest assumption to the weakest."""
    rows = section.rows_of(query)
    digits = digits_of(section, query)
    unconfounded = (
        digits.number(rows["none"].observed),
        digits.interval(*section.unconfounded[query]),
    )
    lines = [[setup.wording.unconfounded, *unconfounded]]
    for name, row in reversed(rows.items()):
        lines.append([terms.title(name), _bounds(row, digits), _confidence(row, digits)])
    title = f"The {QUERIES[query].title} under each assumption"
    return _table(title, setup, "", lines)


def arms(section: Section, setup: Setup, terms: Terms) -> Table:
    """Each arm's own outcome. Of a binary outcome's two probabilities, only the event's."""
    rows = [row for row in section.rows() if not QUERIES[row.query].contrast]
    if len({row.y for row in rows if row.query == "probability"}) == 2:
        rows = [row for row in rows if row.query != "probability" or row.y in setup.event]
    scenarios = dict.fromkeys(terms.title(row.assumption) for row in rows)
    lines = [["", "unconfounded", *scenarios]]
    for _, group in itertools.groupby(rows, lambda row: row.key):
        own = list(group)
        digits = Digits.of(own)
        bounds = (_bounds(row, digits) for row in own)
        lines.append([own[0].title(setup), digits.number(own[0].observed), *bounds])
        if setup.level is not None:
            confidence = (_confidence(row, digits) for row in own)
            lines.append([f"  {setup.confidence_title}", "", *confidence])
    return Table("The outcome if everybody took one arm", lines)


def curve(effect: Effect, digits: Digits, setup: Setup, terms: Terms) -> Table:
    """The bounds at a few budgets."""
    budget = setup.wording.budget
    lines = [[f"{budget} (bits)", *map(terms.title, terms.assumptions)]]
    for i, theta in enumerate(effect.curve["theta"]):
        if i == 0 or theta in SHOWN_THETAS:
            bounds = (
                digits.interval(effect.curve[f"{name}_lower"][i], effect.curve[f"{name}_upper"][i])
                for name in terms.assumptions
            )
            lines.append([nearest(theta), *bounds])
    return Table(f"The {_title(effect)}'s bounds as {budget} grows", lines)


def gamma_curve(effect: Effect, digits: Digits) -> Table:
    """The bounds at a few limits on the odds."""
    curve = effect.gamma_curve or {}
    points = zip(curve["gamma"], curve["odds_lower"], curve["odds_upper"], strict=True)
    lines = [[nearest(gamma), digits.interval(lower, upper)] for gamma, lower, upper in points]
    return Table(f"The {_title(effect)}'s bounds as gamma grows", [["gamma", "bounds"], *lines])


def on_the_odds_scale(effect: Effect, setup: Setup) -> Table:
    """The breakdown point in gamma, and for an event the E-value."""
    lines = [["gamma", odds_ratio(effect.breakdown_gamma), odds_ratio(effect.breakdown_gamma_ci)]]
    if not math.isnan(effect.e_value):
        lines.append(["E-value", odds_ratio(effect.e_value), odds_ratio(effect.e_value_ci)])
    return _table("Breakdown point on the scale of odds", setup, "", lines)


def breakdown(effect: Effect, setup: Setup, terms: Terms) -> Table:
    """The breakdown points."""
    by_interval = effect.breakdown_ci or effect.breakdown
    lines = [
        [terms.title(name), at_most(point), at_most(by_interval[name])]
        for name, point in effect.breakdown.items()
    ]
    title = f"Breakdown point: the {setup.wording.budget} (bits) under which the {_title(effect)}"
    return _table(f"{title} cannot be {effect.null:g}", setup, "", lines)


def rare_trait(effect: Effect) -> list[str]:
    """The breakdown point under entropy, as the share of people who have a binary trait."""
    share = effect.prevalence
    if not 0 < share < 0.5:
        return []
    people = f"1 in {at_least(1 / share, 2)}" if share < RARE else f"{percent(share)} of"
    return [f"A binary trait found in under {people} people cannot overturn the result."]


def robustness(effect: Effect, setup: Setup) -> Table:
    """The robustness value."""
    line = ["share", percent(effect.robustness_value), percent(effect.robustness_value_ci)]
    title = "Robustness value: the strength on both links under which the result stands"
    return _table(title, setup, "", [line])


def multiples(effect: Effect, setup: Setup) -> Table:
    """The multiples of each benchmark that would be needed."""
    by_column = {each.column: each for each in effect.benchmarks if not math.isnan(each.times)}
    lines = [
        [column, multiple(each.times * each.multiple), multiple(each.times_ci * each.multiple)]
        for column, each in by_column.items()
    ]
    title = "Multiples of a benchmark, on both links, under which the result stands"
    return _table(title, setup, "", lines)


def scores(effect: Effect, setup: Setup) -> Table:
    """Each benchmark's scores on the two links."""
    lines = [
        [
            each.name,
            *map(nearest, (each.theta, each.error, each.outcome_score, each.outcome_r2_error)),
        ]
        for each in effect.benchmarks
        if each.assumption == "information"
    ]
    header = ["", f"{setup.wording.budget} (bits)", "std. error", "outcome score", "std. error"]
    title = f"Each benchmark's strength, on {setup.shares_with} and on {setup.outcome}"
    return Table(title, [header, *lines])


def like_benchmarks(effect: Effect, digits: Digits, setup: Setup) -> Table:
    """The bounds under a confounder that is like each benchmark."""
    lines = [
        [each.name, each.assumption, nearest(each.theta), digits.interval(each.lower, each.upper)]
        for each in effect.benchmarks
    ]
    budget = setup.wording.budget
    title = f"The {_title(effect)} if {budget} were a benchmark's"
    return Table(title, [["", "assumption", f"{budget} (bits)", "bounds"], *lines])


def subgroups(findings: Findings, query: str) -> Table:
    """One line for each subgroup: its estimate, its bounds at theta, and its breakdown point."""
    setup, terms = findings.setup, findings.terms
    scenario = terms.baseline if setup.theta is None else "information"
    scenario = "odds" if setup.is_over_gamma else scenario
    lines = [["", "n", "unconfounded", "bounds", setup.confidence_title, "breakdown"]]
    for section in findings.sections:
        rows = section.rows_of(query)
        digits = digits_of(section, query)
        row = rows[scenario]
        effect = section.effect(query)
        size = f"{section.group.size:,.10g}"
        numbers = digits.number(row.observed), _bounds(row, digits), _confidence(row, digits)
        point = (
            odds_ratio(effect.worst_gamma) if setup.is_over_gamma else at_most(effect.worst_case)
        )
        lines.append([section.group.group, size, *numbers, point])
    if setup.level is None:
        lines = [[*line[:4], line[5]] for line in lines]
    title = f"The {QUERIES[query].title} by subgroup, under {terms.title(scenario)}"
    unit = "gamma" if setup.is_over_gamma else "bits"
    return Table(f"{title}, and its breakdown point in {unit}", lines)


def balance(section: Section) -> Table:
    """Each covariate's standardised difference between the arms."""
    lines = [
        [each.covariate, f"{each.before:z.3f}", f"{each.after:z.3f}"]
        for each in section.group.balance
    ]
    title = "Balance: standardised differences, before and after weighting"
    return Table(title, [["", "before", "after"], *lines])
