"""The estimates of one query on a grid of budgets, and between them by interpolation.

Each budget costs a pass over the rows, so only a few are estimated.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxbounds.support.catalogue import ASSUMPTIONS
from jaxbounds.workflow.sources.estimator import BOUNDS, OUTWARD

FIRST_BUDGET = 1e-4
LEAST_BUDGET = 1e-10  # under which a breakdown point is as good as 0
PRECISION = 0.025  # of a breakdown point at a corner
# The ratio of one budget to the last. More rows make each one dearer, and the curve smoother.
SMALL_SAMPLE_RATIO = 2.0
LARGE_SAMPLE_RATIO = 3.0
ROWS_FOR_LARGE_RATIO = 20_000


def rising_budgets(ample: float, rows: int) -> list[float]:
    """Budgets that span a curve."""
    ratio = SMALL_SAMPLE_RATIO if rows < ROWS_FOR_LARGE_RATIO else LARGE_SAMPLE_RATIO
    count = math.ceil(math.log(ample / 1.5 / FIRST_BUDGET, ratio))
    return (FIRST_BUDGET * ratio ** np.arange(count)).tolist()


@functools.lru_cache(64)
def _through(nodes: tuple[float, ...], values: tuple[float, ...]) -> Callable[[float], Any]:
    """The smooth curve through these points that keeps their order."""
    from scipy.interpolate import PchipInterpolator

    return PchipInterpolator(nodes, values)


class BudgetGrid(NamedTuple):
    """Estimates that nest. The last budget rules nothing out."""

    thetas: np.ndarray
    ends: np.ndarray  # [theta, assumption, end]

    @classmethod
    def of(cls, known: dict[float, np.ndarray]) -> "BudgetGrid":
        """The grid of these estimates by budget, widened until they nest."""
        thetas = sorted(known)
        outer = np.array([known[theta] for theta in thetas]) * OUTWARD
        # No model enters the last, so its limits need no allowance for one.
        outer = np.minimum(np.maximum.accumulate(outer), outer[-1, 0])
        # An entropy budget implies an information budget, so it takes the better of both.
        return cls(np.array(thetas), np.minimum.accumulate(outer, axis=1) * OUTWARD)

    def _between(self, values: np.ndarray, theta: float) -> float:
        nodes = np.sqrt(self.thetas)
        at = math.sqrt(min(theta, self.thetas[-1]))
        above = int(np.searchsorted(nodes, at))
        finite = np.isfinite(values)
        if nodes[above] == at or not finite[above]:
            return values[above]
        return float(_through(tuple(nodes[finite]), tuple(values[finite]))(at))

    def at(self, theta: float, assumption: str, end: int) -> float:
        """One end, interpolated."""
        implied = self.ends[:, : ASSUMPTIONS.index(assumption) + 1, end].T
        return (np.min if end % 2 else np.max)([self._between(each, theta) for each in implied])

    def _stops(self) -> np.ndarray:
        """`[step, assumption, end]`: whether it reaches its last value within this step.

        It then has a corner there, across which interpolating would err on the narrow side.
        """
        scale = np.abs(self.ends[-1][np.isfinite(self.ends[-1])]).max(initial=0)
        stopped = np.isclose(self.ends, self.ends[-1], rtol=1e-9, atol=1e-12 * scale)
        return stopped[1:] & ~stopped[:-1]

    def cannot_interpolate(self, theta: float) -> bool:
        """Whether a bound has a corner in the step that holds `theta`."""
        inside = (self.thetas[:-1] < theta) & (theta < self.thetas[1:])
        return bool(self._stops()[inside, :, BOUNDS].any())

    def next_toward(self, null: float) -> float | None:
        """A budget that halves a step in which an end both reaches `null` and has a corner."""
        reached = self.ends * OUTWARD >= null * OUTWARD
        steps = (self._stops() & reached[1:] & ~reached[:-1]).any((1, 2))
        for low, high in zip(self.thetas[:-1][steps], self.thetas[1:][steps], strict=True):
            if high > max(low * (1 + PRECISION), LEAST_BUDGET):
                return math.sqrt(low * high) if low else high / 16
        return None


class Estimates(NamedTuple):
    """One query's grid, and its estimate at the user's theta.

    That theta is no part of the grid, or a breakdown point would depend on it.
    """

    grid: BudgetGrid
    theta: float
    ends: np.ndarray  # [assumption, end]

    def at(self, theta: float, assumption: str, end: int) -> float:
        """One end, at any budget."""
        if theta == self.theta:
            return self.ends[ASSUMPTIONS.index(assumption), end]
        return self.grid.at(theta, assumption, end)


def _in_step(grid: BudgetGrid, theta: float, ends: np.ndarray, null: float | None) -> np.ndarray:
    """An estimate's `ends`, kept between the grid's on either side, so that reports nest.

    Where the grid reaches the null at this theta, so do they.
    """
    if theta >= grid.thetas[-1]:
        return grid.ends[-1]
    if null is not None:
        between = np.array([[grid.at(theta, a, end) for end in range(4)] for a in ASSUMPTIONS])
        past_null = (between * OUTWARD >= null * OUTWARD) & (ends * OUTWARD < null * OUTWARD)
        ends = np.where(past_null, between, ends)
    above = int(np.searchsorted(grid.thetas, theta, "right"))
    outer = np.clip(ends * OUTWARD, *(grid.ends[above - 1 : above + 1] * OUTWARD))
    return np.minimum.accumulate(outer) * OUTWARD


def estimates_of(
    estimate: Callable[..., np.ndarray],
    theta: float,
    budgets: list[float],
    ample: float,
    null: float | None,
    marks: list[float],
) -> Estimates:
    """Estimates at 0, `theta` and `budgets`, and wherever a breakdown point or a mark needs one.

    `estimate(theta, *following)` gives `[assumption, end]`, beginning with no assumption. It is
    told which thetas will follow.
    """
    known: dict[float, np.ndarray] = {}
    nodes = {ample}

    def estimated(*wanted: float) -> None:
        new = [each for each in dict.fromkeys(wanted) if each not in known and each < ample]
        for place, each in enumerate(new):
            widest, *assumed = estimate(*new[place:])
            known[each] = np.array(assumed)
            known.setdefault(ample, np.array([widest] * len(ASSUMPTIONS)))

    def grid_with(*more: float) -> BudgetGrid:
        estimated(*more)
        nodes.update(each for each in more if each < ample)
        return BudgetGrid.of({node: known[node] for node in nodes})

    estimated(0.0, theta, *budgets)
    grid = grid_with(0.0, *budgets)
    grid = grid_with(*filter(grid.cannot_interpolate, marks))
    while null is not None and (corner := grid.next_toward(null)):
        grid = grid_with(corner)
    return Estimates(grid, theta, _in_step(grid, theta, known[min(theta, ample)], null))
