"""Estimate one query on one subgroup's rows, at a ladder of budgets.

Each budget costs a pass over the rows, so a few are estimated and the rest interpolated.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import jaxbounds as jb
from jaxbounds.support import caching, progress
from jaxbounds.support.catalogue import ASSUMPTIONS, ample_bits
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.models.fitting import Fit

PILOT_CELLS = 32_768
FIRST_BUDGET, LEAST_BUDGET = 1e-4, 1e-10
PRECISION = 0.025  # of a breakdown point at a corner
# Boosting's pull varies from sample to sample, and its folds show only part of it. This is the
# least whole multiple that reached the level in simulations.
BOOSTING_MARGIN = 3
OUTWARD = np.array([-1, 1, -1, 1])


def _estimate(
    fitted: Any, x: Any, y: Any, weights: Any, clusters: Any, theta: Any, query: Any, level: Any
) -> Any:
    options = {"weights": weights, "clusters": clusters, "level": level}
    pilot = max(PILOT_CELLS // fitted.shape[-1], 1024)
    found = [
        jb.estimate(fitted, x, y, theta, query, assumption=a, pilot=pilot, **options)
        for a in ASSUMPTIONS
    ]
    return [(each.lower, each.upper, each.ci_lower, each.ci_upper) for each in found]


def _padded(arrays: list[Any]) -> list[Any]:
    """Rows of no weight fill a small sample up to a size that others share, and so its program."""
    rows = len(arrays[0])
    step = 2 ** max(rows.bit_length() - 2, 9) if rows < 50_000 else 1
    if not (spare := -rows % step):
        return arrays
    again = np.arange(rows + spare) % rows
    fitted, x, y, _, cluster = (None if a is None else a[again] for a in arrays)
    return [fitted, x, y, np.pad(arrays[3], (0, spare)), cluster]


def budgets(theta: float | None, levels: int, rows: int, curve: bool) -> np.ndarray:
    """Where to estimate: at 0, at theta, without limit, and for a curve at rising multiples."""
    most, factor = ample_bits(levels), 2.0 if rows < 20_000 else 3.0
    ladder = FIRST_BUDGET * factor ** np.arange(20 * curve)
    # A node just beside theta would bend the interpolation.
    ladder = ladder[(ladder < most / 1.5) & (np.abs(ladder - (theta or 0)) > 0.1 * ladder)]
    return np.unique([0, min(theta or 0, most), most, *ladder])


def _as_rows(fit: Fit, tables: np.ndarray, posed: ReportQuery) -> tuple[list[Any], Any]:
    """The arrays that `estimate` takes, and the query."""
    y, sample = fit.outcome, fit.sample
    if fit.grid is not None:
        y, posed = fit.grid.positions(y), replace(posed, values=fit.grid.points)
    elif posed.event:
        y = np.isin(y, posed.event)
    arrays = [posed.merged(tables), sample.x, y.astype(float), sample.weight, sample.cluster]
    return _padded(arrays), posed.query()


def _by_radius(rows: list[Any], theta: Any, r2: Any, query: Any, level: Any) -> Any:
    from jaxbounds.inference.estimation import by_radius_alone

    found = by_radius_alone(*rows, theta, r2, query=query, level=level)
    return found.lower, found.upper, found.ci_lower, found.ci_upper


def radius(
    fit: Fit, tables: np.ndarray, posed: ReportQuery, level: float, theta: float, r2: float
) -> np.ndarray:
    """The bounds and the limits that a limit on the outcome's side gives, by itself."""
    rows, query = _as_rows(fit, tables, posed)
    return np.array(
        caching.call(_by_radius, rows, theta, r2, query, level, small=tables.size < 10**5)
    )


