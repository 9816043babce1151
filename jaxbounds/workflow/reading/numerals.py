"""Read a column of numbers, with either decimal mark and with digits in groups."""

import contextlib
import re
from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxbounds.workflow.reading.column import Column, as_numpy
from jaxbounds.workflow.reading.missing import MARKERS, Missing, marker_note
from jaxbounds.workflow.reading.spelling import Key, key_of, narrow, tidy
from jaxbounds.workflow.reading.times import Times, are_times


def _form(mark: str, other: str) -> re.Pattern[str]:
    group = f"[{other} '\u2019]"
    grouped = f"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}}"
    return re.compile(f"[+-]?(?:[0-9]*|{grouped})(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}
_DIGITS = {mark: re.compile(rf"[^0-9eE+\-{mark}]") for mark in _FORMS}


def _read(text: str, mark: str) -> float | None:
    if not _FORMS[mark].fullmatch(text):
        return None
    try:
        return float(_DIGITS[mark].sub("", text).replace(",", "."))
    except ValueError:
        return None


def _is_numeric(kind: Any) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    return any(test(kind) for test in tests)


def _is_blank(text: str, absent: set[Key]) -> bool:
    return text.casefold() in MARKERS or bool(absent and key_of(text) in absent)


def _equal(column: Column, values: np.ndarray, key: Key) -> np.ndarray:
    hit = values == float(key)
    if abs(float(key)) >= 2**53 and pa.types.is_integer(column.cells.type):
        # Floats cannot tell such integers apart.
        hit[hit] = [cell == key for cell in column.cells.filter(hit).to_pylist()]
    return hit


@dataclass
class Numerals:
    """One column. The first cell that can be read only one way settles its decimal mark."""

    name: str
    missing: Missing
    mark: str | None = None
    markers: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self.times = Times(self.name)

    def _settle(self, texts: list[str], delimiter: str | None, has_integers: bool) -> None:
        unsure = None
        for text in texts:
            if "." in text or "," in text:
                point = _read(text, ".")
                comma = _read(text, ",")
                if (point is None) != (comma is None):
                    self.mark = "," if point is None else "."
                    return
                unsure = unsure or (text if point != comma else None)
        # A point may group thousands where semicolons part the cells, or among small whole numbers.
        grouping = delimiter == ";" or (delimiter != "," and has_integers)
        if unsure and ("," in unsure or grouping):
            raise ValueError(
                f"{unsure!r} in column {self.name!r} could be {_read(unsure, '.'):g} or "
                f"{_read(unsure, ','):g}; give --decimal . or --decimal ,"
            )
        self.mark = "." if unsure else None

    def _number(self, text: str) -> float:
        if (value := _read(text, self.mark or ".")) is None:
            mark = f" with the decimal mark {self.mark!r}" if self.mark else ""
            raise ValueError(
                f"{text!r} in column {self.name!r} is not a number{mark}; "
                "correct it, or name it with --missing"
            )
        return value

    def _without_markers(self, cells: Any) -> Any:
        """R writes NA, which would otherwise send a long column down the slow way."""
        marked = pc.match_substring_regex(cells, "^(NA|NaN|nan)$")
        if not pc.any(marked).as_py():
            return cells
        rest = pc.if_else(marked, None, cells)
        rest.cast(pa.float64())
        self.markers.update(cells.filter(marked).to_pylist())
        return rest

    def _at_once(self, column: Column) -> np.ndarray | None:
        """The numbers, if Arrow can read them and they could mean nothing else."""
        if _is_numeric(column.cells.type):
            return as_numpy(column.cells.cast(pa.float64(), safe=False))
        if pa.types.is_temporal(column.cells.type):
            return None if self.missing.values else self.times.of_cells(column.cells)
        if column.delimiter == "," and self.mark != ",":
            with contextlib.suppress(pa.ArrowInvalid):
                values = as_numpy(self._without_markers(column.cells).cast(pa.float64()))
                if (values > np.floor(values)).any():
                    self.mark = "."
                return values
        return None

    def read(self, column: Column) -> np.ndarray:
        """Floats, with NaN for a blank or missing cell."""
        labels = column.labels_by_key()
        absent = self.missing.keys(labels)
        if (values := self._at_once(column)) is not None:
            for key in absent:
                if (isinstance(key, Decimal) or key in ("inf", "-inf")) and (
                    hit := _equal(column, values, key)
                ).any():
                    self.missing.met({key: str(key)}, labels)
                    values = np.where(hit, np.nan, values)
            others = {key: label for key, label in labels.items() if key not in absent}
            self.missing.met(others | {key_of(text): text for text in self.markers}, labels)
            return values
        positions, distinct = column.distinct()
        texts = [narrow(tidy(cell)) for cell in distinct]
        counts = zip(texts, np.bincount(positions, minlength=len(texts)).tolist(), strict=True)
        self.markers.update({text: n for text, n in counts if text.casefold() in MARKERS})
        if absent:
            self.missing.met({key_of(text): text for text in texts if text}, labels)
        kept = ["" if _is_blank(text, absent) else text for text in texts]
        if self.times.unit or are_times(list(filter(None, kept))):
            return self.times.of_texts(kept)[positions]
        if self.mark is None:
            numerals = [text for text in texts if text != "."]
            self._settle(numerals, column.delimiter, any(map(str.isdigit, texts)))
        return np.array([self._number(text) if text else np.nan for text in kept], float)[positions]

    def notes(self) -> list[str]:
        """The marks for "missing" that were met, and that the user did not name."""
        named = self.missing.keys({})
        unit = self.times.unit
        notes = [f"{self.name!r} is read as a number of {unit}."] if unit else []
        unnamed = (each for each in self.markers.items() if key_of(each[0]) not in named)
        return notes + [marker_note(self.name, *each) for each in unnamed]


def holds_numbers(column: Column) -> bool:
    """Whether nearly all of a column's distinct values are numbers, dates or times."""
    if not (pa.types.is_string(column.cells.type) or pa.types.is_large_string(column.cells.type)):
        return _is_numeric(column.cells.type) or pa.types.is_temporal(column.cells.type)
    some = column.cells.drop_null().slice(0, 20_000).unique().slice(0, 2000).to_pylist()
    texts = [
        text for cell in some if (text := narrow(tidy(cell))) and text.casefold() not in MARKERS
    ]
    numbers = [any(_read(text, mark) is not None for mark in _FORMS) for text in texts]
    return sum(numbers) > 0.8 * len(numbers) or are_times(texts)
