"""How strong observed columns are, as yardsticks for theta, from counts alone.

The information in a sample's own table is mostly sampling bias when there are many strata. So
each person's treatment is predicted from everybody else, with and without the columns.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.strata import strata_of
from jaxbounds.workflow.options import Roles

# How many people's worth of trust a coarser prediction gets.
_TRUSTS = (1, 2, 4, 8, 16, 64, 256, 4096, 1e18)
# Of a column that leaves no error at all. It is finite, so that zero times it is zero.
PERFECT_SCORE = 1e12


class Strength(NamedTuple):
    """A benchmark's scores: in bits on the treatment's side, and NaN where they are not known."""

    information: float
    error: float
    entropy: float
    outcome: Mapping[str, tuple[float, float]] = {}  # by contrast: `outcome_r2` and its error


def bits(law: np.ndarray) -> float:
    """The entropy of counts or probabilities of any shape."""
    shares = law[law > 0] / law.sum()
    return float(-(shares * np.log2(shares)).sum()) + 0.0


def _gains(
    people: np.ndarray, w: np.ndarray, z: np.ndarray, both: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Each row's leave-one-out gain in bits, from knowing `z` as well as the stratum `w`."""
    own = x[:, None] == np.arange(x.max() + 1)

    def loss(chances: np.ndarray) -> float:
        return -people @ np.log(chances[own])

    def refined(cell: np.ndarray, *priors: np.ndarray) -> np.ndarray:
        counts = np.zeros((cell.max() + 1, own.shape[1]))
        np.add.at(counts, (cell, x), people)
        others = counts[cell] - own
        size = others.sum(1, keepdims=True)
        return min(((others + t * p) / (size + t) for t in _TRUSTS for p in priors), key=loss)

    overall = refined(0 * x, np.full(own.shape, 1 / own.shape[1]))
    without = refined(w, overall)
    # Where strata are small, what `z` says across all of them is the better guide.
    shifted = without * refined(z, overall) / overall
    given = refined(both, without, shifted / shifted.sum(1, keepdims=True))
    return np.log2(given[own] / without[own])


def explained(
    squares: list[np.ndarray], weight: np.ndarray, error: Callable[[np.ndarray], float]
) -> tuple[float, float]:
    """The rise in squared error without a column, over that with it; and its standard error."""
    without, given = squares
    if not (left := np.average(given, weights=weight)):
        return (PERFECT_SCORE if without @ weight > 0 else 0), 0
    share = np.average(without, weights=weight) / left - 1
    return max(float(share), 0), error((without - (1 + share) * given) / left)


def _squared_errors(
    people: np.ndarray, y: np.ndarray, cells: list[np.ndarray], own: int
) -> list[np.ndarray]:
    """The squared errors of the last two of ever finer `cells`, leaving out `own` people."""
    means = [np.full(len(y), np.average(y, weights=people))]
    for cell in cells:
        size = np.bincount(cell, people)[cell] - own
        total = np.bincount(cell, people * y)[cell] - own * y
        tried = ((total + t * means[-1]) / (size + t) for t in (_TRUSTS if own else [0]))
        means.append(min(tried, key=lambda mean: people @ (y - mean) ** 2))
    return [(y - mean) ** 2 for mean in means[-2:]]


def in_strata(
    data: Dataset,
    roles: Roles,
    members: np.ndarray,
    columns: Sequence[str],
    posed: Iterable[ReportQuery] = (),
) -> Strength:
    """I(X; Z | W) and H(Z) among these rows, for Z the `columns` and W the other covariates."""
    rows = members[np.all([data.known(name)[members] for name in columns], axis=0)]
    if not len(rows):
        return Strength(np.nan, np.nan, np.nan)
    w = [name for name in roles.adjust if name not in columns]
    x = roles.treatment
    people = data.weight[rows]
    ys = data.columns[roles.outcome][rows]
    cells = [strata_of(data, rows, names) for names in ([x], [*w, x], [*w, *columns, x])]

    def error(values: np.ndarray) -> float:
        # No sample can tell a score under about 2 / n from zero.
        return max(np.sqrt(people @ values**2), 2) / people.sum() if data.are_counts else np.nan

    worths = {each.name: each.worth(len(data.levels[roles.outcome]))[ys] for each in posed}
    outcome = {
        name: explained(_squared_errors(people, y, cells, data.are_counts), people, error)
        for name, y in worths.items()
    }
    cell = cells[-1]
    people = np.bincount(cell, data.weight[rows])
    rows = rows[np.unique(cell, return_index=True)[1]]

    def entropy(*names: str) -> float:
        return bits(np.bincount(strata_of(data, rows, names), people))

    if not data.are_counts:
        shared = entropy(*w, x) + entropy(*w, *columns) - entropy(*w) - entropy(*w, x, *columns)
        return Strength(max(shared, 0), np.nan, entropy(*columns), outcome)
    gains = _gains(people, *(strata_of(data, rows, n) for n in (w, columns, [*w, *columns], [x])))
    gain = np.average(gains, weights=people)
    return Strength(
        max(gain, 0),
        error(gains - gain),
        entropy(*columns),
        outcome,
    )
