"""Turn a column's cells into the levels of a variable, chunk by chunk."""

import difflib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from jaxbounds.support.labels import listing
from jaxbounds.workflow.reading.column import Column
from jaxbounds.workflow.reading.missing import MARKERS, Missing, marker_note
from jaxbounds.workflow.reading.ordering import span_of
from jaxbounds.workflow.reading.spelling import Key, key_of, plain_number, tidy
from jaxbounds.workflow.reading.times import are_times

_SUSPECT = {
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "nan",
    "null",
    "missing",
    "unknown",
    "total",
    "refused",
    "don't know",
    *"?.-\u2013",
}
MANY_LEVELS = 12  # past which numbers are more likely a measurement than codes
MOST_PHRASES = 5  # in one note
# A slip is so many times rarer than the word that was meant, and shares this much of it.
SLIP_RARITY = 20
SLIP_LIKENESS = 0.8
IF_AN_IDENTIFIER = (
    "If it is an identifier, leave it out or give it as --within; if not, merge its rare levels."
)


class TooMany(ValueError):
    """More levels, or more strata, than a table can hold."""


def strays(keys: Sequence[Key]) -> set[Key]:
    """Levels that may not be meant as levels: marks for "missing", and a word among numbers."""
    words: set[Key] = {key for key in keys if isinstance(key, str)}
    return words if len(words) < len(keys) - len(words) else words & _SUSPECT


@dataclass(frozen=True)
class Level:
    """One value of a categorical variable."""

    code: int  # as `encode` gave it
    key: Key  # of the value in the source, which for a labelled column is not the label
    label: str
    ranked: bool = True  # its place was declared or is numeric, and is not just alphabetical

    order_lost: bool = False  # the source had another place for it, which is not known
    rank: int | None = None  # from 1, in an ordered category; levels that nobody has count too

    @property
    def is_suspect(self) -> bool:
        """Whether its label reads as "no answer"."""
        return key_of(self.label) in _SUSPECT


