"""Rows that repeat more than independent people would."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxbounds.workflow.data.counts import combine, ranks
from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.options import Roles

REPEATED_SHARE = 0.1  # of the rows, under which repeats hardly move an error
CLEAR_COUNT = 20  # of the rows that must show a pattern of repeats


def _kinds(data: Dataset, rows: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """`[row]`: a number that equal rows share."""
    kind, count = np.zeros(len(rows), int), 1
    for name in names:
        if count < len(rows):
            kind, count = combine([kind, ranks(data.columns[name][rows])], len(rows))
    return kind


def _are_stacked(copies: np.ndarray) -> bool:
    """Whether one number of `copies[distinct row]` is commoner than sampling allows.

    Independent rows give a mixture of Poisson counts, in which the frequencies f satisfy
    k f[k]^2 <= (k + 1) f[k - 1] f[k + 1].
    """
    f = np.append(np.bincount(copies), 0)
    k = np.arange(2, len(f) - 1)
    most = np.sqrt((k + 1) / k * (f[k - 1] + 1) * (f[k + 1] + 1))
    return bool((f[k] > 3 * most + CLEAR_COUNT).any())


def _twins_agree(covariates: np.ndarray, results: np.ndarray) -> bool:
    """Whether rows with equal covariates all but always have equal results, as others do not."""
    order = np.argsort(covariates, kind="stable")
    is_twin = np.diff(covariates[order]) == 0
    disagreeing = np.count_nonzero(is_twin & (np.diff(results[order]) != 0))
    by_chance = is_twin.sum() * (1 - np.sum((np.bincount(results) / len(results)) ** 2))
    is_clear = by_chance > CLEAR_COUNT and covariates.max() > CLEAR_COUNT
    return bool(is_clear and disagreeing < by_chance / 20)


def warnings_of(data: Dataset, roles: Roles) -> Iterator[str]:
    """A warning, if the rows of a dataset that keeps them all repeat."""
    # A row that counts several people is meant to repeat, and so is one within its cluster.
    rows = np.unique(data.position, return_index=True)[1]
    rows = rows[data.known(roles.outcome)[rows]]
    covariates, results = (*roles.by, *roles.adjust), (roles.treatment, roles.outcome)
    kind = _kinds(data, rows, (*results, *covariates))
    if roles.cluster:
        pairs, _ = combine([kind, data.columns[roles.cluster][rows]], len(rows))
        first = np.unique(pairs, return_index=True)[1]
        rows, kind = rows[first], kind[first]
    copies = np.bincount(kind)
    if (repeats := len(rows) - len(copies)) < REPEATED_SHARE * len(rows):
        return
    # With few outcomes, a balanced design has many equal counts too.
    is_stacked = roles.outcome not in data.levels and _are_stacked(copies)
    if is_stacked or _twins_agree(_kinds(data, rows, covariates), _kinds(data, rows, results)):
        yield (
            f"Warning: {repeats:,} of the {len(rows):,} rows repeat another, which chance does not "
            "explain. If they are the same people, as in stacked imputations or after a join, the "
            "confidence intervals are too narrow; name each person's identifier with --cluster."
        )
