"""Read a column of numbers, with either decimal mark and with digits in groups."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

from jaxbounds.reading.spelling import key_of, narrow, tidy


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


@dataclass
class Numerals:
    """One column. The first cell that can be read only one way settles its decimal mark."""

    name: str
    missing: Collection[str | Decimal]
    mark: str | None = None

    def _settle(self, texts: list[str], delimiter: str | None, has_integers: bool) -> None:
        unsure = None
        for text in texts:
            if "." in text or "," in text:
                point, comma = _read(text, "."), _read(text, ",")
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
        if not text or (self.missing and key_of(text) in self.missing):
            return np.nan
        if (value := _read(text, self.mark or ".")) is None:
            mark = f" with the decimal mark {self.mark!r}" if self.mark else ""
            raise ValueError(
                f"{text!r} in column {self.name!r} is not a number{mark}; "
                "correct it, or name it with --missing"
            )
        return value

    def read(self, cells: pd.Series, delimiter: str | None) -> np.ndarray:
        """Floats, with NaN for a blank or missing cell."""
        if pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_complex_dtype(cells):
            values = cells.to_numpy(float, na_value=np.nan)
            codes = [float(key) for key in self.missing if isinstance(key, Decimal)]
            return np.where(np.isin(values, codes), np.nan, values)
        positions, distinct = factorize(cells)
        texts = {
            i: narrow(tidy(v)) for i, v in enumerate(distinct) if not isinstance(v, int | float)
        }
        if self.mark is None:
            has_integers = any(tidy(cell).isdigit() for cell in distinct)
            self._settle(list(texts.values()), delimiter, has_integers)
        values = np.array(
            [
                self._number(texts[i]) if i in texts else np.nan if v in self.missing else v
                for i, v in enumerate(distinct)
            ]
            + [np.nan],
            float,
        )
        return values[positions]


def factorize(cells: pd.Series) -> tuple[np.ndarray, list[object]]:
    """Each cell's position among the distinct values (-1 for a null), and those values."""
    try:
        positions, distinct = pd.factorize(cells)
    except (TypeError, NotImplementedError):
        raise ValueError("a chosen column holds lists or records, not single values") from None
    # By way of NumPy, as a Python float would show a float32's 0.1 as 0.10000000149.
    return positions, list(
        distinct.to_numpy()
    ) if distinct.dtype == "float32" else distinct.tolist()
