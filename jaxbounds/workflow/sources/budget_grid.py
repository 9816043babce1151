"""The estimates of one query on a grid of budgets, and between them by interpolation.

Each budget costs a pass over the rows, so only a few are estimated.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxbounds.host.rows import Ends
from jaxbounds.support.catalogue import OF_THETA, with_implied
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


def _best_of_implied(outer: Ends) -> Ends:
    """The ends, from theirs times `OUTWARD`. Each takes the best of the assumptions it implies."""
    best = {name: np.min([outer[each] for each in with_implied(name)], 0) for name in OF_THETA}
    return {name: ends * OUTWARD for name, ends in best.items()}


class BudgetGrid(NamedTuple):
    """Estimates that nest. The last budget rules nothing out."""

    thetas: np.ndarray
    ends: Ends  # [theta, end]

    @classmethod
    def of(cls, known: dict[float, Ends]) -> "BudgetGrid":
        """The grid of these estimates by budget, widened until they nest."""
        thetas = sorted(known)

        def growing(name: str) -> np.ndarray:
            outer = np.array([known[theta][name] for theta in thetas]) * OUTWARD
            # No model enters the last, so its limits need no allowance for one.
            return np.minimum(np.maximum.accumulate(outer), outer[-1])

        return cls(np.array(thetas), _best_of_implied({name: growing(name) for name in OF_THETA}))

    @property
    def _every(self) -> np.ndarray:
        """`[theta, assumption, end]`, for a question about any of them."""
        return np.stack(list(self.ends.values()), 1)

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
        implied = (self.ends[name][:, end] for name in with_implied(assumption))
        return (np.min if end % 2 else np.max)([self._between(each, theta) for each in implied])

    def _stops(self) -> np.ndarray:
        """`[step, assumption, end]`: whether it reaches its last value within this step.

        It then has a corner there, across which interpolating would err on the narrow side.
        """
        last = self._every[-1]
        scale = np.abs(last[np.isfinite(last)]).max(initial=0)
        stopped = np.isclose(self._every, last, rtol=1e-9, atol=1e-12 * scale)
        return stopped[1:] & ~stopped[:-1]

    def cannot_interpolate(self, theta: float) -> bool:
        """Whether a bound has a corner in the step that holds `theta`."""
        inside = (self.thetas[:-1] < theta) & (theta < self.thetas[1:])
        return bool(self._stops()[inside, :, BOUNDS].any())

    def next_toward(self, null: float) -> float | None:
        """A budget that halves a step in which an end both reaches `null` and has a corner."""
        reached = self._every * OUTWARD >= null * OUTWARD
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
    ends: Ends

    def at(self, theta: float, assumption: str, end: int) -> float:
        """One end, at any budget."""
        if theta == self.theta:
            return self.ends[assumption][end]
        return self.grid.at(theta, assumption, end)


def _in_step(grid: BudgetGrid, theta: float, ends: Ends, null: float | None) -> Ends:
    """An estimate's `ends`, kept between the grid's on either side, so that reports nest.

    Where the grid reaches the null at this theta, so do they.
    """
    if theta >= grid.thetas[-1]:
        return {name: each[-1] for name, each in grid.ends.items()}
    above = int(np.searchsorted(grid.thetas, theta, "right"))

    def outer(name: str) -> np.ndarray:
        own = ends[name] * OUTWARD
        if null is not None:
            between = np.array([grid.at(theta, name, end) for end in range(4)]) * OUTWARD
            own = np.where((own < null * OUTWARD) & (null * OUTWARD <= between), between, own)
        return np.clip(own, *(grid.ends[name][above - 1 : above + 1] * OUTWARD))

    return _best_of_implied({name: outer(name) for name in OF_THETA})


def estimates_of(
    estimate: Callable[[list[float]], list[Ends]],
    theta: float,
    budgets: list[float],
    ample: float,
    null: float | None,
    marks: list[float],
) -> Estimates:
    """Estimates at 0, `theta` and `budgets`, and where a breakdown point or a mark needs one."""
    known: dict[float, Ends] = {}
    nodes = {ample}

    def estimated(*wanted: float) -> None:
        if new := [each for each in dict.fromkeys(wanted) if each not in known and each < ample]:
            known.update(zip(new, estimate(new), strict=True))
            known.setdefault(ample, dict.fromkeys(OF_THETA, known[0]["none"]))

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
