"""Bounds and limits of one table `[w, v, x, y]`. One program finds every bound and least budget."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxbounds.api import checks
from jaxbounds.arrays.backend import on_host
from jaxbounds.engine import batch
from jaxbounds.engine.minima import Task
from jaxbounds.engine.numerics.arithmetic import LN2
from jaxbounds.engine.numerics.batching import Work, map_blocks
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.routes import Plan, choose
from jaxbounds.engine.screening import screen
from jaxbounds.engine.solver import certificate, general
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.host import programs
from jaxbounds.host.variates import HostVariates
from jaxbounds.inference import instrument_limits
from jaxbounds.inference.refutation import within_chance
from jaxbounds.inference.resampling import with_prior
from jaxbounds.queries import Linear, Query, RiskRatio
from jaxbounds.results import Bounds
from jaxbounds.support.catalogue import Amounts, amounts_of
from jaxbounds.support.sides import Side

STRATA = (1, 2, 4, 8, 16, 32, 64, 128)  # a stratum is dear here, so few are added
_NEITHER = (0, 0)  # of the least budgets is sought


def _minimum_block(
    settings: Settings, table: Array, amounts: Amounts, query: Query, sign: Array, sought: Array
) -> tuple[Array, Array]:
    """The least of `sign` times the query, and its gap."""
    problems = screen(table, amounts, query)
    assert problems.objective is not None
    objective = replace(problems.objective, cost=sign * problems.objective.cost)
    one = functools.partial(general.minimum, sought=sought, objective=objective, settings=settings)
    found = jax.vmap(one)(problems.table, Task(problems.amounts, settings).all_nats)
    return problems.mask(found.value), found.gap


def _status_block(
    settings: Settings, table: Array, amounts: Amounts, found: RawBounds, query: Query
) -> Bounds:
    """Two minima as bounds with a status."""
    problems = screen(table, amounts, query)
    return batch.with_status(certificate.with_refutation(found), problems, settings.solver)


@dataclass
class InstrumentedTable:
    """A table with an instrument at one leak, and its draws if it is to have limits."""

    counts: Any
    leak: Any
    resamples: int
    level: Any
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
        self, tables: np.ndarray, amounts: Amounts, query: Query, sign: float, sought: Any
    ) -> Any:
        shared = {
            "query": checks.query(query, tables),
            "sign": float(sign),
            "sought": np.array(sought, float),
        }
        work = Work(_minimum_block, self.settings)
        return self._blocks(work, self._padded(tables), amounts, ranks=(3, 0), **shared)

    def _least(self, tables: Any, amounts: Amounts, sought: Any) -> Any:
        return self._minimum(tables, amounts, self._nothing, 1, sought)[0] / LN2

    def _least_theta(self, leak: float) -> float:
        return float(
            self._least(self.table, amounts_of(np.inf, leak=leak), instrument_limits.THETA)
        )

    def least_theta(self) -> float:
        """A lower bound on the least theta that fits at the leak. It is infinite if none does."""
        return self._least_theta(self.leak)

    def least_leak(self) -> float:
        """A lower bound on the least leak at which any theta fits."""
        unlimited = amounts_of(np.inf, leak=np.inf)
        return float(self._least(self.table, unlimited, instrument_limits.LEAK))

    def _bounds(self, tables: np.ndarray, amounts: Amounts, query: Query) -> Bounds:
        query = checks.query(query, tables)
        if isinstance(query, RiskRatio):
            return batch.by_route(self._padded(tables), amounts, query, self._plan, self._blocks)
        lower, lower_gap = self._minimum(tables, amounts, query, 1, _NEITHER)
        minus_upper, upper_gap = self._minimum(tables, amounts, query, -1, _NEITHER)
        uncounted: Any = np.zeros_like(lower, int)
        found = RawBounds(lower, -minus_upper, lower_gap + upper_gap, steps=uncounted)
        work = Work(_status_block, self.settings)
        problems = tables, amounts, found
        with on_host():
            return map_blocks(work, *problems, ranks=(3, 0, 0), footprint=1, query=query)

    def bounds(self, query: Query, thetas: np.ndarray) -> Bounds:
        """The certified bounds at each theta."""
        return self._bounds(self.table, amounts_of(thetas, leak=self.leak), query)

    @functools.cached_property
    @on_host()
    def _drawn(self) -> tuple[Any, Amounts]:
        """The sample and its draws `[1, draw, w x v, x, y]`, and their least budgets."""
        variates = HostVariates(self.seed, self.resamples)
        tables = with_prior(self.table, variates, self.settings.instruments)[None]
        return tables, instrument_limits.least_amounts(self._least, tables, self.leak, self.level)

    @on_host()
    def is_refuted_beyond_chance(self, theta: float) -> bool:
        """Whether the sample refutes this theta and the leak, even allowing for sampling error."""
        lenient = within_chance(self.counts, amounts_of(theta, leak=self.leak), self.level)
        return bool(self._least_theta(lenient["leak"]) > lenient["information"])

    @on_host()
    def limit(self, side: Side, query: Query, theta: float, widest: float) -> float:
        """One confidence limit within `widest`, or NaN if theta is refuted beyond chance."""
        if self.is_refuted_beyond_chance(theta):
            return np.nan
        tables, least = self._drawn
        amounts = instrument_limits.own_amounts(
            least, amounts_of(theta, leak=self.leak), self.level
        )
        ratio = isinstance(query, RiskRatio)
        if ratio:
            ends = side.of(self._bounds(tables, amounts, query))
        else:
            minima = self._minimum(tables, amounts, query, side.sign, _NEITHER)[0]
            # A draw that is refuted says nothing.
            ends = side.sign * np.where(np.isinf(minima), np.nan, minima)
        at_most: Any = np.array([widest])
        return instrument_limits.limit_of(ends, side.sign, self.level, at_most, ratio).item()
