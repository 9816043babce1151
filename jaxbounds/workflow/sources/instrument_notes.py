"""What a report says of its instrument."""

import math

import numpy as np

from jaxbounds.workflow.digits import at_least, at_most, nearest
from jaxbounds.workflow.findings import Detail, Instrument, Table

WEAK = 10  # the F statistic of Staiger and Stock's rule of thumb
SMALL_LEVEL = 30  # observations in a stratum, under which chance often breaks the inequality


def facts(found: Instrument, name: str, scale: str) -> Table:
    """The instrument's table. `scale` is the title of the contrast that Wald's estimate is like."""
    low, high = found.levels
    least = at_most(found.least_confounding) if found.least_confounding < math.inf else "none fits"
    f_statistic = "-" if math.isnan(found.f_statistic) else f"{found.f_statistic:,.1f}"
    lines = [
        ["", "value"],
        [f"rise in the share treated, from {low} to {high}", nearest(found.strength)],
        ["F statistic, over all its levels", f_statistic],
        [f"Wald estimate: the compliers' {scale}", nearest(found.wald)],
        ["least theta that the data allow (bits)", least],
    ]
    if found.least_leak > 0:
        lines.append(["least leak that the data allow (bits)", at_least(found.least_leak)])
    return Table(f"The strength of the instrument, {name}", lines)


def first_stage(found: Instrument, name: str, treatment: str) -> Table:
    """How far the instrument moves the treatment, which the LATE divides by."""
    low, high = found.levels
    lines = [
        ["", "value"],
        [f"rise in {treatment}, from {low} to {high}", nearest(found.strength)],
        ["F statistic", nearest(found.f_statistic)],
    ]
    return Table(f"The strength of the instrument, {name}", lines)


def of_weakness(found: Instrument, group: str) -> list[str]:
    """A note on an instrument that is weak for the LATE."""
    if not found.f_statistic < WEAK:
        return []
    return [
        f"The instrument is weak{group and f' in {group}'} (F = {found.f_statistic:.1f}, under "
        f"{WEAK}). The confidence intervals allow for that, and have no ends if it may move nobody."
    ]


def failed_inequality(
    name: str, outcome: str, leak: float, least_leak: float, beyond_chance: bool
) -> str:
    """Why no model fits the sample at any theta."""
    beyond = f", by more than a leak of {leak:g} bits explains" if leak else ""
    chance = ". Chance is ruled out" if beyond_chance else ", or the failure is chance"
    return (
        f"The instrument inequality fails in this sample{beyond}, so no theta fits: {name} is "
        f"confounded, or acts on {outcome} directly{chance}. A --leak of {at_least(least_leak)} "
        "bits would mend it."
    )


def refuted_theta(theta: float, least_theta: float, beyond_chance: bool) -> str:
    """That no model fits the sample at this theta."""
    chance = " Chance is ruled out." if beyond_chance else ""
    return (
        f"This sample refutes theta = {nearest(theta)}: it needs at least {at_most(least_theta)} "
        f"bits of confounding.{chance}"
    )


def of_strength(found: Instrument, fixed_by: list[str], group: str) -> list[str]:
    """A note on an instrument that is weak, or that these columns leave constant."""
    where = f" in {group}" if group else ""
    if fixed_by:
        return [
            f"Warning: the instrument is fixed by {' and '.join(map(repr, fixed_by))}{where}, so "
            "it compares nobody and narrows nothing."
        ]
    if found.f_statistic < WEAK:
        return [
            f"The instrument is weak{where} (F = {found.f_statistic:.1f}, under {WEAK}). The "
            "bounds stay valid, but the Wald estimate cannot be trusted."
        ]
    return []


def of_method(table: np.ndarray, resamples: int | None) -> list[str]:
    """Notes on `table[group, stratum, v, x, y]`, and on its confidence intervals if it has any."""
    wald = (
        "The Wald estimate is the effect among those whom the instrument moves, if it moves nobody "
        "the other way and has no leak. It need not lie within the bounds, which are for everybody."
    )
    if table.shape[3] > 2:
        wald = "There is no Wald estimate: it needs two treatment levels."
    notes: list[str] = [Detail(wald)]
    if resamples is None:
        return notes
    sizes = table.sum((3, 4))
    if table.shape[1] > 1 and sizes[sizes.any(2)].min() < SMALL_LEVEL:
        notes.append(
            f"Some strata have under {SMALL_LEVEL} observations at a level of the instrument. "
            "Chance then raises the least theta, and can break the instrument inequality; use "
            "fewer strata."
        )
    method = (
        f"Confidence intervals with the instrument are from {resamples:,} draws. Their coverage is "
        "measured, and not guaranteed. They allow for a sample that refutes a budget by chance."
    )
    return [*notes, Detail(method)]
