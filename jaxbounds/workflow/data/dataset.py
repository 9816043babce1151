"""The used columns, cleaned: levels in order, and incomplete rows dropped and counted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from jaxbounds.workflow.data import totals
from jaxbounds.workflow.options import Options, Roles
from jaxbounds.workflow.options.fields import names
from jaxbounds.workflow.reading.bins import Bins
from jaxbounds.workflow.reading.levels import Level, Levels

MOST_DROPPED = 0.1  # of the rows, past which those left may well be unlike the rest
THIN_LEVELS, FEW_A_LEVEL = 20, 10
BLANK = Level(-1, "", "(blank)")
UNOBSERVED = Level(-1, "", "(unobserved)")  # the treatment level of a row with no outcome


def is_thin(levels: int, rows: int) -> bool:
    """Whether a category has too few rows a level for a model to learn each one."""
    return levels >= THIN_LEVELS and rows < FEW_A_LEVEL * levels


@dataclass(frozen=True)
class Dataset:
    """A row may stand for many equal rows of the source."""

    columns: dict[str, np.ndarray]  # positions in `levels` with -1 if missing, or else floats
    levels: dict[str, list[Level]]  # of the categorical columns
    weight: np.ndarray  # the people in each row
    are_counts: bool
    notes: list[str]
    position: np.ndarray  # of each row among those that were read, from 0
    rows_read: int

    def labels(self, name: str) -> list[str]:
        """A categorical column's labels, in order."""
        return [level.label for level in self.levels[name]]

    def thin(self, name: str, rows: np.ndarray) -> int:
        """A category's number of levels, if these rows are too few to learn each one; or else 0."""
        levels = len(np.unique(self.columns[name][rows])) if name in self.levels else 0
        return levels if is_thin(levels, len(rows)) else 0

    def survey_weight(self, name: str | None) -> np.ndarray:
        """Each row's weight, times the survey weights in the column `name` if there is one."""
        return self.weight if name is None else self.weight * self.columns[name]

    def among(self, rows: np.ndarray) -> "Dataset":
        """The dataset of some rows, with the same levels."""
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(
            self, columns=columns, weight=self.weight[rows], position=self.position[rows]
        )

    def with_column(self, name: str, values: np.ndarray) -> "Dataset":
        """The dataset with one column added or replaced."""
        return replace(self, columns=self.columns | {name: values})

    def noting(self, *notes: str) -> "Dataset":
        """The dataset with more notes."""
        return replace(self, notes=[*self.notes, *notes])

    def known(self, name: str) -> np.ndarray:
        """Which rows have a value in this column."""
        values = self.columns[name]
        return values >= 0 if name in self.levels else ~np.isnan(values)


def _ranks(codes: np.ndarray, levels: list[Level]) -> np.ndarray:
    """The position of each code among `levels`, or -1."""
    rank = np.full(max([codes.max(initial=0), *(level.code for level in levels)]) + 2, -1)
    rank[[level.code for level in levels]] = np.arange(len(levels))
    return rank[codes]


def _dropped_notes(absent: Mapping[str, np.ndarray], rows: np.ndarray, roles: Roles) -> list[str]:
    """Notes on the rows in which a column is `absent`, each of which stands for so many `rows`."""
    dropped = np.any(list(absent.values()), axis=0)
    if not dropped.any():
        return []
    count = rows[dropped].sum()
    causes = (f"{rows[mask].sum():,} in {name!r}" for name, mask in absent.items() if mask.any())
    notes = [f"Rows dropped for a blank or missing cell: {count:,} ({', '.join(causes)})."]
    if np.any(absent.get(roles.outcome)) and not (roles.rivals_of_attrition or roles.uptake):
        notes[0] += " --attrition keeps those with no outcome, and bounds the effect for everybody."
    if (share := count / max(rows.sum(), 1)) > MOST_DROPPED:
        notes.append(
            f"Warning: {share:.0%} of the rows were dropped. The result describes those that are "
            "left, and can be far from everybody's if the dropped rows differ in any way."
        )
        if any(absent[name].any() for name in roles.adjust if name in absent):
            notes[-1] += " --keep-incomplete keeps the rows that lack only a covariate."
    return notes


def clean(
    options: Options,
    variables: Mapping[str, Levels | Bins],
    columns: Mapping[str, np.ndarray],
    weight: np.ndarray,
    rows: np.ndarray,
    are_counts: bool,
) -> Dataset:
    """The dataset of the `variables`' codes, in which each row stands for so many `rows` read."""
    roles = options.roles
    levels = {name: variable.levels() for name, variable in variables.items()}

    def is_blank(name: str) -> np.ndarray:
        if name in levels:
            return _ranks(columns[name], levels[name]) < 0
        return np.isnan(columns[name])

    may_be_blank = roles.adjust if options.reading.keep_incomplete else ()
    may_be_blank = names((*may_be_blank, *names(roles.policy)))
    needed = [name for name in (*roles.factors, *roles.design) if name not in may_be_blank]
    if options.reading.attrition:
        needed.remove(roles.outcome)
    absent = {name: is_blank(name) for name in needed}
    is_total = np.zeros(len(rows), bool)
    notes: list[str] = []
    if roles.weights is not None:
        absent[roles.weights] = np.isnan(weight)
        is_total, notes = totals.find(levels, columns, weight)
    absent = {name: mask & ~is_total for name, mask in absent.items()}
    notes += _dropped_notes(absent, np.where(is_total, 0, rows), roles)

    keep = ~np.any([is_total, *absent.values()], axis=0)
    if roles.survey_weights:
        keep &= columns[roles.survey_weights] > 0
    if not (weight[keep] > 0).any():
        raise ValueError(" ".join(["no rows with a positive weight are left to analyse.", *notes]))
    if is_blank(roles.outcome)[keep & (weight > 0)].all():
        raise ValueError(f"column {roles.outcome!r} is blank in every row")

    blanks = {name: is_blank(name)[keep] for name in may_be_blank}
    kept = {name: values[keep] for name, values in columns.items()}
    for name, variable in variables.items():
        present = set(np.unique(kept[name]).tolist())
        levels[name] = [level for level in levels[name] if level.code in present]
        kept[name] = _ranks(kept[name], levels[name])
        if name not in (roles.cluster, roles.within):
            notes += variable.notes(levels[name])
    for name, blank in blanks.items():
        if blank.any() and name != roles.policy:
            notes.append(
                f"In {name!r}, a blank is taken as a value of its own (rows: "
                f"{rows[keep][blank].sum():,}). What it hides is not adjusted for, and counts "
                "against theta."
            )
        if blank.any() and name in levels:
            kept[name] = np.where(blank, len(levels[name]), kept[name])
            levels[name].append(BLANK)
    return Dataset(kept, levels, weight[keep], are_counts, notes, np.flatnonzero(keep), len(keep))
