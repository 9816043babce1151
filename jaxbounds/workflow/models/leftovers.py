"""What each covariate still tells about the treatment, once the treatment's model has had its say.

If it tells nothing, the residuals of rows that share its value are unrelated. The statistic is
under "Checks of a fit" in docs/internals/mathematics.md.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxbounds.workflow.data.counts import ranks
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.strengths import bits
from jaxbounds.workflow.models.fitting import Fit, Leftover, View
from jaxbounds.workflow.options import Roles

MOST_ROWS = 200_000  # which show far less than `LEAST_SHARE`
BANDS = 10  # of a number's ranks
FALSE_ALARMS = 0.01  # the chance of one, over all the covariates
LEAST_SHARE = 0.002  # of the treatment's entropy; less is not reported
# A real model is never quite right. What is left is harmless if it is under this share of the
# treatment's entropy, and would move the estimate by under so many standard errors.
HARMLESS_SHARE = 0.03
HARMLESS_SHIFT = 0.5
# The standard score at which the clusters' treatments and outcomes clearly move together.
LINKED = 2.5


class _Residuals(NamedTuple):
    """`[row]` each, for one arm. The numbers include the rows' weights."""

    took: np.ndarray
    of_treatment: np.ndarray
    variance: np.ndarray  # of the treatment, by its model
    of_outcome: np.ndarray

    def among(self, rows: np.ndarray) -> "_Residuals":
        """Those of some rows."""
        return _Residuals(*(part[rows] for part in self))


