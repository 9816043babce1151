"""Bounds and limits of one table `[w, v, x, y]`. One program finds every bound and least budget."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxbounds.api import checks
from jaxbounds.arrays.backend import on_host
from jaxbounds.engine import batch
from jaxbounds.engine.minima import Task
from jaxbounds.engine.numerics.arithmetic import LN2
from jaxbounds.engine.numerics.batching import Work
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.routes import Plan, choose
from jaxbounds.engine.screening import Budgets, screen
from jaxbounds.engine.solver import certificate, general
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.host import programs
from jaxbounds.inference import instrument_limits
from jaxbounds.inference.refutation import budgets_within_chance
from jaxbounds.queries import Linear, Query, RiskRatio
from jaxbounds.results import Bounds
from jaxbounds.support.sides import Side

STRATA = (1, 2, 4, 8, 16, 32, 64, 128)  # a stratum is dear here, so few are added
_THETA, _LEAK = np.eye(2)  # which information is sought
_NEITHER = np.zeros(2)


def _minimum_block(
    settings: Settings, table: Any, budgets: Budgets, query: Query, sign: Any, sought: Any
) -> tuple[Any, Any]:
    """The least of `sign` times the query, and its gap."""
    problems = screen(table, budgets, query)
    assert problems.objective is not None
    objective = replace(problems.objective, cost=sign * problems.objective.cost)
    one = functools.partial(general.minimum, sought=sought, objective=objective, settings=settings)
    found = jax.vmap(one)(problems.table, Task(problems.budgets, settings).all_nats)
    return problems.mask(found.value), found.gap


def _status_block(
    settings: Settings, table: Any, budgets: Budgets, found: RawBounds, query: Query
) -> Bounds:
    """Two minima as bounds with a status."""
    problems = screen(table, budgets, query)
    return batch.with_status(certificate.with_refutation(found), problems, settings.solver)


@dataclass
class InstrumentedTable:
    """A table with an instrument at one leak, and its draws if it is to have limits."""

    counts: np.ndarray
    leak: float
    resamples: int
    level: float
    seed: int

    def __post_init__(self) -> None:
        self.settings = Settings(formulation="canonical", instruments=self.counts.shape[1])
        self.table = self.counts.reshape(-1, *self.counts.shape[2:])
        self._nothing = Linear((1, 0), np.zeros((self.counts.shape[-1],) * 2))

    def _padded(self, tables: np.ndarray) -> np.ndarray:
        strata, levels = self.counts.shape[:2]
        return programs.with_strata(tables, levels * programs.standard_size(strata, STRATA))

    @functools.cached_property
    def _plan(self) -> Plan:
        with programs.settings():
            query = checks.query(self._nothing, self.table)
            return choose(self._padded(self.table), query, self.settings)

    @property
    def _blocks(self) -> programs.Blocks:
        return programs.Blocks.of(self._plan.footprint, optimised=True)

    def _minimum(
        self, tables: np.ndarray, budgets: Budgets, query: Query, sign: float, sought: np.ndarray
    ) -> Any:
        shared = {"query": checks.query(query, tables), "sign": float(sign), "sought": sought}
        work = Work(_minimum_block, self.settings)
        return self._blocks(work, self._padded(tables), budgets, ranks=(3, 0), **shared)

    def _least(self, tables: np.ndarray, leak: Any, sought: np.ndarray) -> np.ndarray:
        return self._minimum(tables, Budgets(np.inf, leak), self._nothing, 1, sought)[0] / LN2

    def least_theta(self) -> float:
        """A lower bound on the least theta that fits at the leak. It is infinite if none does."""
        return float(self._least(self.table, self.leak, _THETA))

    def least_leak(self) -> float:
        """A lower bound on the least leak at which any theta fits."""
        return float(self._least(self.table, np.inf, _LEAK))

    def _bounds(self, tables: np.ndarray, budgets: Budgets, query: Query) -> Bounds:
        query = checks.query(query, tables)
        if isinstance(query, RiskRatio):
            return batch.solve(self._padded(tables), budgets, query, self._plan, self._blocks)
        lower, lower_gap = self._minimum(tables, budgets, query, 1, _NEITHER)
        minus_upper, upper_gap = self._minimum(tables, budgets, query, -1, _NEITHER)
        uncounted: Any = np.zeros_like(lower, int)
        found = RawBounds(lower, -minus_upper, lower_gap + upper_gap, steps=uncounted)
        work = Work(_status_block, self.settings)
        problems = tables, budgets, found
        return programs.uncompiled(work, *problems, ranks=(3, 0, 0), footprint=1, query=query)

    def bounds(self, query: Query, thetas: np.ndarray) -> Bounds:
        """The certified bounds at each theta."""
        return self._bounds(self.table, Budgets(thetas, self.leak), query)

    @functools.cached_property
    @on_host()
    def _draws(self) -> np.ndarray:
        """`[1, draw, w x v, x, y]`: the sample, and then its Dirichlet draws."""
        generator = np.random.default_rng(self.seed)
        shape = (self.resamples, *self.table.shape)
        prior = instrument_limits.prior_weights(self.table, self.settings.instruments)
        drawn = generator.gamma(self.table, size=shape) + prior * generator.gamma(0.5, size=shape)
        return np.concatenate([self.table[None], drawn])[None]

    @functools.cached_property
    @on_host()
    def _leaks_and_least_thetas(self) -> tuple[np.ndarray, np.ndarray]:
        least_leaks = self._least(self._draws, np.inf, _LEAK)
        leaks = instrument_limits.own_budgets(least_leaks, self.leak, self.level)
        return leaks, self._least(self._draws, leaks, _THETA)

    @on_host()
    def is_refuted_beyond_chance(self, theta: float) -> bool:
        """Whether the sample refutes this theta and the leak, even allowing for sampling error."""
        lenient = budgets_within_chance(self.counts, Budgets(theta, self.leak), self.level)
        return bool(self._least(self.table, lenient.leak, _THETA) > lenient.theta)

    @on_host()
    def limit(self, side: Side, query: Query, theta: float, widest: float) -> float:
        """One confidence limit within `widest`, or NaN if theta is refuted beyond chance."""
        if self.is_refuted_beyond_chance(theta):
            return np.nan
        leaks, least_thetas = self._leaks_and_least_thetas
        budgets = Budgets(instrument_limits.own_budgets(least_thetas, theta, self.level), leaks)
        ratio = isinstance(query, RiskRatio)
        if ratio:
            ends = side.of(self._bounds(self._draws, budgets, query))
        else:
            least = self._minimum(self._draws, budgets, query, side.sign, _NEITHER)[0]
            # A draw that is refuted says nothing.
            ends = side.sign * np.where(np.isinf(least), np.nan, least)
        return instrument_limits.limit_of(
            ends, side.sign, self.level, np.array([widest]), ratio
        ).item()
