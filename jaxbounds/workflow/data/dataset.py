"""The used columns, cleaned: levels in order, and incomplete rows dropped and counted."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jaxbounds.workflow.data import totals
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.reading.bins import Bins
from jaxbounds.workflow.reading.levels import Level, Levels

MOST_DROPPED = 0.1


@dataclass(frozen=True)
class Dataset:
    """A row may stand for many equal rows of the source."""

    columns: dict[str, np.ndarray]  # positions in `levels` with -1 if missing, or else floats
    levels: dict[str, list[Level]]  # of the categorical columns
    weight: np.ndarray  # the people in each row
    are_counts: bool
    notes: list[str]
    position: np.ndarray  # of each row among those that were read, from 0

    def labels(self, name: str) -> list[str]:
        """A categorical column's labels, in order."""
        return [level.label for level in self.levels[name]]

    def survey_weight(self, name: str | None) -> np.ndarray:
        """Each row's weight, times the survey weights in the column `name` if there is one."""
        return self.weight if name is None else self.weight * self.columns[name]

    def known(self, name: str) -> np.ndarray:
        """Which rows have a value in this column."""
        values = self.columns[name]
        return values >= 0 if name in self.levels else ~np.isnan(values)


def _ranks(codes: np.ndarray, levels: list[Level]) -> np.ndarray:
    """The position of each code among `levels`, or -1."""
    rank = np.full(max([codes.max(initial=0), *(level.code for level in levels)]) + 2, -1)
    rank[[level.code for level in levels]] = np.arange(len(levels))
    return rank[codes]


def clean(
    options: Options,
    variables: Mapping[str, Levels | Bins],
    columns: Mapping[str, np.ndarray],
    weight: np.ndarray,
    rows: np.ndarray,
    are_counts: bool,
) -> Dataset:
    """From the `variables`' codes. Each row stands for so many `rows` of the source."""
    roles = options.roles
    columns = dict(columns)
    levels = {name: variable.levels() for name, variable in variables.items()}

    def gaps(name: str) -> np.ndarray:
        return (
            _ranks(columns[name], levels[name]) < 0 if name in levels else np.isnan(columns[name])
        )

    absent = {name: gaps(name) for name in (*roles.factors, *roles.design)}
    blanks = {name: absent.pop(name) for name in roles.adjust if options.reading.keep_incomplete}
    if roles.weights is not None:
        absent[roles.weights] = np.isnan(weight)
    summed = np.zeros(len(rows), bool)
    notes = list[str]()
    if roles.weights is not None:
        summed, notes = totals.find(levels, columns, weight)
        rows = np.where(summed, 0, rows)
        absent = {name: mask & ~summed for name, mask in absent.items()}
    keep = ~np.any(list(absent.values()), axis=0)
    if not keep.all():
        causes = ", ".join(
            f"{rows[m].sum():,} in {name!r}" for name, m in absent.items() if m.any()
        )
        notes.append(f"Rows dropped for a blank or missing cell: {rows[~keep].sum():,} ({causes}).")
    if (share := rows[~keep].sum() / max(rows.sum(), 1)) > MOST_DROPPED:
        covariate = any(absent[name].any() for name in roles.adjust if name in absent)
        remedy = (
            " --keep-incomplete keeps the rows that lack only a covariate." if covariate else ""
        )
        notes.append(
            f"Warning: {share:.0%} of the rows were dropped. The result describes those that are "
            f"left, and can be far from everybody's if the dropped rows differ in any way.{remedy}"
        )
    keep &= ~summed
    if roles.survey_weights:
        keep &= columns[roles.survey_weights] > 0
    if not (weight[keep] > 0).any():
        raise ValueError(" ".join(["no rows with a positive weight are left to analyse.", *notes]))

    kept = {name: values[keep] for name, values in columns.items()}
    for name, variable in variables.items():
        present = set(np.unique(kept[name]).tolist())
        levels[name] = [level for level in levels[name] if level.code in present]
        kept[name] = _ranks(kept[name], levels[name])
        notes += [] if name == roles.cluster else variable.notes(levels[name])
    for name, blank in blanks.items():
        if count := rows[keep & blank].sum():
            notes.append(
                f"In {name!r}, a blank is taken as a value of its own (rows: {count:,}). What it "
                "hides is not adjusted for, and counts against theta."
            )
            if name in levels:
                kept[name] = np.where(blank[keep], len(levels[name]), kept[name])
                levels[name].append(Level(-1, "", "(blank)"))
    return Dataset(kept, levels, weight[keep], are_counts, notes, np.flatnonzero(keep))
