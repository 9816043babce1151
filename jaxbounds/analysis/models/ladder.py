"""Estimate one query on one subgroup's rows, at a ladder of budgets.

Each budget costs a pass over the rows, so a few are estimated and the rest interpolated.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

import jaxbounds as jb
from jaxbounds import caching, progress
from jaxbounds.analysis.findings import ASSUMPTIONS
from jaxbounds.analysis.models.fitting import Fit
from jaxbounds.analysis.questions import Posed

PILOT_CELLS = 32_768
FIRST_BUDGET = 1e-4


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
    most, factor = math.log2(levels) + 1, 2.0 if rows < 20_000 else 3.0
    ladder = FIRST_BUDGET * factor ** np.arange(20 * curve)
    # A node just beside theta would bend the interpolation.
    ladder = ladder[(ladder < most / 1.5) & (np.abs(ladder - (theta or 0)) > 0.1 * ladder)]
    return np.unique([0, min(theta or 0, most), most, *ladder])


def estimate(
    fit: Fit, tables: np.ndarray, posed: Posed, thetas: np.ndarray, level: float
) -> np.ndarray:
    """`[theta, assumption, end]`, for the bounds and then the limits, widened so that they nest."""
    y = fit.outcome
    if fit.grid is not None:
        y, posed = fit.grid.positions(y), replace(posed, values=fit.grid.points)
    elif posed.event:
        y = np.isin(y, posed.event)
    people, tables, found = fit.people, posed.merged(tables), []
    variants = [tables]
    if fit.noisier is not None:
        variants.append(tables * (fit.noisier / fit.propensity)[..., None])
    rows = [
        _padded([t, people.x, y.astype(float), people.weight, people.cluster]) for t in variants
    ]
    outward = np.array([-1, 1, -1, 1])

    def at(theta: float, variant: int) -> np.ndarray:
        return np.array(caching.call(_estimate, *rows[variant], theta, posed.query(), level))

    for count, theta in enumerate(thetas, 1):
        with progress.stage(f"Estimating the {posed.name}, budget {count} of {len(thetas)}"):
            found.append(ends := at(theta, 0))
            if len(rows) > 1 and 0 < theta < 1:
                # Noise in the propensities draws the ends inward. Adding as much again shows by
                # how much (Cook and Stefanski's SIMEX, 1994), and the limits give that back.
                with np.errstate(invalid="ignore"):
                    bias = (ends - at(theta, 1))[:, :2] * outward[:2]
                ends[:, 2:] += np.nan_to_num(bias, posinf=0).clip(0) * outward[:2]
    return np.maximum.accumulate(np.array(found) * outward) * outward
