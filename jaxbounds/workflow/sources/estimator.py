"""Estimates from one subgroup's fitted models, with what `analyze` adds to `jb.estimate`.

Results are arrays whose last axis is the four *ends*: the two bounds, and their confidence limits.
"""

import functools
from collections.abc import Collection
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxbounds.host.chunks import table_type
from jaxbounds.host.rows import Ends, Rows
from jaxbounds.support.catalogue import Amounts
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


class Estimator:
    """The estimates from one deal of the folds."""

    def __init__(
        self, fit: Fit, level: float, arms: tuple[int, ...], reported: Collection[float]
    ) -> None:
        self.fit = fit
        self.clusters = fit.sample.cluster
        if self.clusters is None and min(np.sum(fit.sample.x == arm) for arm in arms) < SMALL_ARM:
            # With each row as a cluster, the limits are Welch's, from Student's t.
            self.clusters = np.arange(len(fit.outcome))
        self.level = level
        self.reported = reported  # the amounts of the report's rows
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
        rows = Rows(
            tables, fit.sample.x, y, fit.sample.weight, self.clusters, self.level, self.reported
        )
        self._rows[query.event, noise] = rows
        return rows

    @property
    def has_failed(self) -> bool:
        """Whether any scores so far have failed their check, which leaves an estimate too wide."""
        return any(rows.has_failed for rows in self._rows.values())

    @property
    def _is_boosted(self) -> bool:
        return self.fit.learners.treatment.kind == "boosting"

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

    def _risks(self, query: ReportQuery, arm: int, theta: float, joint: Amounts) -> Ends:
        """The bounds on one arm's risk."""
        [ends] = self.under_thetas(
            ReportQuery("probability", (arm,), query.event), [theta], **joint
        )
        bounds = {name: own[BOUNDS] for name, own in ends.items()}
        if self._has_events(query, arm):
            return bounds
        # What the floors under the fitted chances would add is no risk.
        return {name: own * [0, theta > 0 or name == "none"] for name, own in bounds.items()}

    def _ratio_of_arms(self, query: ReportQuery, theta: float, joint: Amounts) -> Ends:
        """A risk ratio from its arms' own bounds, for when an arm has no events.

        Its limits are only its bounds, until `few_events` widens them.
        """
        treated, control = (self._risks(query, arm, theta, joint) for arm in query.arms)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = {name: treated[name] / control[name][::-1] for name in treated}
        return {k: np.tile(np.where(np.isnan(v), [0, np.inf], v), 2) for k, v in ratios.items()}

    def _allow_for_noise(self, ends: Ends, noisier: list[Ends]) -> None:
        """Widen the limits by how far more noise in the propensities draws the bounds inward.

        This is Cook and Stefanski's SIMEX (1994).
        """
        lower, upper = ends["information"][BOUNDS].tolist()
        for name, own in ends.items():
            with np.errstate(invalid="ignore"):
                moves = np.mean([own - other[name] for other in noisier], 0)
            pull = np.nan_to_num((moves * OUTWARD)[BOUNDS], posinf=0).clip(0)
            if self._is_boosted:
                pull = BOOSTING_MARGIN * pull.max()
            # It can draw in only what the budget has spread out.
            own[LIMITS] += np.fmin(pull, upper - lower) * OUTWARD[LIMITS]

    def under_thetas(self, query: ReportQuery, thetas: list[float], **joint: float) -> list[Ends]:
        """The ends at each theta, under each assumption that it can stand for, and any `joint`."""
        if query.name == "risk_ratio" and not all(self._has_events(query, a) for a in query.arms):
            return [self._ratio_of_arms(query, theta, joint) for theta in thetas]

        def ends_with(noise: int, thetas: list[float]) -> list[Ends]:
            rows = self._rows_for(query, noise)
            return rows.under_thetas(self._engine_query(query), query.arms, thetas, **joint)

        found = dict(zip(thetas, ends_with(0, thetas), strict=True))
        if self.fit.noisier is not None and (inside := [t for t in found if 0 < t < 1]):
            # Boosting's noise is large, and adding it both ways cancels the chance part of that.
            noisier = [
                ends_with(noise, inside) for noise in ((1, -1) if self._is_boosted else (1,))
            ]
            for theta, *others in zip(inside, *noisier, strict=True):
                self._allow_for_noise(found[theta], others)
        return [found[theta] for theta in thetas]

    def under_further(self, query: ReportQuery, name: str, amounts: Amounts) -> np.ndarray:
        """The ends that one further assumption gives by itself."""
        rows = self._rows_for(query)
        return rows.under_further(self._engine_query(query), query.arms, name, amounts)

    def correlations(
        self, query: ReportQuery, other: "Estimator", its_query: ReportQuery, amounts: Amounts
    ) -> np.ndarray:
        """`[bound, its bound]`: how the errors go with those of another outcome's estimates."""
        first, second = (
            each._rows_for(own).strongest_scores(each._engine_query(own), amounts)
            for each, own in ((self, query), (other, its_query))
        )
        return self._rows_for(query).correlations(query.arms, first, second)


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