def estimator(
    fit: Fit, tables: np.ndarray, posed: ReportQuery, level: float
) -> Callable[[float], np.ndarray]:
    """From a budget to `[assumption, end]`, for the bounds and then the limits."""
    # Boosting's noise is large. Adding it both ways cancels the chance part of its effect.
    signs = () if fit.noisier is None else (1, -1) if fit.learners[0].kind == "boosting" else (1,)
    variants = [tables]
    for sign in signs:
        moved = fit.propensity * (fit.noisier / fit.propensity) ** sign
        moved /= moved.sum(1, keepdims=True) * fit.propensity
        variants.append(tables * moved[..., None])
    rows = [_as_rows(fit, each, posed) for each in variants]

    def call(theta: float, variant: int) -> np.ndarray:
        arrays, query = rows[variant]
        return np.array(caching.call(_estimate, *arrays, theta, query, level))

    def at(theta: float) -> np.ndarray:
        with progress.stage(f"Estimating the {posed.name} at theta = {theta:.2g}"):
            ends = call(theta, 0)
            if len(rows) > 1 and 0 < theta < 1:
                # Noise in the propensities draws the ends inward. Adding as much again shows by
                # how much (Cook and Stefanski's SIMEX, 1994), and the limits give that back.
                with np.errstate(invalid="ignore"):
                    moves = [ends - call(theta, i) for i in range(1, len(rows))]
                bias = np.nan_to_num(np.mean(moves, 0)[:, :2] * OUTWARD[:2], posinf=0).clip(0)
                if len(moves) > 1:
                    bias = BOOSTING_MARGIN * bias.max(1, keepdims=True)
                ends[:, 2:] += bias * OUTWARD[:2]
        return ends

    return at


class BudgetGrid(NamedTuple):
    """Estimates that nest. The last budget rules nothing out."""

    thetas: np.ndarray
    ends: np.ndarray  # [theta, assumption, end]

    @classmethod
    def of(cls, known: dict[float, np.ndarray]) -> "BudgetGrid":
        """From estimates by budget."""
        thetas = sorted(known)
        outer = np.array([known[theta] for theta in thetas]) * OUTWARD
        # No model enters the last, so its limits need no allowance for one.
        outer = np.minimum(np.maximum.accumulate(outer), outer[-1, 0])
        # An entropy budget implies an information budget, so it takes the better of both.
        return cls(np.array(thetas), np.minimum.accumulate(outer, axis=1) * OUTWARD)

    def _between(self, values: np.ndarray, theta: float) -> float:
        nodes, at = np.sqrt(self.thetas), math.sqrt(min(theta, self.thetas[-1]))
        above = int(np.searchsorted(nodes, at))
        finite = np.isfinite(values)
        if nodes[above] == at or not finite[above]:
            return values[above]
        from scipy.interpolate import pchip_interpolate

        return float(pchip_interpolate(nodes[finite], values[finite], at))

    def at(self, theta: float, assumption: str, end: int) -> float:
        """One end, interpolated."""
        implied = self.ends[:, : ASSUMPTIONS.index(assumption) + 1, end].T
        return (np.min if end % 2 else np.max)([self._between(each, theta) for each in implied])

    def _stops(self) -> np.ndarray:
        """`[step, assumption, end]`: whether it reaches its last value within this step.

        It then has a corner there, across which interpolating would err on the narrow side.
        """
        stopped = np.isclose(self.ends, self.ends[-1], rtol=1e-9, atol=1e-12)
        return stopped[1:] & ~stopped[:-1]

    def cannot_interpolate(self, theta: float) -> bool:
        """Whether a bound has a corner in the step that holds `theta`."""
        inside = (self.thetas[:-1] < theta) & (theta < self.thetas[1:])
        return bool(self._stops()[inside, :, :2].any())

    def next_toward(self, null: float) -> float | None:
        """A budget that halves a step in which an end both reaches `null` and has a corner."""
        reached = self.ends * OUTWARD >= null * OUTWARD
        steps = (self._stops() & reached[1:] & ~reached[:-1]).any((1, 2))
        for low, high in zip(self.thetas[:-1][steps], self.thetas[1:][steps], strict=True):
            if high > max(low * (1 + PRECISION), LEAST_BUDGET):
                return math.sqrt(low * high) if low else high / 16
        return None


def climb(
    at: Callable[[float], np.ndarray], thetas: np.ndarray, null: float | None, marks: list[float]
) -> BudgetGrid:
    """Estimate at `thetas`, and wherever else a breakdown point or one of `marks` needs it."""
    known = {theta: at(theta) for theta in thetas.tolist()}
    known |= {theta: at(theta) for theta in filter(BudgetGrid.of(known).cannot_interpolate, marks)}
    while null is not None and (theta := BudgetGrid.of(known).next_toward(null)):
        known[theta] = at(theta)
    return BudgetGrid.of(known)
