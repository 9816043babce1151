"""Turn a column's cells into the levels of a variable, chunk by chunk."""

import itertools
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import pandas as pd

from jaxbounds.reading.header import listing
from jaxbounds.reading.numerals import Numerals, factorize
from jaxbounds.reading.spelling import key_of, plain_number, tidy

Key = str | Decimal
_SUSPECT = {"na", "n/a", "#n/a", "<na>", "nan", "null", "missing", "unknown", "total", *"?.-\u2013"}
MANY_LEVELS = 12


def strays(keys: Sequence[Key]) -> set[Key]:
    """Levels that may not be meant as levels: marks for "missing", and a word among numbers."""
    words: set[Key] = {key for key in keys if isinstance(key, str)}
    return words if len(words) < len(keys) - len(words) else words & _SUSPECT


@dataclass
class Levels:
    """A categorical column. Codes count up as levels are met, and -1 is a missing cell."""

    name: str
    limit: int
    missing: Collection[Key]
    codes: dict[Key, int] = field(default_factory=dict)
    spellings: dict[Key, Counter[str]] = field(default_factory=dict)

    def encode(self, cells: pd.Series, delimiter: str | None) -> np.ndarray:
        """The code of each cell."""
        positions, distinct = factorize(cells)
        counts = np.bincount(positions + 1, minlength=len(distinct) + 1)[1:]
        codes = np.full(len(distinct) + 1, -1)
        for i, cell in enumerate(distinct):
            text = tidy(cell)
            if text and (key := key_of(text)) not in self.missing:
                codes[i] = self.codes.setdefault(key, len(self.codes))
                self.spellings.setdefault(key, Counter())[
                    cell if isinstance(cell, str) else text
                ] += counts[i]
                if len(self.codes) > self.limit:
                    keys = [key_of(tidy(cell)) for cell in distinct[:: len(distinct) // 2000 + 1]]
                    raise ValueError(
                        f"column {self.name!r} has more than {self.limit:,} levels. "
                        + self._advice(keys)
                    )
        return codes[positions]

    def _advice(self, keys: Sequence[Key]) -> str:
        numbers = [float(key) for key in keys if isinstance(key, Decimal)]
        if len(numbers) < 0.8 * len(keys):
            return "Is it an identifier? If not, merge its rare levels."
        edges = dict.fromkeys(
            f"{float(f'{edge:.3g}'):.12g}" for edge in np.quantile(numbers, [1 / 3, 2 / 3])
        )
        option = f"--cut {self.name}={','.join(edges)}"
        return f"If it is continuous and no identifier, cut it, as in {option}"

    def label(self, key: Key) -> str:
        """A number in its plainest form, or text in its commonest spelling."""
        spelt = Counter[str]()
        for spelling, count in self.spellings[key].items():
            spelt[tidy(spelling)] += count
        common = min(spelt, key=lambda text: (-spelt[text], text))
        padded = len(spelt) == 1 and common.isdigit()
        return plain_number(key) if isinstance(key, Decimal) and not padded else common

    def ordered(self) -> dict[int, str]:
        """Labels by code: numbers in order, then text in order."""
        keys = sorted(self.codes, key=lambda key: (isinstance(key, str), key))
        return {self.codes[key]: self.label(key) for key in keys}

    def notes(self) -> list[str]:
        """What the reader should know about this column."""
        notes, odd = [], strays(list(self.codes))
        for key, spellings in self.spellings.items():
            label, rows = self.label(key), spellings.total()
            if len(spellings) > 1:
                others = {text: count for text, count in spellings.items() if text != label}
                notes.append(
                    f"In {self.name!r}, merged {listing(sorted(others))} into {label!r} "
                    f"(rows: {sum(others.values()):,})."
                )
            if key in odd or key == "none":
                notes.append(
                    f"In {self.name!r}, {label!r} is kept as a level (rows: {rows:,}). "
                    f"To drop it, give --missing {label!r}."
                )
        if sum(isinstance(key, Decimal) for key in self.codes) > MANY_LEVELS:
            notes.append(
                f"{self.name!r} has {len(self.codes)} levels. {self._advice(list(self.codes))}"
            )
        return notes


@dataclass
class Bins:
    """A numeric column cut at `edges`. Each bin includes its lower edge."""

    name: str
    edges: Sequence[float]
    numerals: Numerals

    def encode(self, cells: pd.Series, delimiter: str | None) -> np.ndarray:
        """The bin of each cell."""
        values = self.numerals.read(cells, delimiter)
        return np.where(np.isnan(values), -1, np.searchsorted(self.edges, values, side="right"))

    def ordered(self) -> dict[int, str]:
        """Labels by code."""
        edges = [f"{edge:.12g}" for edge in self.edges]
        inner = [f"{low} to <{high}" for low, high in itertools.pairwise(edges)]
        return dict(enumerate([f"<{edges[0]}", *inner, f">={edges[-1]}"]))

    def notes(self) -> list[str]:
        """Cutting was asked for, so there is nothing to report."""
        return []
