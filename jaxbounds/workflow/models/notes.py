"""Notes on the fitted models, and on how their confidence intervals were made."""

import numpy as np

from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.digits import nearest
from jaxbounds.workflow.findings import Detail, Overlap, Table
from jaxbounds.workflow.models.fitting import Fit
from jaxbounds.workflow.options import Options


def _plain(value: float) -> str:
    """A number that was once a float32 gets its own digits back."""
    with np.errstate(over="ignore"):
        narrow = np.float32(value)
    was_narrow = value % 1 and abs(float(narrow) - value) <= 1e-11 * abs(value)
    return f"{float(str(narrow)) if was_narrow else value:.12g}"


def of_models(fits: list[Fit], options: Options, ends: tuple[float, float] | None) -> list[str]:
    """What the estimates rest on, given one fit of each subgroup."""
    roles, fitting = options.roles, options.fitting
    first, second = (learner.name for learner in fits[0].learners)
    outcome_model = "" if first == second else f"{second} for "
    models = f"{first} for {roles.treatment!r} and {outcome_model}{roles.outcome!r}"
    folds = "" if fits[0].fold is None else f", cross-fitted in {fitting.folds} folds"
    notes: list[str] = [
        "These bounds are estimates from fitted models, and are not certified.",
        Detail(f"Models{folds}: {models}."),
        Detail(
            "Under information, a wrong outcome model only widens the bounds, and theta is the "
            "bits by which knowing the confounder would improve the treatment model's log-loss, so "
            "that model's own error counts against it. Under entropy they are approximate."
        ),
    ]
    if ends and (grids := [fit.grid for fit in fits if fit.grid]):
        origin = "" if options.request.outcome_range else ", as in the sample (see --outcome-range)"
        low, high = map(_plain, ends)
        worst = max(grids, key=lambda grid: grid.cost)
        notes += [
            f"The bounds rest on {roles.outcome!r} lying between {low} and {high}{origin}.",
            Detail(f"Its grid of {len(worst.points)} points adds about {worst.cost:.1%} in width."),
        ]
    return notes


def of_design(specification: Specification) -> list[str]:
    """What confidence intervals from rows are, and what they allow for."""
    roles = specification.options.roles
    kind = specification.confidence
    if kind == "none":
        return []
    notes: list[str] = []
    if kind != "exact":
        notes.append(f"--confidence {kind} is for plain tables; these intervals are asymptotic.")
    design = {"weights": roles.survey_weights, "clusters": roles.cluster}
    if parts := [f"the {part} in {column!r}" for part, column in design.items() if column]:
        allowed = " and ".join(parts)
        notes.append(Detail(f"The confidence intervals are asymptotic, and allow for {allowed}."))
    return notes


def overlap_table(overlap: list[Overlap], treatment: str) -> Table:
    """How well each arm's rows stand in for everybody."""
    lines = [
        [
            each.arm,
            f"{each.rows:,}",
            f"{each.effective_size:,.0f}",
            f"{nearest(each.least_propensity)} to {nearest(each.greatest_propensity)}",
        ]
        for each in overlap
    ]
    header = [treatment, "observations", "effective size", "propensities"]
    return Table(
        "Overlap: how well each arm stands in for everybody", [header, *lines], is_detail=True
    )
