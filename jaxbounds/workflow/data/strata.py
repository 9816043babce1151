"""Lay a dataset out as one table for each subgroup and stratum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxbounds.workflow.data.counts import combine
from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.options import Roles
from jaxbounds.workflow.reading.levels import TooMany

MAX_CELLS = 20_000  # groups x strata x treatments x outcomes


@dataclass(frozen=True)
class Groups:
    """The subgroups that have anybody in them."""

    labels: list[str]
    of_row: np.ndarray  # -1 for a row with no weight

    @classmethod
    def of(cls, data: Dataset, by: Sequence[str]) -> "Groups":
        """The subgroups of the columns `by`, in the order of their levels."""
        rows = np.flatnonzero(data.weight > 0)
        key, _ = combine([data.columns[name][rows] for name in by], len(rows))
        of_row = np.full(len(data.weight), -1)
        of_row[rows] = key
        examples = rows[np.unique(key, return_index=True)[1]]
        labels = [
            ", ".join(f"{name}={data.labels(name)[data.columns[name][row]]}" for name in by)
            for row in examples
        ]
        return cls(labels, of_row)

    def members(self) -> list[tuple[str, np.ndarray]]:
        """Each one's label and rows."""
        return [(label, np.flatnonzero(self.of_row == g)) for g, label in enumerate(self.labels)]


def strata_of(data: Dataset, rows: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """The stratum of each of these rows, counted from 0."""
    return combine([data.columns[name][rows] for name in names], len(rows))[0]


def arms_by_stratum(data: Dataset, rows: np.ndarray, roles: Roles) -> np.ndarray:
    """`[stratum, x]`: the people in these rows."""
    stratum = strata_of(data, rows, roles.adjust)
    masses = np.zeros((stratum.max() + 1, len(data.levels[roles.treatment])))
    np.add.at(masses, (stratum, data.columns[roles.treatment][rows]), data.weight[rows])
    return masses


def combined(data: Dataset, names: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """Several columns as one, whose levels are the combinations that occur: codes, and labels."""
    codes = strata_of(data, np.arange(len(data.weight)), names)
    examples = np.unique(codes, return_index=True)[1]
    return codes, [
        " & ".join(data.labels(name)[data.columns[name][row]] for name in names) for row in examples
    ]


def tabulate(data: Dataset, roles: Roles, groups: Groups) -> np.ndarray:
    """The counts `[group, stratum, x, y]`, with any instrument's axis before x.

    A group with fewer strata than another ends in empty ones.
    """
    members = [rows for _, rows in groups.members()]
    strata = [strata_of(data, rows, roles.adjust) for rows in members]
    axes = [data.columns[name] for name in (roles.treatment, roles.outcome)]
    sizes = [len(data.levels[name]) for name in (roles.treatment, roles.outcome)]
    if roles.instrument:
        codes, labels = combined(data, roles.instrument)
        axes.insert(0, codes)
        sizes.insert(0, len(labels))
    shape = len(members), max(map(max, strata)) + 1, *sizes
    if (size := np.prod(shape)) > MAX_CELLS:
        raise TooMany(
            f"subgroups x strata x treatments x outcomes is {size:,}, over the limit of "
            f"{MAX_CELLS:,}; use fewer columns or levels"
        )
    table = np.zeros(shape)
    for part, rows, stratum in zip(table, members, strata, strict=True):
        np.add.at(part, (stratum, *(codes[rows] for codes in axes)), data.weight[rows])
    return table
