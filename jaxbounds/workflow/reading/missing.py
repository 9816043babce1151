"""Which cell values mean "missing"."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from jaxbounds.workflow.reading.spelling import Key, key_of, meant, tidy

# What R, Python, Excel, SAS and Stata write. Among words they may be real, as NA is for Namibia.
MARKERS = frozenset({"na", "nan", "n/a", "#n/a", "<na>", "."})
_MOST_REMEMBERED = 5_000


def marker_note(name: str, marker: str, rows: int) -> str:
    """What to say of one of `MARKERS` in a column of numbers."""
    return (
        f"In {name!r}, {marker!r} stands among numbers, and was taken as missing (rows: {rows:,})."
    )


@dataclass
class Missing:
    """The values that the user named, and what the columns turned out to hold."""

    values: Sequence[object]
    matched: set[int] = field(default_factory=set)
    seen: dict[str, None] = field(default_factory=dict)

    def keys(self, labels: Mapping[Key, str]) -> set[Key]:
        """The keys that they stand for, in a column with these labels."""
        return {key for value in self.values for key in meant(value, labels)}

    def met(self, cells: Mapping[Key, str], labels: Mapping[Key, str]) -> None:
        """Record that a column has these cells, given by their keys."""
        self.matched |= {i for i, v in enumerate(self.values) if cells.keys() & meant(v, labels)}
        if self.values and len(self.seen) < _MOST_REMEMBERED:
            self.seen |= dict.fromkeys(labels.get(key, text) for key, text in cells.items())

    def notes(self) -> list[str]:
        """A note for each value that matched nothing, with the nearest that would have."""
        notes = []
        known = {text.casefold(): text for text in sorted(self.seen)}
        for i, value in enumerate(self.values):
            if i not in self.matched and (text := tidy(value)):
                near = difflib.get_close_matches(str(key_of(text)), known, 1, 0.5)
                hint = f"; the nearest value is {known[near[0]]!r}" if near else ""
                notes.append(f"--missing {text!r} matches no cell in the columns used{hint}.")
        return notes
