"""Count a source's rows into tables, in memory that does not grow with the rows."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxbounds.analysis.options import MAX_CELLS, MAX_GROUPS, MAX_LEVELS, MAX_STRATA, Columns
from jaxbounds.reading.levels import Bins, Levels
from jaxbounds.reading.numerals import Numerals
from jaxbounds.reading.source import Source
from jaxbounds.reading.spelling import key_of

Cells = dict[tuple[int, ...], float]


@dataclass(frozen=True)
class Tally:
    """The data, reduced to what the bounds need."""

    table: np.ndarray  # [group, stratum, x, y]
    groups: list[str]
    treatments: list[str]
    outcomes: list[str]
    benchmarks: dict[str, np.ndarray]  # [group, stratum, x, level]
    are_counts: bool
    notes: list[str]


class _Counter:
    """The running totals."""

    def __init__(self, columns: Columns) -> None:
        self.columns, self.outer = columns, len(columns.by) + len(columns.adjust)
        missing = {key_of(text) for text in columns.missing}
        limits = dict.fromkeys(columns.by, MAX_GROUPS) | dict.fromkeys(columns.adjust, MAX_STRATA)
        self.variables = [
            Levels(name, limits.get(name, MAX_LEVELS), missing)
            if (edges := columns.edges(name)) is None
            else Bins(name, edges, Numerals(name, missing, columns.decimal))
            for name in (*columns.factors, *columns.benchmark)
        ]
        self.weights = (
            None if columns.weights is None else Numerals(columns.weights, missing, columns.decimal)
        )
        # The outcome's table, then one for each benchmark column in the outcome's place.
        self.cells: list[Cells] = [{} for _ in range(1 + len(columns.benchmark))]
        self.dropped, self.blanks, self.whole = 0, Counter[str](), True

    def add(self, chunk: pd.DataFrame, delimiter: str | None) -> None:
        codes = np.stack(
            [v.encode(chunk.iloc[:, i], delimiter) for i, v in enumerate(self.variables)]
        )
        weights = np.ones(len(chunk))
        absent = dict(zip(self.columns.factors, codes < 0, strict=False))
        if self.weights is not None:
            weights = self.weights.read(chunk.iloc[:, -1], delimiter)
            absent[self.weights.name] = np.isnan(weights)
            if (bad := (weights < 0) | (weights > 1e100)).any():
                raise ValueError(
                    f"column {self.weights.name!r} has the weight {weights[bad][0]:g}; weights "
                    "must be finite and not negative"
                )
        keep = ~np.any(list(absent.values()), axis=0)
        self.dropped += int((~keep).sum())
        self.blanks.update({name: int(mask.sum()) for name, mask in absent.items()})
        self.whole &= not (weights[keep] % 1).any()
        for last, cells in enumerate(self.cells, self.outer + 1):
            rows = keep & (codes[last] >= 0)
            keys = [column[rows] for column in (*codes[: self.outer + 1], codes[last])]
            sums = pd.Series(weights[rows]).groupby(keys).sum()
            for key, weight in zip(sums.index.tolist(), sums.tolist(), strict=True):
                cells[key] = cells.get(key, 0) + weight
        self._check_size()

    def _check_size(self) -> None:
        strata = {key[: self.outer] for key in self.cells[0]}
        if len({key[: len(self.columns.by)] for key in strata}) > MAX_GROUPS:
            raise ValueError(
                f"--by makes more than {MAX_GROUPS} subgroups; use fewer columns or levels"
            )
        if len(strata) > MAX_STRATA:
            raise ValueError(
                f"--adjust makes more than {MAX_STRATA:,} strata; use fewer columns or levels"
            )

    def notes(self) -> list[str]:
        notes = [note for variable in self.variables for note in variable.notes()]
        if self.dropped:
            causes = ", ".join(f"{n:,} in {name!r}" for name, n in self.blanks.items() if n)
            notes.insert(
                0, f"Rows dropped for a blank or missing cell: {self.dropped:,} ({causes})."
            )
        return notes

    def finish(self, notes: list[str]) -> Tally:
        split, labels = len(self.columns.by), [variable.ordered() for variable in self.variables]
        ranks = [{code: rank for rank, code in enumerate(ordered)} for ordered in labels]
        occupied = sorted(
            {key[: self.outer] for key, weight in self.cells[0].items() if weight > 0},
            key=lambda key: [rank[code] for rank, code in zip(ranks, key, strict=False)],
        )
        if not occupied:
            raise ValueError(
                " ".join(["no rows with a positive weight are left to analyse.", *self.notes()[:1]])
            )
        groups: dict[tuple[int, ...], list[tuple[int, ...]]] = {}
        for key in occupied:
            groups.setdefault(key[:split], []).append(key)
        slots = {
            key: (g, s) for g, keys in enumerate(groups.values()) for s, key in enumerate(keys)
        }

        strata = max(map(len, groups.values()))

        def present(axis: int) -> list[int]:
            seen = {key[axis] for key in self.cells[0]}
            return [code for code in labels[axis] if code in seen]

        def dense(cells: Cells, xs: list[int], ys: list[int]) -> np.ndarray:
            table = np.zeros((len(groups), strata, len(xs), len(ys)))
            for key, weight in cells.items():
                if weight > 0:
                    table[(*slots[key[:-2]], xs.index(key[-2]), ys.index(key[-1]))] = weight
            return table

        xs, ys = present(self.outer), present(self.outer + 1)
        if (size := len(groups) * strata * len(xs) * len(ys)) > MAX_CELLS:
            raise ValueError(
                f"subgroups x strata x treatments x outcomes is {size:,}, over the limit of "
                f"{MAX_CELLS:,}; use fewer columns or levels"
            )
        extra = zip(self.columns.benchmark, self.cells[1:], labels[self.outer + 2 :], strict=True)
        return Tally(
            dense(self.cells[0], xs, ys),
            [
                ", ".join(f"{name}={labels[i][key[i]]}" for i, name in enumerate(self.columns.by))
                for key in groups
            ],
            [labels[self.outer][code] for code in xs],
            [labels[self.outer + 1][code] for code in ys],
            {name: dense(cells, xs, list(ordered)) for name, cells, ordered in extra},
            self.whole,
            [*notes, *self.notes()],
        )


def tally(
    data: object, columns: Columns, encoding: str | None = None, sheet: str | None = None
) -> Tally:
    """Read `data` once."""
    counter = _Counter(columns)
    wanted = [
        *columns.factors,
        *columns.benchmark,
        *([] if columns.weights is None else [columns.weights]),
    ]
    source = Source(data, wanted, encoding, sheet)
    for chunk in source:
        counter.add(chunk, source.delimiter)
    return counter.finish(source.notes)
