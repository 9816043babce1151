"""What a report says of its instrument."""

import math
from decimal import ROUND_CEILING

import numpy as np

from jaxbounds.workflow.digits import Digits, at_most
from jaxbounds.workflow.findings import Instrument, Setup

WEAK = 10  # the F statistic of Staiger and Stock's rule of thumb


def facts(found: Instrument, setup: Setup, digits: Digits, query: str) -> list[list[str]]:
    """A small table. The Wald estimate is on the scale of `query`."""
    (low, high), effect = found.levels, "effect" if query == "ate" else "mean difference"
    least = at_most(found.least_confounding) if found.least_confounding < math.inf else "none fits"
    lines = [
        [f"The instrument, {setup.instrument}", "value"],
        [f"rise in the share treated, from {low} to {high}", Digits(3).number(found.strength)],
        [
            "F statistic, over all its levels",
            "-" if math.isnan(found.f_statistic) else f"{found.f_statistic:,.1f}",
        ],
        [f"Wald estimate: the compliers' {effect}", digits.number(found.wald)],
        ["least theta that the data allow (bits)", least],
    ]
    mending = ["least leak that the data allow (bits)", at_most(found.least_leak, 3, ROUND_CEILING)]
    return lines + [mending] * (found.least_leak > 0)


def refutation(found: Instrument, setup: Setup, beyond_chance: bool) -> str:
    """Why no model fits this sample, if none does at any theta."""
    beyond = f", by more than a leak of {setup.leak:g} bits explains" if setup.leak else ""
    causes = f"{setup.instrument} is confounded, or acts on {setup.outcome} directly"
    causes += ". Chance is ruled out" if beyond_chance else ", or the failure is chance"
    return (
        f"The instrument inequality fails in this sample{beyond}, so no theta fits: {causes}. "
        f"A --leak of {at_most(found.least_leak, 3, ROUND_CEILING)} bits would mend it."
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


def notes(table: np.ndarray, resamples: int) -> list[str]:
    """For `table[group, stratum, v, x, y]`. With no limits, `resamples` is 0."""
    wald = (
        "The Wald estimate is the effect among those whom the instrument moves, if it moves nobody "
        "the other way and has no leak. It need not lie within the bounds, which are for everybody."
    )
    said = [
        wald if table.shape[3] == 2 else "There is no Wald estimate: it needs two treatment levels."
    ]
    sizes = table.sum((3, 4))
    if table.shape[1] > 1 and resamples and sizes[sizes.any(2)].min() < 30:
        said.append(
            "Some strata have under 30 people at a level of the instrument. Chance then raises the "
            "least theta, and can break the instrument inequality; use fewer strata."
        )
    limits = (
        f"Limits with the instrument are from {resamples:,} draws. Their coverage is measured, and "
        "not guaranteed. They allow for a sample that refutes a budget by chance."
    )
    return said + [limits] * bool(resamples)
