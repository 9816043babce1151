"""Notes on tables of counts: their strata, and how their confidence intervals were made."""

import numpy as np

from jaxbounds.workflow.data.contrast import Contrast
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.findings import Detail
from jaxbounds.workflow.sources.source import Confidence

SMALL_CELL = 30  # observations; more than `confidence_interval` warns at, as a note costs little
BOUNDS_BY_ARMS = Detail(
    "To save time, the mean difference gives each arm the whole budget. --query mean_difference "
    "shares it, which gives narrower bounds."
)
LIMITS_BY_ARMS = Detail(
    "To save time, the mean difference's confidence intervals give each arm the whole budget, "
    "which makes them a little wide."
)


def of_resampling(
    queries: list[ReportQuery], kind: Confidence, resamples: int, table: np.ndarray
) -> list[str]:
    """That these queries' confidence intervals are approximate."""
    subject = "Confidence intervals for " + ", ".join(dict.fromkeys(each.name for each in queries))
    if kind is Confidence.MELDED:
        method = f"are melded, from {resamples:,} draws"
        return [Detail(f"{subject} {method}. Their coverage is measured, and not guaranteed.")]
    notes: list[str] = [Detail(f"{subject} are from a bootstrap of {resamples:,} resamples.")]
    if table[table.any((2, 3))].min() < SMALL_CELL:
        notes.append(
            f"Some cells have under {SMALL_CELL} observations, so the bootstrap's intervals may be "
            "too narrow; try --confidence melded."
        )
    return notes


def of_strata(table: np.ndarray, contrast: Contrast) -> list[str]:
    """That some strata lack an arm, which widens an interval at any budget."""
    sizes = table.sum((2, 3))
    smaller_arm = table[:, :, [contrast.treated, contrast.control]].sum(3).min(2)
    lacking = (sizes > 0) & (smaller_arm == 0)
    if table.shape[1] == 1 or not lacking.any():
        return []
    return [
        f"{100 * sizes[lacking].sum() / sizes.sum():.3g}% of observations are in a stratum that "
        f"lacks the treated or the control level ({lacking.sum():,} of "
        f"{np.count_nonzero(sizes):,} strata), so the intervals are wide even at theta = 0. "
        "--model linear pools the strata."
    ]
