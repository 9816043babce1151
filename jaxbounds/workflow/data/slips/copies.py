"""A covariate that is the outcome in another form."""

from collections.abc import Iterator

import numpy as np

from jaxbounds.workflow.data.counts import ranks
from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.options import Roles

MOST_ROWS = 20_000  # from which a share of variance is taken
FEWEST_PEOPLE = 30  # under which chance can fix an outcome
ALL_BUT_FIXED = 0.99  # of the variance; a measurement before treatment seldom explains so much


def _explained(values: np.ndarray, y: np.ndarray, weight: np.ndarray, is_number: bool) -> float:
    """The share of `y`'s variance that a category's means explain, or a monotone curve's."""
    group = ranks(values)
    sizes = np.bincount(group, weight)
    means = np.bincount(group, weight * y) / sizes
    fits = [means]
    if is_number:
        from scipy.optimize import isotonic_regression

        fits = [isotonic_regression(means, weights=sizes, increasing=up).x for up in (True, False)]
    left = min(weight @ (y - fit[group]) ** 2 for fit in fits)
    if not is_number:
        # Each level's mean fits one person for nothing.
        left *= weight.sum() / max(weight.sum() - len(sizes), 1)
    return 1 - left / (weight @ (y - np.average(y, weights=weight)) ** 2)


def warnings_of(data: Dataset, roles: Roles) -> Iterator[str]:
    """A warning for each covariate that all but fixes the outcome."""
    rows = np.flatnonzero((data.weight > 0) & data.known(roles.outcome))
    rows = rows[:: len(rows) // MOST_ROWS + 1]
    for name in roles.adjust:
        known = rows[data.known(name)[rows]]
        values, weight = data.columns[name][known], data.weight[known]
        # In ranks, so that a few large outcomes do not decide it.
        y = ranks(data.columns[roles.outcome][known])
        people = weight.sum() if data.are_counts else len(known)
        # So many levels fit anything, and are refused later.
        is_identifier = name in data.levels and len(np.unique(values)) > people / 2
        if people < FEWEST_PEOPLE or is_identifier or not y.any():
            continue
        share = _explained(values, y, weight * people / weight.sum(), name not in data.levels)
        if share > ALL_BUT_FIXED:
            yield (
                f"Warning: {name!r} all but fixes {roles.outcome!r}, with over {ALL_BUT_FIXED:.0%} "
                "of its variance. If it is the outcome in another form, or was measured after "
                "treatment, it hides the effect; leave it out of --adjust."
            )
