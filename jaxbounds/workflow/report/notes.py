"""Notes on the results, whatever their source."""

import math

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.digits import at_least
from jaxbounds.workflow.findings import MOST_IN_A_TITLE, Detail, Effect, Row, Setup, Terms

MOST_NAMED = 4
SAME_END = 1e-9  # relative; within which two ends differ only by rounding


def _named(rows: list[Row], setup: Setup) -> str:
    """The first few of these rows' queries, with their subgroups."""
    every = (row.title(setup) + (f" in {row.group}" if row.group else "") for row in rows)
    titles = list(dict.fromkeys(every))
    if len(titles) > MOST_NAMED:
        titles[MOST_NAMED:] = [f"and {len(titles) - MOST_NAMED} more"]
    return "; ".join(titles)


def _idle(rows: list[Row], assumption: str, setup: Setup, terms: Terms) -> list[str]:
    """A note on the queries for which an assumption is no better than none."""
    widest = {row.key: row for row in rows if row.assumption == terms.baseline}
    idle = [
        row
        for row in rows
        if row.assumption == assumption
        and row.lower <= widest[row.key].lower + SAME_END * widest[row.key].unit
        and row.upper >= widest[row.key].upper - SAME_END * widest[row.key].unit
    ]
    if not idle:
        return []
    what = "any query" if len(idle) == len(widest) else _named(idle, setup)
    budget = setup.wording.budget.capitalize()
    note = f"{budget} is above the threshold: the {assumption} assumption buys nothing for {what}."
    return [note if any(QUERIES[row.query].contrast for row in idle) else Detail(note)]


def _unconverged(rows: list[Row], setup: Setup) -> str:
    """That these rows are wider than they need be, and by how much if that is known."""
    note = f"The bounds on {_named(rows, setup)} are valid, but wider than they need be"
    if all(row.gap < row.upper - row.lower for row in rows):
        return f"{note}. The excess is at most {at_least(max(row.gap for row in rows), 1)}."
    return f"{note}, perhaps by much."


def of_rows(rows: list[Row], setup: Setup, terms: Terms) -> list[str]:
    """Where an assumption buys nothing, a query is undefined, or the solver stopped early."""
    notes = [note for name in terms.assumptions for note in _idle(rows, name, setup, terms)]
    if undefined := [row for row in rows if row.status == "undefined"]:
        notes.append(f"Undefined, because what it divides by is zero: {_named(undefined, setup)}.")
    if loose := [row for row in rows if row.status == "unconverged"]:
        notes.append(_unconverged(loose, setup))
    return notes


def of_exact_intervals(effects: list[Effect], theta: float | None) -> list[str]:
    """A note if these effects' exact confidence intervals, and not their bounds, leave a doubt."""
    left_open = (
        by_interval <= budget < effect.breakdown[assumption]
        for effect in effects
        for assumption, by_interval in (effect.breakdown_ci or {}).items()
        for budget in (0, theta or 0)
    )
    note = (
        "The exact confidence intervals are conservative. --confidence melded gives narrower "
        "ones, whose coverage is measured and not guaranteed."
    )
    return [note] if any(left_open) else []


def of_weights(specification: Specification) -> list[str]:
    """How `--weights` were taken, where that decides the confidence intervals."""
    name = specification.options.roles.weights
    if name is None or specification.options.uncertainty.confidence == "none":
        return []
    taken = f"{name!r} is taken to count observations."
    if specification.confidence == "none":
        taken = (
            f"No confidence intervals: {name!r} holds probabilities or survey weights, not whole "
            "counts, so the sample size is unknown."
        )
    return [f"{taken} For survey weights, give it as --survey-weights."]


def of_benchmarks(effects: list[Effect]) -> list[str]:
    """Which of these effects' benchmarks have a score that is noise."""
    noisy = (each.column for effect in effects for each in effect.benchmarks if each.is_noise)
    if not (columns := ", ".join(map(repr, dict.fromkeys(noisy)))):
        return []
    return [f"A score of {columns} cannot be told from zero, so its upper 95% limit is used."]


def of_outcome_r2(specification: Specification, lead: Effect) -> list[str]:
    """The further assumption on which a limit on the outcome's side rests, where it needs one."""
    roles = specification.options.roles
    is_event = specification.lead.event or len(set(specification.lead.values or ())) == 2
    if is_event or math.isnan(lead.robustness_value):
        return []
    note = (
        f"outcome_r2 and the robustness value take the variance of {roles.outcome!r} that the "
        "confounder leaves unexplained to be no greater for everybody than within each arm."
    )
    return [Detail(note) if specification.options.request.outcome_r2 is None else note]


def of_setup(setup: Setup) -> list[str]:
    """What the title leaves out, and what a rule's result rests on."""
    notes: list[str] = []
    if len(setup.adjust) > MOST_IN_A_TITLE:
        notes.append(Detail(f"The covariates are {', '.join(setup.adjust)}."))
    if setup.repeats > 1:
        notes.append(
            f"Each estimate is the median of {setup.repeats} deals of the folds (--repeats), and "
            "its confidence interval includes their spread."
        )
    if setup.policy:
        notes.append(
            "The rule must not have been chosen on these rows, or its gain is overstated. Judge a "
            "learned rule on rows that were held out."
        )
    return notes