def _is_shared(group: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`[row]`: whether its group has several values of `other`."""
    example = np.zeros(group.max() + 1, other.dtype)
    example[group] = other
    return np.bincount(group, other != example[group])[group] > 0


def _told(residuals: _Residuals, group: np.ndarray, unit: np.ndarray) -> tuple[float, float]:
    """The nats that the groups tell in all, and their p-value, from pairs of different units."""
    from scipy import sparse, special

    scaled = residuals.of_treatment / np.sqrt(np.bincount(group, residuals.variance))[group]
    sums = sparse.coo_array((scaled, (ranks(unit), ranks(group)))).tocsr()
    gram = sums.T @ sums if sums.shape[1] < sums.shape[0] else sums @ sums.T
    own = (sums**2).sum(1)
    all_pairs = np.sum(gram.data**2)
    total = np.sum(sums.sum(0) ** 2) - own.sum()
    variance = 2 * (all_pairs - own @ own)
    if not (total > 0 and variance > 0):
        return 0, 1
    # Few groups give a skewed total, so it is matched to a chi-square (Satterthwaite).
    freedom = own.sum() ** 2 / all_pairs
    return total / 2, special.chdtrc(freedom, freedom + total * math.sqrt(2 * freedom / variance))


def _links(residuals: _Residuals, group: np.ndarray) -> np.ndarray:
    """`[group]`: how far one row's residual of the treatment goes with another's of the outcome."""
    first, second = residuals.of_treatment, residuals.of_outcome
    pairs = np.bincount(group, first) * np.bincount(group, second)
    return (pairs - np.bincount(group, first * second)) / np.maximum(np.bincount(group) - 1, 1)


def _is_linked_to_outcome(residuals: _Residuals, group: np.ndarray) -> bool:
    """Whether groups with more of the treatment clearly have another outcome."""
    links = _links(residuals, group)
    return bool(abs(links.sum()) > LINKED * np.linalg.norm(links))


class _Test(NamedTuple):
    """What one way of grouping one covariate tells."""

    column: str
    view: View
    bits: float
    chance: float  # of so much, if it told nothing
    shift: float  # about how far the estimate would move, if it were made within the groups


def _of_column(fit: Fit, name: str, residuals: _Residuals) -> Iterator[_Test]:
    """A test for each way of grouping one covariate."""
    sample = fit.sample
    place = np.arange(len(residuals.took))
    unit = place if sample.cluster is None else sample.cluster[:MOST_ROWS]
    value = ranks(sample.column(name)[:MOST_ROWS])
    is_number = name not in sample.data.levels

    def tested(view: View, group: np.ndarray, unit: np.ndarray, rows: np.ndarray) -> _Test:
        own = residuals.among(rows)
        nats, chance = _told(own, group[rows], unit[rows])
        told = nats / math.log(2) / sample.weight[:MOST_ROWS].sum()
        shift = _links(own, group[rows]).sum() / residuals.variance.sum()
        return _Test(name, view, told, chance, shift)

    if is_number and value.max() >= BANDS:
        band = (np.cumsum(np.bincount(value)) - 1)[value] * BANDS // len(value)
        if (shared := _is_shared(band, unit)).any():
            yield tested(View.BANDS, band, unit, shared)
    if (shared := _is_shared(value, unit)).any():
        yield tested(View.VALUES, value, unit, shared)
    # Folds keep a cluster whole, so no model has seen a value that one cluster has to itself.
    inside = ~shared
    if not (inside & _is_shared(value, residuals.took)).any():
        # Whole clusters were treated, so there is nobody to compare inside them.
        return
    # A measurement of each cluster, such as its size, is not meant to tell them apart.
    if not is_number or _is_linked_to_outcome(residuals.among(inside), value[inside]):
        yield tested(View.INSIDE_CLUSTERS, value, place, inside)


def _residuals(fit: Fit, contrast: ReportQuery, arm: int) -> _Residuals:
    x = fit.sample.x[:MOST_ROWS]
    weight = fit.sample.weight[:MOST_ROWS]
    chance = fit.propensity[:MOST_ROWS, arm]
    return _Residuals(
        took=x == arm,
        of_treatment=weight * ((x == arm) - chance),
        variance=weight * chance * (1 - chance),
        of_outcome=weight * fit.residuals(contrast)[:MOST_ROWS],
    )


def is_linked_to_treatment(fit: Fit, name: str, contrast: ReportQuery) -> bool:
    """Whether a category clearly tells about the treatment, with no model at all."""
    shares = np.bincount(fit.sample.x, fit.sample.weight) / fit.sample.weight.sum()
    constant = replace(fit, propensity=np.broadcast_to(shares, fit.propensity.shape))
    tests = _of_column(fit, name, _residuals(constant, contrast, contrast.arms[0]))
    return any(test.chance < FALSE_ALARMS for test in tests)


def strongest(fit: Fit, roles: Roles, contrast: ReportQuery) -> Leftover | None:
    """Of the covariates that clearly tell something about either arm, the most harmful."""
    if fit.fold is None and not fit.learners.treatment.given:
        return None
    # Of two levels, each is the other's complement.
    arms = contrast.arms if fit.propensity.shape[1] > 2 else contrast.arms[:1]
    tests = [
        test
        for residuals in (_residuals(fit, contrast, arm) for arm in arms)
        for name in sorted(roles.adjust)
        for test in _of_column(fit, name, residuals)
    ]
    entropy = bits(np.bincount(fit.sample.x, fit.sample.weight))
    clear = [
        test
        for test in tests
        if test.chance * len(tests) < FALSE_ALARMS and test.bits > LEAST_SHARE * entropy
    ]
    # A smooth pattern shows in a number's values too, and is better mended as a curve.
    smooth = {test.column: test.bits for test in clear if test.view is View.BANDS}

    def judged(test: _Test) -> Leftover:
        _, error = fit.doubly_robust(contrast)
        is_harmful = (
            test.bits > HARMLESS_SHARE * entropy or abs(test.shift) > HARMLESS_SHIFT * error
        )
        view = View.BANDS if test.bits < 2 * smooth.get(test.column, 0) else test.view
        return Leftover(test.column, view, test.bits, bool(is_harmful))

    return max(map(judged, clear), key=lambda each: (each.is_harmful, each.bits), default=None)
