"""Covariates in the forms that models take, and those that no model can use."""

import functools
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbounds.workflow.data.counts import ranks
from jaxbounds.workflow.data.dataset import is_thin
from jaxbounds.workflow.models import groups
from jaxbounds.workflow.models.sample import Sample
from jaxbounds.workflow.options import MAX_LEVELS, Roles

KNOTS = 6
MAX_FEATURES = 2_000
MAX_ENTRIES = 200_000_000


def _with_blanks(values: np.ndarray) -> list[np.ndarray]:
    """Numbers with their mean in each blank, and where there are blanks, a mark of those."""
    if not (blank := np.isnan(values)).any():
        return [values]
    return [np.where(blank, 0 if blank.all() else np.nanmean(values), values), 1.0 * blank]


def thin(sample: Sample, names: Iterable[str]) -> dict[str, int]:
    """The categories with too few rows a level to learn each one, and their numbers of levels."""
    return {name: count for name in names if (count := sample.data.thin(name, sample.rows))}


def _matrix(sample: Sample, names: Iterable[str], scale: float = 1) -> np.ndarray:
    """`[row, feature]`, in order of name, without constant or repeated covariates.

    A thin category's columns are multiplied by `scale`, which sets their penalty.
    """
    kept: dict[int, tuple[np.ndarray, int]] = {}
    for name in sorted(names):
        parts = [sample.column(name)]
        width = 1
        if name in sample.data.levels:
            parts = [ranks(parts[0])]
            # Two levels need only one column.
            width = parts[0].max() + 1 if parts[0].max() > 1 else 1
        for values in _with_blanks(parts[0]):
            if np.ptp(values) > 0:
                values = (values - values.mean()) / values.std() if width == 1 else values
                kept.setdefault(hash(values.tobytes()), (values, width))
    rows = len(sample.x)
    features = sum(width for _, width in kept.values())
    if features > MAX_FEATURES or rows * features > MAX_ENTRIES:
        raise ValueError(
            f"the covariates make {features:,} columns of {rows:,} rows; the limits are "
            f"{MAX_FEATURES:,} columns and {MAX_ENTRIES:,} entries, so use fewer "
            "covariates or levels"
        )
    out = np.zeros((rows, features))
    first = 0
    for values, width in kept.values():
        out[np.arange(rows), first + (values if width > 1 else 0)] = (
            values if width == 1 else scale if is_thin(width, rows) else 1
        )
        first += width
    return out if sample.group is None else groups.conditioned(sample, out)


def _allowed(name: str, asked: Collection[str]) -> str:
    """A one-hot column's name. Marks that XGBoost or LightGBM refuse are written as in a URL."""
    return name if name in asked else re.sub(r'[][<{}",:]', lambda mark: f"%{ord(mark[0]):X}", name)


@dataclass(frozen=True)
class Features:
    """Some of the covariates. Each form is made when it is first needed."""

    sample: Sample
    names: Collection[str]
    withheld: Collection[str] = ()  # for a benchmark, which a model may still ask for by name

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        """Scaled numbers and one-hot categories."""
        return _matrix(self.sample, self.names)

    @functools.cached_property
    def curved(self) -> np.ndarray:
        """The matrix, with each number's square and splines in its rank, which no outlier bends."""
        from scipy.stats import rankdata
        from sklearn.preprocessing import SplineTransformer, scale

        numbers = self.matrix[:, [len(np.unique(column)) > 2 for column in self.matrix.T]]
        if not numbers.size or self.matrix.size + (KNOTS + 3) * numbers.size > MAX_ENTRIES:
            return self.matrix
        splines = SplineTransformer(KNOTS).fit_transform(rankdata(numbers, axis=0))
        return np.hstack([self.matrix, scale(numbers**2), splines])

    def scaled(self, scale: float) -> np.ndarray:
        """The matrix, with this scale for thin categories."""
        return self.matrix if scale == 1 else _matrix(self.sample, self.names, scale)

    def frame(self, asked: Collection[str]) -> Any:
        """A frame with the data's own numbers. A category is one-hot unless it is `asked` for."""
        import pandas as pd

        data = self.sample.data
        columns = dict[str, Any]()
        for name in sorted({*self.names, *self.withheld}):
            # The rows are in random order, so a neighbour's value says nothing.
            values = np.roll(self.sample.column(name), name in self.withheld)
            if name not in data.levels:
                columns |= zip((name, f"{name} is blank"), _with_blanks(values), strict=False)
            elif name in asked:
                columns[name] = pd.Categorical.from_codes(values, pd.Index(data.labels(name)))
            else:
                for code, label in enumerate(data.labels(name)):
                    columns[_allowed(f"{name}={label}", asked)] = 1.0 * (values == code)
        if self.sample.group is not None:
            numbers = {name: own for name, own in columns.items() if isinstance(own, np.ndarray)}
            for name, values in numbers.items():
                parts = groups.parts_of(self.sample, values).items()
                columns |= {f"{name} {ending}": part for ending, part in parts}
            columns["group log odds"] = groups.log_odds(self.sample)
        return pd.DataFrame(columns)


def _decides(values: np.ndarray, x: np.ndarray, ordered: bool) -> bool:
    """Whether the treatment can be read off these values."""
    distinct, codes = np.unique(values, return_inverse=True)
    arm = np.zeros(len(distinct), int)
    arm[codes] = x
    if (arm[codes] != x).any() or len(arms := np.unique(x)) < 2:
        return False
    # A number that everybody has to themselves decides nothing, unless a threshold does.
    few = len(distinct) <= min(MAX_LEVELS, len(x) / 4)
    return few or not ordered or int(np.count_nonzero(np.diff(arm))) < len(arms)


def refuse_unusable(sample: Sample, roles: Roles) -> None:
    """An identifier, or a covariate that leaves nobody to compare."""
    for name in (*roles.adjust, *roles.yardsticks):
        known = sample.data.known(name)[sample.rows]
        values = sample.column(name)[known]
        is_category = name in sample.data.levels
        flag = "--adjust" if name in roles.adjust else "--benchmark"
        if is_category and (count := len(np.unique(values))) > max(len(values) / 2, 10):
            raise ValueError(
                f"column {name!r} has {count:,} levels in {len(values):,} "
                f"rows{sample.where}, so it "
                f"looks like an identifier; leave it out of {flag}"
                + (", or give it as --within" if name in roles.adjust else "")
            )
        x = sample.x[known]
        if sample.cluster is not None:
            # People who share a cluster, a value and an arm are one piece of evidence.
            _, values, x = np.unique([sample.cluster[known], values, x], axis=1)
        if name in roles.adjust and _decides(values, x.astype(int), not is_category):
            raise ValueError(
                f"column {name!r} predicts {roles.treatment!r} perfectly{sample.where}, "
                "so no treated "
                "and untreated people are alike; leave it out of --adjust"
                + ("" if roles.cluster else ", or if whole groups were treated, give --cluster")
            )
