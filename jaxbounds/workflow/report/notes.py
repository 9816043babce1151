"""Notes on the limits, the strata and the results."""

import numpy as np

from jaxbounds.support.catalogue import ASSUMPTIONS
from jaxbounds.workflow.data.contrast import Contrast
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.findings import Group, Row, Setup

BY_ARMS = (
    "To save time, the mean difference gives each arm the whole budget. --query mean_difference "
    "shares it, which is narrower and can take many minutes."
)


def _named(rows: list[Row], setup: Setup) -> str:
    titles = list(
        dict.fromkeys(r.title(setup) + (f" in {r.group}" if r.group else "") for r in rows)
    )
    return "; ".join(titles[:4]) + (f"; and {len(titles) - 4} more" if len(titles) > 4 else "")


def of_rows(rows: list[Row], setup: Setup) -> list[str]:
    """Where an assumption buys nothing, a query is undefined, or the solver stopped early."""
    notes = []
    widest = [
        row for row in rows if row.assumption == ("instrument" if setup.instrument else "none")
    ]
    for assumption in () if setup.theta is None else setup.assumptions:
        pairs = zip((row for row in rows if row.assumption == assumption), widest, strict=True)
        idle = [r for r, w in pairs if r.lower <= w.lower + 1e-9 and r.upper >= w.upper - 1e-9]
        if idle:
            what = "any query" if len(idle) == len(widest) else _named(idle, setup)
            notes.append(
                f"Theta is above the threshold: the {assumption} assumption buys "
                f"nothing for {what}."
            )
    if undefined := [row for row in rows if row.status == "undefined"]:
        notes.append(f"Undefined, because what it divides by is zero: {_named(undefined, setup)}.")
    if loose := [row for row in rows if row.status == "unconverged"]:
        notes.append(
            f"Valid, but up to {max(r.gap for r in loose):.1g} too wide: {_named(loose, setup)}."
        )
    return notes


def of_exact_limits(groups: list[Group], exact: set[str], theta: float | None) -> list[str]:
    """Where it is the `exact` queries' limits, and not their bounds, that leave a question open."""
    left_open = (
        effect.breakdown_ci[a] <= budget < effect.breakdown[a]
        for group in groups
        for effect in group.effects
        if effect.query in exact and effect.breakdown_ci
        for a in ASSUMPTIONS
        for budget in (0, theta or 0)
    )
    note = (
        "The exact limits are conservative. --confidence melded gives narrower ones, whose "
        "coverage is measured and not guaranteed."
    )
    return [note] if any(left_open) else []


def of_weights(specification: Specification) -> list[str]:
    """How `--weights` were taken, where that decides the limits."""
    name = specification.options.roles.weights
    if name is None or specification.options.uncertainty.confidence == "none":
        return []
    taken = f"{name!r} is taken to count people."
    if specification.confidence == "none":
        taken = (
            f"No confidence limits: {name!r} holds probabilities or survey weights, not whole "
            "counts, so the sample size is unknown."
        )
    return [f"{taken} For survey weights, give it as --survey-weights."]


def of_resampling(names: list[str], kind: str, resamples: int, table: np.ndarray) -> str:
    """That these queries' limits are approximate."""
    if kind == "melded":
        return (
            f"Limits for {', '.join(names)} are melded, from {resamples:,} draws. Their coverage "
            "is measured, and not guaranteed."
        )
    note = f"Limits for {', '.join(names)} are from a bootstrap of {resamples:,} resamples."
    advice = " Some cells have under 30 people, so they may be too narrow; try --confidence melded."
    return note + advice * bool(table[table.any((2, 3))].min() < 30)


def of_design(specification: Specification) -> list[str]:
    """What limits from rows are, and what they allow for."""
    roles, kind, notes = specification.options.roles, specification.confidence, []
    if kind not in ("exact", "none"):
        notes.append(f"--confidence {kind} is for plain tables; these limits are asymptotic.")
    design = {"weights": roles.survey_weights, "clusters": roles.cluster}
    if kind != "none" and (parts := [f"the {k} in {v!r}" for k, v in design.items() if v]):
        notes.append(f"The limits are estimates, which allow for {' and '.join(parts)}.")
    return notes


def of_strata(table: np.ndarray, contrast: Contrast) -> list[str]:
    """Strata that lack an arm widen an interval at any budget, which a reader must be told."""
    sizes = table.sum((2, 3))
    lacking = (sizes > 0) & (table[:, :, [contrast.treated, contrast.control]].sum(3).min(2) == 0)
    if table.shape[1] == 1 or not lacking.any():
        return []
    return [
        f"{100 * sizes[lacking].sum() / sizes.sum():.3g}% of people are in a stratum that lacks "
        f"the treated or the control level ({lacking.sum():,} of {np.count_nonzero(sizes):,} "
        "strata), so the intervals are wide even at theta = 0. --model linear pools the strata."
    ]


def of_benchmarks(groups: list[Group]) -> list[str]:
    """Which scores are noise."""
    marks = (each for group in groups for each in group.effects[0].benchmarks)
    if not (columns := dict.fromkeys(repr(each.column) for each in marks if each.is_noise)):
        return []
    return [
        f"A score of {', '.join(columns)} cannot be told from zero, so comparisons use that "
        "score's upper 95% limit."
    ]
