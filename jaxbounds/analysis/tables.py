"""One query on the tables of all subgroups, as plain functions of theta."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxbounds.api import checks, dispatch
from jaxbounds.api.formulas import closed_form
from jaxbounds.api.options import Options
from jaxbounds.caching import call
from jaxbounds.inference.confidence import has_exact_limits, limits_of
from jaxbounds.queries import Query
from jaxbounds.results import Bounds, Interval

# Budgets per call for a sweep. A short run is mostly compiling, so every call has one shape.
LANES = 16


class Subject:
    """Budgets are `[group, budget]`. An undefined query gives NaN and a status, not an error."""

    def __init__(
        self,
        table: np.ndarray,
        query: Query | None,
        confidence: str,
        level: float,
        seed: int,
        lanes: int,
    ) -> None:
        self.table, self.level, self.seed = table[:, None], level, seed
        self.query = None if query is None else checks.query(query, table)
        self.confidence, self.lanes = confidence, lanes
        if confidence == "exact" and not has_exact_limits(self.query, self.table):
            self.confidence = "bootstrap"

    @property
    def resamples(self) -> int:
        """Fewer where strata make each one dear, but enough to leave five in each tail."""
        strata = self.table.shape[0] * self.table.shape[2]
        return max(200, min(1000, 20_000 // strata), round(10 / (1 - self.level)))

    @property
    def limit_lanes(self) -> int:
        """Budgets per call of `limits`."""
        return self.lanes if self.confidence == "exact" else 1

    def widest(self) -> Any:
        """The bounds under no assumption, `[group, 1, ...]`."""
        return call(Interval, closed_form, self.table, self.query)

    def bounds(self, thetas: np.ndarray, assumption: str) -> Any:
        """The bounds, `[group, budget, ...]`."""
        run = functools.partial(call, Bounds)
        return _in_lanes(
            lambda t: dispatch.solve(self.table, t, self.query, Options(assumption), run),
            thetas,
            self.lanes,
        )

    def limits(self, thetas: np.ndarray, assumption: str) -> Any:
        """The confidence limits, `[group, budget, ...]`."""
        key = None if self.confidence == "exact" else np.array([0, self.seed], "uint32")
        run = functools.partial(
            call, Interval, limits_of, options=Options(assumption), resamples=self.resamples
        )
        return _in_lanes(
            lambda t: run(self.table, t, self.level, self.query, key), thetas, self.limit_lanes
        )


def _in_lanes(function: Callable[[np.ndarray], Any], thetas: np.ndarray, lanes: int) -> Any:
    count = thetas.shape[1]
    padded = np.pad(thetas, [(0, 0), (0, -count % lanes)], mode="edge")
    parts = [function(padded[:, first : first + lanes]) for first in range(0, count, lanes)]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1)[:, :count], *parts)


def last_settled(
    interval: Callable[[np.ndarray], Any], most: np.ndarray, lanes: int, rounds: int
) -> np.ndarray:
    """The largest budget, up to `most[group]`, at which `interval` is found to exclude zero.

    `jaxbounds.breakdown` needs fewer solves, but would compile the solver again, and knows
    nothing of confidence limits.
    """
    low, step = np.zeros_like(most), np.sqrt(most)
    for _ in range(rounds):
        step = step / (lanes + 1)
        found = interval((low[:, None] + step[:, None] * np.arange(1, lanes + 1)) ** 2)
        low = low + step * np.cumprod((found.lower > 0) | (found.upper < 0), axis=1).sum(1)
    return low**2
