"""One query on the fitted rows of all subgroups."""

import math
from dataclasses import dataclass

import numpy as np

from jaxbounds.analysis.findings import ASSUMPTIONS
from jaxbounds.analysis.subject import Ends, Found, Subject


@dataclass(frozen=True)
class Estimates:
    """A `Subject` with one answer."""

    thetas: np.ndarray
    ends: np.ndarray  # [group, theta, assumption, end]
    confidence: str

    @property
    def most(self) -> float:
        """A budget that rules nothing out."""
        return float(self.thetas[-1])

    def _between(self, values: np.ndarray, theta: float) -> float:
        nodes, at = np.sqrt(self.thetas), math.sqrt(min(theta, self.most))
        above = int(np.searchsorted(nodes, at))
        finite = np.isfinite(values)
        if nodes[above] == at or not finite[above]:
            return values[above]
        from scipy.interpolate import pchip_interpolate

        return float(pchip_interpolate(nodes[finite], values[finite], at))

    def _at(self, theta: np.ndarray, assumption: str, first: int) -> Ends:
        """An entropy budget implies an information budget, so its ends take the better of both."""
        implied = range(ASSUMPTIONS.index(assumption) + 1)
        lower, upper = (
            [
                [best([self._between(ends[:, a, end], t) for a in implied])]
                for ends, t in zip(self.ends, theta, strict=True)
            ]
            for end, best in ((first, np.max), (first + 1, np.min))
        )
        return Ends(np.array(lower), np.array(upper))

    def bounds(self, theta: np.ndarray, assumption: str) -> Found:
        """The estimates, which have no gap and are not known to be sharp."""
        lower, upper = self._at(theta, assumption, 0)
        status = np.where(np.isnan(lower), "undefined", "estimated")
        return Found(lower, upper, np.full_like(lower, np.nan), np.zeros_like(lower, bool), status)

    def limits(self, theta: np.ndarray, assumption: str) -> Ends:
        """Their confidence limits."""
        return self._at(theta, assumption, 2)


@dataclass(frozen=True)
class Designed:
    """A `Subject` for a survey's table: its certified bounds, with limits from its rows."""

    table: Subject
    rows: Estimates

    @property
    def confidence(self) -> str:
        """The kind of its limits."""
        return self.rows.confidence

    @property
    def most(self) -> float:
        """A budget that rules nothing out."""
        return self.rows.most

    def bounds(self, theta: np.ndarray, assumption: str) -> Found:
        """The bounds of the weighted table."""
        return self.table.bounds(theta, assumption)

    def limits(self, theta: np.ndarray, assumption: str) -> Ends:
        """They hold the bounds, whatever the interpolation."""
        found, limits = self.bounds(theta, assumption), self.rows.limits(theta, assumption)
        return Ends(np.minimum(found.lower, limits.lower), np.maximum(found.upper, limits.upper))
