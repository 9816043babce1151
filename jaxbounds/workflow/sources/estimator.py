"""Estimates from one subgroup's fitted models, with what `analyze` adds to `jb.estimate`.

Results are arrays whose last axis is the four *ends*: the two bounds, and their confidence limits.
"""

import functools
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxbounds.host.chunks import table_type
from jaxbounds.host.rows import Assumed, Rows
from jaxbounds.workflow.data.policy import as_rule
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.models.fitting import Fit

OUTWARD = np.array([-1, 1, -1, 1])  # the direction in which each end widens
BOUNDS = slice(0, 2)
LIMITS = slice(2, 4)
# Boosting's pull varies from sample to sample, and its folds show only part of it. This is the
# least whole multiple that reached the level in simulations.
BOOSTING_MARGIN = 3
SMALL_ARM = 30  # rows, under which a normal quantile is too short


def _width(ends: np.ndarray) -> float:
    """The width of the bounds under information, from `ends[assumption, end]`."""
    _, (lower, upper), _ = ends[:, BOUNDS].tolist()
    return upper - lower


class Estimator:
    """The estimates from one deal of the folds."""

    def __init__(self, fit: Fit, level: float, arms: tuple[int, ...]) -> None:
        self.fit = fit
        self.clusters = fit.sample.cluster
        if self.clusters is None and min(np.sum(fit.sample.x == arm) for arm in arms) < SMALL_ARM:
            # With each row as a cluster, the limits are Welch's, from Student's t.
            self.clusters = np.arange(len(fit.outcome))
        self.level = level
        self._rows: dict[Any, Rows] = {}

    @functools.cached_property
    def _tables(self) -> np.ndarray:
        return self.fit.tables(table_type(len(self.fit.outcome)))

    def _rows_for(self, query: ReportQuery, noise: int = 0) -> Rows:
        """The rows, with the propensities' own noise added once more, or with -1 taken away."""
        if (query.event, noise) in self._rows:
            return self._rows[query.event, noise]
        fit = self.fit
        tables = query.merged(self._tables)
        if noise:
            moved = fit.propensity * (fit.noisier / fit.propensity) ** noise
            tables = tables * (moved / moved.sum(1, keepdims=True) / fit.propensity)[..., None]
        y = np.isin(fit.outcome, query.event) if query.event else fit.positions
        rows = Rows(tables, fit.sample.x, y, fit.sample.weight, self.clusters)
        self._rows[query.event, noise] = rows
        return rows

    @property
    def has_failed(self) -> bool:
        """Whether any scores so far have failed their check, which leaves an estimate too wide."""
        return any(rows.has_failed for rows in self._rows.values())

    def rule(self, query: ReportQuery) -> np.ndarray | None:
        """`[row, x]`: the query's rule, if it has one."""
        if query.assigned is None:
            return None
        return as_rule(query.assigned[self.fit.sample.rows], self.fit.propensity.shape[1])

    def _engine_query(self, query: ReportQuery) -> Any:
        if grid := self.fit.grid:
            query = replace(query, values=tuple(grid.points))
        return query.on_merged(self.rule(query))

    def _has_events(self, query: ReportQuery, arm: int) -> bool:
        return bool(np.isin(self.fit.outcome[self.fit.sample.x == arm], query.event).any())

    def _ratio_of_arms(self, query: ReportQuery, asked: Assumed) -> np.ndarray:
        """A risk ratio from its arms' own bounds, for when an arm has no events.

        Its limits are only its bounds, until `few_events` widens them.
        """

        def risks(arm: int) -> np.ndarray:
            one_arm = ReportQuery("probability", (arm,), query.event)
            found = self.under_theta(one_arm, asked)[:, BOUNDS]
            if not self._has_events(query, arm):
                # What the floors under the fitted chances would add is no risk.
                found[:, 0] = 0
                found[1:, 1] *= asked.theta > 0
            return found

        treated, control = map(risks, query.arms)
        with np.errstate(divide="ignore", invalid="ignore"):
            bounds = treated / control[:, ::-1]
        return np.tile(np.where(np.isnan(bounds), [0, np.inf], bounds), 2)

    def under_theta(self, query: ReportQuery, asked: Assumed) -> np.ndarray:
        """`[assumption, end]`: under no assumption, under information and under entropy."""
        if query.name == "risk_ratio" and not all(self._has_events(query, a) for a in query.arms):
            return self._ratio_of_arms(query, asked)

        def ends_with(noise: int) -> np.ndarray:
            rows = self._rows_for(query, noise)
            return rows.ends(self._engine_query(query), query.arms, asked, self.level)

        ends = ends_with(0)
        if self.fit.noisier is None or not 0 < asked.theta < 1:
            return ends
        # Noise in the propensities draws the ends inward. Adding as much again shows by how much
        # (Cook and Stefanski's SIMEX, 1994), and the limits give that back. Boosting's noise is
        # large, and adding it both ways cancels the chance part of its effect.
        boosted = self.fit.learners.treatment.kind == "boosting"
        with np.errstate(invalid="ignore"):
            moves = [ends - ends_with(noise) for noise in ((1, -1) if boosted else (1,))]
        pull = np.nan_to_num((np.mean(moves, 0) * OUTWARD)[:, BOUNDS], posinf=0).clip(0)
        if boosted:
            pull = BOOSTING_MARGIN * pull.max(1, keepdims=True)
        # It can draw in only what the budget has spread out, so with no budget it does nothing.
        pull = np.fmin(pull, _width(ends))
        ends[:, LIMITS] += pull * OUTWARD[LIMITS]
        return ends

    def within_radius(self, query: ReportQuery, asked: Assumed) -> np.ndarray:
        """`[end]`: what a limit on the outcome's side gives by itself."""
        rows = self._rows_for(query)
        return rows.ends(self._engine_query(query), query.arms, asked, self.level)[-1]


def median_of(deals: list[np.ndarray], level: float) -> np.ndarray:
    """The median bounds of several deals, whose spread is added to each one's variance.

    The rule is that of Chernozhukov and others (2018).
    """
    if len(deals) == 1:
        return deals[0]
    ends = np.array(deals)
    bounds = np.median(ends[..., BOUNDS], axis=0)
    with np.errstate(invalid="ignore"):
        spread = NormalDist().inv_cdf((1 + level) / 2) * (ends[..., BOUNDS] - bounds)
        margins = np.median(np.hypot(ends[..., LIMITS] - ends[..., BOUNDS], spread), axis=0)
        limits = np.where(np.isinf(bounds), bounds, bounds + OUTWARD[LIMITS] * margins)
    return np.concatenate([bounds, limits], axis=-1)
