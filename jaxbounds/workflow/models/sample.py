"""One subgroup's rows in an order that the file's order does not affect, and their folds."""

from dataclasses import dataclass

import numpy as np

from jaxbounds.workflow.data.counts import ranks
from jaxbounds.workflow.data.dataset import UNOBSERVED, Dataset
from jaxbounds.workflow.options import Options

LEAST_TO_TRAIN = 3  # rows of each arm


def _shuffled(data: Dataset, rows: np.ndarray, options: Options) -> np.ndarray:
    """The rows, sorted by their content and then shuffled by the seed."""
    roles = options.roles
    key = np.zeros(len(rows), int)
    names = roles.treatment, roles.outcome, *sorted(roles.adjust), *roles.design
    columns = [data.columns[name] for name in names]
    for values in (*columns, data.weight, *(data.columns[n] for n in sorted(roles.yardsticks))):
        if key.max() < len(rows) - 1:
            key = ranks(key * len(rows) + ranks(values[rows]))
    return np.random.default_rng(options.uncertainty.seed).permutation(rows[np.argsort(key)])


def dealt(x: np.ndarray, unit: np.ndarray, count: int) -> np.ndarray:
    """Each row's fold, when whole units are dealt out in order of their mean `x`."""
    arm = np.bincount(unit, x) / np.bincount(unit)
    return (np.argsort(np.argsort(arm, kind="stable")) % count)[unit]


@dataclass(frozen=True)
class Sample:
    """One subgroup's observations, in an order of their own. Arrays are `[row]`."""

    data: Dataset
    rows: np.ndarray  # of `data`
    x: np.ndarray
    weight: np.ndarray  # with a mean of 1
    cluster: np.ndarray | None  # counted from 0, in order of first appearance
    where: str  # for messages
    group: np.ndarray | None = None  # within which people are compared, counted from 0

    @classmethod
    def of(cls, data: Dataset, rows: np.ndarray, options: Options, group: str) -> "Sample":
        """The sample of those `rows` that have any weight."""
        roles = options.roles
        where = f" in {group}" if group else ""
        weight = data.survey_weight(roles.survey_weights)
        rows = _shuffled(data, rows[weight[rows] > 0], options)
        cluster = None
        if roles.cluster:
            codes = data.columns[roles.cluster][rows]
            _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
            cluster = ranks(first)[inverse]
            if len(first) < 2:
                raise ValueError(
                    f"column {roles.cluster!r} has one cluster{where}, and limits need more; "
                    "name a finer column with --cluster"
                )
        x = data.columns[roles.treatment][rows]
        within = ranks(data.columns[roles.within][rows]) if roles.within else None
        return cls(data, rows, x, weight[rows] / weight[rows].mean(), cluster, where, within)

    def column(self, name: str) -> np.ndarray:
        """A column's codes or numbers."""
        return self.data.columns[name][self.rows]

    def warning(self, text: str) -> str:
        """A warning that names the subgroup, if there is one."""
        place = f"{self.where}," if self.where else ""
        return f"Warning:{place} {text}."

    def error(self, values: np.ndarray, weight: np.ndarray) -> float:
        """The standard error of the weighted mean of `values`."""
        parts = weight * (values - np.average(values, weights=weight)) / weight.sum()
        return float(
            np.linalg.norm(parts if self.cluster is None else np.bincount(self.cluster, parts))
        )

    def folds(self, options: Options) -> np.ndarray:
        """Each row's fold. Clusters stay whole."""
        count = options.fitting.folds
        roles = options.roles
        unit = np.arange(len(self.x)) if self.cluster is None else self.cluster
        if self.cluster is not None and unit.max() + 1 < count:
            raise ValueError(
                f"column {roles.cluster!r} has {unit.max() + 1} clusters{self.where}, too few for "
                f"{count} folds; lower --folds, or name a finer column with --cluster"
            )
        fold = dealt(self.x, unit, count)
        for code, level in enumerate(self.data.levels[roles.treatment]):
            if level is UNOBSERVED:
                continue
            sizes = np.bincount(fold[self.x == code], minlength=count)
            if sizes.sum() < count or sizes.sum() - sizes.max() < LEAST_TO_TRAIN:
                held = (
                    f" in {len(np.unique(unit[self.x == code]))} clusters" if roles.cluster else ""
                )
                raise ValueError(
                    f"{roles.treatment!r} is {level.label!r} in {sizes.sum()} "
                    f"rows{held}{self.where}, too "
                    f"few for {count} folds; lower --folds, or drop that level with --missing"
                )
        return fold
