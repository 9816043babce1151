"""How unlike the two arms are in each covariate, before and after weighting by the propensities."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.data.strata import arms_by_stratum, strata_of
from jaxbounds.workflow.findings import Balance

MOST_LEVELS = 20  # of a category; past that, only the least balanced is listed


class _Arms(NamedTuple):
    """`[arm, row]` each, for the treated and then the controls. An arm's weights sum to 1."""

    before: np.ndarray
    after: np.ndarray


def _standardised(gap: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """A difference over the root of the arms' mean variance."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.abs(gap) < 1e-12, 0, gap / np.sqrt(variances.mean(0)))


def _of_number(name: str, values: np.ndarray, arms: _Arms) -> Iterator[Balance]:
    blank = np.isnan(values)
    if not blank.all():
        # As the models have it, with the mean in each blank.
        values = np.where(blank, 0, values - values[~blank].mean())
        values = values / (np.abs(values).max() or 1)
        variances = arms.before @ values**2 - (arms.before @ values) ** 2
        gaps = (np.subtract(*(weights @ values)) for weights in arms)
        yield Balance(name, *(_standardised(gap, variances).item() for gap in gaps))
    if blank.any():
        yield from _of_number(f"{name} is blank", 1.0 * blank, arms)


def _of_category(name: str, codes: np.ndarray, labels: list[str], arms: _Arms) -> list[Balance]:
    before, after = (
        np.array([np.bincount(codes, weight, len(labels)) for weight in weights])
        for weights in arms
    )
    gaps = (
        _standardised(np.subtract(*shares), before * (1 - before)) for shares in (before, after)
    )
    levels = [
        Balance(f"{name} = {label}", float(first), float(second))
        for label, first, second, share in zip(labels, *gaps, before.sum(0), strict=True)
        if share > 0
    ]
    if len(levels) > MOST_LEVELS:
        worst = max(levels, key=lambda level: abs(level.after))
        return [Balance(f"{worst.covariate} (worst of {len(levels)})", worst.before, worst.after)]
    # Of two levels, each is the other turned over.
    return levels[1:] if len(levels) == 2 else levels


def balance_of(
    specification: Specification, rows: np.ndarray, propensity: np.ndarray
) -> list[Balance]:
    """Each covariate's balance among these rows, which have `propensity[row, x]`.

    The arms are weighted to stand for everybody, or for the treated if an ATT or a PN leads.
    """
    data = specification.data
    roles = specification.options.roles
    if not roles.adjust:
        return []
    compared = specification.contrast.treated, specification.contrast.control
    x = data.columns[roles.treatment][rows]
    before = np.equal.outer(compared, x) * data.survey_weight(roles.survey_weights)[rows]
    after = before * specification.lead.share_asked(propensity) / propensity[np.arange(len(x)), x]
    if not after.any(1).all():
        return []
    arms = _Arms(*(weights / weights.sum(1, keepdims=True) for weights in (before, after)))
    found: list[Balance] = []
    for name in roles.adjust:
        values = data.columns[name][rows]
        if name in data.levels:
            found += _of_category(name, values, data.labels(name), arms)
        else:
            found += _of_number(name, values, arms)
    return found


def balance_in_strata(specification: Specification, rows: np.ndarray) -> list[Balance]:
    """The same, when each row's propensities are its stratum's shares."""
    data = specification.data
    roles = specification.options.roles
    stratum = strata_of(data, rows, roles.adjust)
    masses = arms_by_stratum(data, rows, roles)
    return balance_of(specification, rows, (masses / masses.sum(1, keepdims=True))[stratum])