@dataclass
class Levels:
    """A categorical column. Codes count up as levels are met, and -1 is a missing cell."""

    name: str
    limit: int
    missing: Missing
    alternative: str = ""  # to cutting it, as a message should offer it
    codes: dict[Key, int] = field(default_factory=dict)
    spellings: dict[Key, Counter[str]] = field(default_factory=dict)
    labels: dict[Key, str] = field(default_factory=dict)
    order: dict[Key, None] = field(default_factory=dict)
    order_lost: bool = False

    def encode(self, column: Column) -> np.ndarray:
        """The code of each cell."""
        positions, distinct = column.distinct()
        self.labels = column.labels_by_key()
        self.order_lost |= column.order_lost
        self.order |= dict.fromkeys(key_of(tidy(value)) for value in column.order)
        counts = np.bincount(positions, minlength=len(distinct)).tolist()
        codes = np.full(len(distinct), -1)
        absent = self.missing.keys(self.labels)
        met = {}
        for i, cell in enumerate(distinct):
            if not (text := tidy(cell)):
                continue
            met[key := key_of(text)] = text
            if key in absent:
                continue
            codes[i] = self.codes.setdefault(key, len(self.codes))
            spelling = cell.lstrip(" ") if isinstance(cell, str) else text
            self.spellings.setdefault(key, Counter())[spelling] += counts[i]
            if len(self.codes) > self.limit:
                keys = [key_of(tidy(cell)) for cell in distinct[:: len(distinct) // 2000 + 1]]
                raise TooMany(
                    f"column {self.name!r} has more than {self.limit:,} levels. "
                    + self._advice(keys)
                )
        self.missing.met(met, self.labels)
        return codes[positions]

    def _advice(self, keys: Sequence[Key]) -> str:
        numbers = [float(key) for key in keys if isinstance(key, Decimal)]
        if are_times([str(key) for key in keys]):
            return "It holds dates or times: cut it, or take it as a number with --model linear."
        if len(numbers) < 0.8 * len(keys):
            return IF_AN_IDENTIFIER
        edges = dict.fromkeys(
            f"{float(f'{edge:.3g}'):.12g}" for edge in np.quantile(numbers, [1 / 3, 2 / 3])
        )
        option = f"--cut {self.name}={','.join(edges)}"
        return f"If it is continuous and no identifier, cut it, as in {option}{self.alternative}"

    def _spelt(self, key: Key) -> str:
        """A number in its plainest form, or text in its commonest spelling."""
        spelt = Counter[str]()
        for spelling, count in self.spellings[key].items():
            spelt[tidy(spelling)] += count
        common = min(spelt, key=lambda text: (-spelt[text], text))
        padded = len(spelt) == 1 and common.isdigit()
        return plain_number(key) if isinstance(key, Decimal) and not padded else common

    def _markers(self) -> set[Key]:
        """The marks for "missing" that stand among numbers, or among R's TRUE and FALSE."""
        rest = self.codes.keys() - MARKERS
        words = [key for key in rest if isinstance(key, str) and key not in ("true", "false")]
        return (
            (self.codes.keys() - rest - self.order.keys()) if 2 * len(words) < len(rest) else set()
        )

    def _sorted(self) -> tuple[list[Key], bool]:
        """The keys in order, and whether more than the alphabet says so."""
        keys = sorted(
            self.codes.keys() - self._markers(), key=lambda key: (isinstance(key, str), key)
        )
        if self.order:
            rank = {key: i for i, key in enumerate(self.order)}
            return sorted(keys, key=lambda key: rank.get(key, len(rank))), True
        spans = {key: span_of(str(key)) for key in keys if key not in _SUSPECT}
        if any(isinstance(key, str) for key in spans) and all(spans.values()):
            return sorted(keys, key=lambda key: spans.get(key) or (np.inf, np.inf)), True
        return keys, bool(self.labels.keys() & keys) and not isinstance(keys[0], str)

    def levels(self) -> list[Level]:
        """The levels in their declared order, or else numbers and ranges by value, then text."""
        keys, ranked = self._sorted()
        labels = [self.labels.get(key) or self._spelt(key) for key in keys]
        repeats = Counter(label.casefold() for label in labels)
        absent = self.missing.keys(self.labels)
        ranks = {key: i for i, key in enumerate((k for k in self.order if k not in absent), 1)}
        return [
            Level(
                self.codes[key],
                key,
                f"{label} ({self._spelt(key)})" if repeats[label.casefold()] > 1 else label,
                ranked or isinstance(key, Decimal),
                self.order_lost,
                ranks.get(key),
            )
            for key, label in zip(keys, labels, strict=True)
        ]

    def _misspelt(self, levels: Sequence[Level]) -> list[str]:
        """A phrase on each rare word that is nearly a common one."""
        rows = {
            each.label: self.spellings[each.key].total()
            for each in levels
            if isinstance(each.key, str) and not any(map(str.isdigit, each.key))
        }
        phrases = []
        for label, count in rows.items():
            common = [other for other in rows if rows[other] >= SLIP_RARITY * count]
            for near in difflib.get_close_matches(label, common, 1, SLIP_LIKENESS):
                phrases.append(f"{label!r} (rows: {count:,}) is kept apart from {near!r}")
        return phrases

    def _merged(self, levels: Sequence[Level]) -> list[str]:
        """A phrase on each level that was spelt in several ways."""
        phrases = []
        for level in levels:
            spellings = self.spellings[level.key]
            if len(spellings) > 1 and level.key not in self.labels:
                others = sorted(spellings.keys() - {level.label})
                rows = sum(spellings[text] for text in others)
                phrases.append(f"{listing(others)} into {level.label!r} (rows: {rows:,})")
        return phrases

    def _suspects(self, levels: Sequence[Level]) -> list[Level]:
        """The levels that may be meant as missing."""
        ranges = {level.key for level in levels if span_of(level.label)}
        odd = (strays([level.key for level in levels]) - ranges) | {"none"}
        return [level for level in levels if level.key in odd or level.is_suspect]

    def notes(self, levels: Sequence[Level]) -> list[str]:
        """What the reader should know about the `levels` that were kept: one note of each kind."""
        notes = [
            marker_note(self.name, self._spelt(key), self.spellings[key].total())
            for key in sorted(self._markers())
        ]
        if merged := self._merged(levels):
            notes.append(f"In {self.name!r}, merged {_folded(merged)}.")
        if suspects := self._suspects(levels):
            kept = [
                f"{level.label!r} is kept as a level (rows: {self.spellings[level.key].total():,})"
                for level in suspects
            ]
            remedy = f"To drop {'it' if len(kept) == 1 else 'one'}, give --missing"
            notes.append(f"In {self.name!r}, {_folded(kept)}. {remedy} {suspects[0].label!r}.")
        if misspelt := self._misspelt(levels):
            notes.append(f"In {self.name!r}, {_folded(misspelt)}. Correct any slip in the data.")

        keys = [level.key for level in levels]
        times = are_times(list(map(str, keys)))
        ordered = len(keys) if times else sum(isinstance(key, Decimal) for key in keys)
        if ordered > MANY_LEVELS and not self.labels:
            notes.append(f"{self.name!r} has {len(keys)} levels. {self._advice(keys)}")
        return notes


def _folded(phrases: list[str]) -> str:
    """The first few of some like phrases, as one."""
    more = [f"and {len(phrases) - MOST_PHRASES:,} more"] if len(phrases) > MOST_PHRASES else []
    return "; ".join(phrases[:MOST_PHRASES] + more)
