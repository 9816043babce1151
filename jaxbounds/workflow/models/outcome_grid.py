"""A continuous outcome on a grid. Splitting a value between neighbours only widens bounds."""

import bisect
import itertools
from typing import NamedTuple

import numpy as np

SIZES = (24, 32, 40, 48, 56, 64, 80, 96, 128, 192, 256)
MOST_COST = 0.006
_CENTRES, _ATOMS = 129, 512


class OutcomeGrid(NamedTuple):
    """The points, and about what share of an interval's width they add."""

    points: np.ndarray
    cost: float

    @classmethod
    def of(cls, y: np.ndarray, ends: tuple[float, float], noise: float, most: int) -> "OutcomeGrid":
        """Divide the cell that adds most variance, until that is little beside the `noise`'s.

        A width grows as the root of the outcome's variance around its regression.
        """
        y, points = np.sort(y), sorted({*ends, y.min(), y.max()})
        known: dict[tuple[float, float], tuple[float, float, float]] = {}

        def cell(low: float, high: float) -> tuple[float, float, float]:
            """The variance that a cell adds, its width, and where to divide it."""
            if (low, high) not in known:
                inside = y[np.searchsorted(y, low, "right") : np.searchsorted(y, high)]
                added = (inside - low) * (high - inside)
                middle = (low + high) / 2
                if added.any():
                    middle = inside[np.argmin(np.abs(inside - np.average(inside, weights=added)))]
                known[low, high] = added.sum() / len(y), high - low, middle
            return known[low, high]

        for size in SIZES:
            while len(points) < size:
                bisect.insort(points, max(itertools.starmap(cell, itertools.pairwise(points)))[2])
            added = sum(cell(*pair)[0] for pair in itertools.pairwise(points))
            cost = np.sqrt(1 + added / max(noise, 1e-9 * y.var())) - 1
            if cost < MOST_COST or 1.5 * size > most:
                break
        return cls(np.array(points), float(cost))

    def positions(self, y: np.ndarray) -> np.ndarray:
        """Fractional positions, as `estimate` takes them."""
        return np.interp(y, self.points, np.arange(len(self.points)))

    def _split(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        place = self.positions(values)
        size = len(self.points)
        below = np.minimum(place.astype(int), size - 2)
        over = weight * (place - below)
        return np.bincount(below, weight - over, size) + np.bincount(below + 1, over, size)

    def _with_means(self, laws: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Tilt each law to its mean, which cutting it off at the range's ends has moved."""
        apart = (self.points[None] - means[:, None]) / np.ptp(self.points[laws.any(0)])
        tilt = np.zeros((len(means), 1))
        for step in 300 / 2.0 ** np.arange(50):
            tilted = laws * np.exp(np.clip(tilt * apart, -600, 600))
            tilt -= step * np.sign(np.sum(tilted * apart, axis=1, keepdims=True))
        return tilted / tilted.sum(1, keepdims=True)

    def laws(
        self, means: np.ndarray, residuals: np.ndarray, weight: np.ndarray, seen: np.ndarray
    ) -> np.ndarray:
        """`[row, point]`: each mean plus the pooled residuals, within the two ends `seen`."""
        order = np.argsort(residuals)
        atom = np.arange(len(order)) * min(_ATOMS, len(order)) // len(order)
        shares = np.bincount(atom, weight[order])
        atoms = np.bincount(atom, (weight * residuals)[order]) / shares
        means = np.clip(means, *(seen + 1e-4 * np.ptp(seen) * np.array([1, -1])))
        centres = np.linspace(means.min(), means.max(), _CENTRES)
        # Somebody has each extreme value, and would score very badly if it had no chance.
        extremes = self._split(seen, np.full(2, 0.5 / len(order)))
        table = [self._split(np.clip(c + atoms, *seen), shares / shares.sum()) for c in centres]
        laws = self._with_means(np.array(table) + extremes, centres)
        place = np.interp(means, centres, np.arange(_CENTRES))
        below = np.minimum(place.astype(int), _CENTRES - 2)
        out = np.diff(laws, axis=0)[below]
        out *= (place - below)[:, None]
        return np.add(out, laws[below], out=out)
