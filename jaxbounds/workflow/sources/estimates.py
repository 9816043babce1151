"""One query on the fitted rows of all subgroups."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbounds.workflow.sources.budget_grid import BudgetGrid
from jaxbounds.workflow.sources.source import Ends, GroupBounds, Subject


@dataclass(frozen=True)
class Estimates:
    """A `Subject` with one answer."""

    ladders: list[BudgetGrid]  # by subgroup
    radii: list[Callable[[float, float], np.ndarray]]
    confidence: str

    @property
    def most(self) -> float:
        """A budget that rules nothing out."""
        return float(self.ladders[0].thetas[-1])

    def _at(self, theta: np.ndarray, assumption: str, r2: Any, first: int) -> Ends:
        found, r2 = [], np.full(len(theta), 1.0 if r2 is None else r2)
        for ladder, radius, budget, share in zip(self.ladders, self.radii, theta, r2, strict=True):
            lower, upper = (ladder.at(budget, assumption, end) for end in (first, first + 1))
            if share < 1:
                low, high = radius(float(budget), float(share))[first : first + 2]
                # Noise could leave two narrow estimates apart.
                lower, upper = np.clip([low, high], lower, upper)
            found.append([[lower], [upper]])
        return Ends(*np.array(found).swapaxes(0, 1))

    def bounds(self, theta: np.ndarray, assumption: str, r2: Any = None) -> GroupBounds:
        """The estimates, which have no gap and are not known to be sharp."""
        lower, upper = self._at(theta, assumption, r2, 0)
        status = np.where(np.isnan(lower), "undefined", "estimated")
        return GroupBounds(
            lower, upper, np.full_like(lower, np.nan), np.zeros_like(lower, bool), status
        )

    def limits(self, theta: np.ndarray, assumption: str, r2: Any = None) -> Ends:
        """Their confidence limits."""
        return self._at(theta, assumption, r2, 2)


@dataclass(frozen=True)
class Designed:
    """A `Subject` for a survey's table: its certified bounds, with limits from its rows."""

    table: Subject
    rows: Subject

    @property
    def confidence(self) -> str:
        """The kind of its limits."""
        return self.rows.confidence

    @property
    def most(self) -> float:
        """A budget that rules nothing out."""
        return self.rows.most

    def bounds(self, theta: np.ndarray, assumption: str, r2: Any = None) -> GroupBounds:
        """The bounds of the weighted table."""
        return self.table.bounds(theta, assumption, r2)

    def limits(self, theta: np.ndarray, assumption: str, r2: Any = None) -> Ends:
        """They hold the bounds, whatever the interpolation."""
        found, limits = self.bounds(theta, assumption, r2), self.rows.limits(theta, assumption, r2)
        return Ends(np.minimum(found.lower, limits.lower), np.maximum(found.upper, limits.upper))
