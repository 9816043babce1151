"""What the report needs of one query, whether it is answered from tables or from fitted models."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

RESAMPLED = ("bootstrap", "melded", "instrument")


class Ends(NamedTuple):
    """Intervals, `[group, answer]`."""

    lower: np.ndarray
    upper: np.ndarray


class GroupBounds(NamedTuple):
    """Bounds, `[group, answer]`. An undefined query has NaN and a status."""

    lower: np.ndarray
    upper: np.ndarray
    gap: np.ndarray
    sharp: np.ndarray
    status: np.ndarray  # as the report words it


class Subject(Protocol):
    """One query in all the subgroups, as plain functions of `theta[group]` and any `r2[group]`."""

    @property
    def confidence(self) -> str:
        """The kind of its limits."""

    @property
    def most(self) -> float:
        """A budget that rules nothing out."""

    def bounds(self, theta: np.ndarray, assumption: str, r2: Any = None) -> GroupBounds:
        """The intervals."""

    def limits(self, theta: np.ndarray, assumption: str, r2: Any = None) -> Ends:
        """Their confidence limits."""


@dataclass(frozen=True)
class Asked:
    """A query by its name in the catalogue, and the (x, control, y) labels of its answers."""

    name: str
    labels: list[tuple[str, str, str]]
    subject: Subject
    plain: Subject | None = None  # the same query without its instrument
