"""A column cut into levels at given edges."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from jaxbounds.support.labels import listing
from jaxbounds.workflow.reading.column import Column
from jaxbounds.workflow.reading.levels import Level
from jaxbounds.workflow.reading.numerals import Numerals
from jaxbounds.workflow.reading.spelling import key_of, meant, tidy
from jaxbounds.workflow.reading.strays import warnings_on
from jaxbounds.workflow.reading.times import DATES, Times, is_time, names_zone

KEPT_EXTREMES = 20  # distinct values at each end


def _as_codes(column: Column) -> Column:
    """Ordered text as a labelled column, whose codes are the places in that order."""
    if not any(isinstance(value, str) for value in column.order):
        return column
    positions, distinct = column.distinct()
    place = {v: i for i, v in enumerate(column.order)}
    codes = pa.array([place.get(value) for value in distinct], pa.int64()).take(positions)
    return replace(column, cells=codes, labels=dict(enumerate(column.order)))


@dataclass
class Bins:
    """A column cut into bins, each with its lower edge. An edge may be the label of a code."""

    name: str
    edges: Sequence[Any]
    numerals: Numerals
    shown: list[str] = field(default_factory=list)
    extremes: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of the values, rising
    counts: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of the rows at each

    def _remember(self, values: np.ndarray) -> None:
        """Keep the outermost values, as a code for no answer would hide in an outer bin."""
        values = values[np.isfinite(values)]
        distinct, place = np.unique(np.append(self.extremes, values), return_inverse=True)
        counts = np.bincount(place, np.append(self.counts, np.ones(len(values))))
        inner = np.arange(KEPT_EXTREMES, len(distinct) - KEPT_EXTREMES)
        if len(inner):
            counts[KEPT_EXTREMES - 1] += counts[inner].sum()
        self.extremes, self.counts = np.delete(distinct, inner), np.delete(counts, inner)

    def _edge(self, edge: Any, column: Column) -> float:
        labels = column.labels_by_key()
        if isinstance(edge, str) and not labels and is_time(edge):
            return float(Times(self.name, in_utc=True).of_texts([edge])[0])
        key = meant(edge, labels)[0] if isinstance(edge, str) else Decimal(float(edge))
        if not isinstance(key, Decimal):
            known = f", which are {listing(list(labels.values()))}" if labels else ""
            raise ValueError(
                f"--cut {self.name}: {edge!r} is neither a number nor one of its ordered "
                f"labels{known}"
            )
        return float(key)

    def encode(self, column: Column) -> np.ndarray:
        """The bin of each cell."""
        if any(isinstance(edge, str) for edge in self.edges):
            column = _as_codes(column)
        edges = [self._edge(edge, column) for edge in self.edges]
        if edges != sorted(set(edges)):
            raise ValueError(f"--cut {self.name} needs its edges in rising order")
        self.shown = [tidy(e) if isinstance(e, str) else f"{e:.12g}" for e in self.edges]
        # An edge that names a time zone is one instant everywhere.
        self.numerals.times.in_utc = any(map(names_zone, self.shown))
        values = self.numerals.read(column)
        if self.numerals.times.unit == DATES and not all(map(is_time, self.shown)):
            raise ValueError(f"--cut {self.name} needs dates as its edges, such as 2024-01-31")
        dated = not column.labels and any(isinstance(e, str) and is_time(e) for e in self.edges)
        if dated and not self.numerals.times.unit and not np.isnan(values).all():
            raise ValueError(
                f"column {self.name!r} holds numbers, and not dates or times; cut it at numbers"
            )
        self._remember(values)
        codes = np.searchsorted(edges, values, side="right")
        for row in np.flatnonzero(np.isin(values, edges) & (np.abs(values) >= 2**53)):
            # Floats cannot tell such numbers from an edge.
            cell = key_of(tidy(column.cells[row].as_py()))
            if isinstance(cell, Decimal) and not any(isinstance(e, str) for e in self.edges):
                codes[row] = bisect.bisect_right(self.edges, cell)
        return np.where(np.isnan(values), -1, codes)

    def levels(self) -> list[Level]:
        """Every bin, in order."""
        inner = [f"{low} to <{high}" for low, high in itertools.pairwise(self.shown)]
        labels = [f"<{self.shown[0]}", *inner, f">={self.shown[-1]}"] if self.shown else []
        return [Level(code, key_of(label), label) for code, label in enumerate(labels)]

    def notes(self, levels: Sequence[Level]) -> list[str]:
        """Cutting was asked for, so only what may mean "missing" is reported."""
        if self.numerals.times.unit:
            return self.numerals.notes()
        return self.numerals.notes() + warnings_on(self.name, self.extremes, self.counts)
