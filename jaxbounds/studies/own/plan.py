"""The settings of a study of the user's own trial."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from jaxbounds.studies.plan import StudyPlan

GROUP = "group"  # the entry by whose values the summary is divided
MISSED = "missed"  # the entry that marks the trials which `Study.missed` lists
NUMBERS_PER_ROW = 8  # of the paper's study, by which a shard's size is set


class TrialEntry(NamedTuple):
    """One of a trial's named results."""

    name: str
    dtype: str
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return math.prod(self.shape)

    def __repr__(self) -> str:
        return f"{self.name}: {self.dtype}{list(self.shape) or ''}"


@dataclass(frozen=True, kw_only=True)
class OwnPlan(StudyPlan):
    """What the trial returns."""

    entries: tuple[TrialEntry, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        # A manifest holds them as lists.
        entries = (TrialEntry(name, dtype, tuple(shape)) for name, dtype, shape in self.entries)
        object.__setattr__(self, "entries", tuple(entries))

    def has(self, name: str) -> bool:
        """Whether the trial returns an entry of this name."""
        return any(entry.name == name for entry in self.entries)

    @property
    def measured(self) -> list[TrialEntry]:
        """The entries that the summary averages."""
        return [entry for entry in self.entries if entry.name != GROUP]

    @property
    def rounding(self) -> float:
        """How far a column's fingerprint may differ on another kind of device."""
        types = {self.precision, *(entry.dtype for entry in self.entries)}
        return 1e-5 if "float32" in types else 1e-7

    @property
    def rows_per_model(self) -> int:
        """A trial has one row."""
        return 1

    @property
    def weight(self) -> int:
        """A row of many numbers counts as several."""
        return -(-sum(entry.size for entry in self.entries) // NUMBERS_PER_ROW)
