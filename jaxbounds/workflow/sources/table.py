"""The source that is a table of counts, whose bounds are certified."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

import jaxbounds as jb
from jaxbounds.host import limits, tables
from jaxbounds.host.tables import Solver
from jaxbounds.host.variates import HostVariates
from jaxbounds.support.catalogue import Amounts
from jaxbounds.support.sides import Side
from jaxbounds.workflow.data import policy
from jaxbounds.workflow.data.balance import balance_in_strata
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.data.strata import tabulate
from jaxbounds.workflow.data.strengths import Strength, in_strata
from jaxbounds.workflow.findings import Balance
from jaxbounds.workflow.sources import table_notes
from jaxbounds.workflow.sources.source import (
    Bound,
    Confidence,
    Diagnostics,
    Scenario,
    Source,
    Sources,
    resample_count,
)

T = TypeVar("T")
# Subgroups x strata x outcomes^2, past which resampling both arms at once takes minutes.
MOST_JOINT_TYPES = 100
# The most draws, and the most strata to solve in all of them. Few strata are padded to many.
MOST_DRAWS = {Confidence.MELDED: 4_000, Confidence.BOOTSTRAP: 1_000}
MOST_DRAWS_WITH_STRATA = 1_000
MOST_DRAWN_STRATA = {Confidence.MELDED: 6_400, Confidence.BOOTSTRAP: 20_000}


@dataclass(frozen=True)
class TableMethod:
    """How the tables of all the subgroups are answered."""

    asked: Confidence
    level: float
    seed: int
    shape: tuple[int, ...]  # [group, stratum, x, y]
    means_implied: bool

    @classmethod
    def of(cls, specification: Specification, table: np.ndarray) -> "TableMethod":
        """The method for `table[group, stratum, x, y]`."""
        uncertainty = specification.options.uncertainty
        asked = Confidence(specification.confidence)
        return cls(
            asked, uncertainty.level, uncertainty.seed, table.shape, specification.means_implied
        )

    def confidence(self, query: ReportQuery) -> Confidence:
        """The kind that was asked for, but melded intervals where there are no exact ones."""
        has_exact = self.shape[1] == 1 and not query.entry.conditional
        return Confidence.MELDED if self.asked is Confidence.EXACT and not has_exact else self.asked

    def resamples(self, kind: Confidence) -> int:
        """The number of draws, which is smaller where strata make each one dear."""
        groups, strata, *_ = self.shape
        most = MOST_DRAWS[kind] if strata == 1 else MOST_DRAWS_WITH_STRATA
        return resample_count(min(most, MOST_DRAWN_STRATA[kind] // (groups * strata)), self.level)

    def resamples_by_arms(self, query: ReportQuery) -> bool:
        """Whether a query's draws give each arm the whole budget, to save time."""
        groups, strata, _, outcomes = self.shape
        is_large = strata > 1 and groups * strata * outcomes**2 > MOST_JOINT_TYPES
        return query.name == "mean_difference" and is_large and outcomes > 2

    def bounds_by_arms(self, query: ReportQuery) -> bool:
        """Whether its bounds do too, as they may if nobody asked for them."""
        return self.means_implied and self.resamples_by_arms(query)


class TableSource(Source):
    """One subgroup's `table[stratum, x, y]`, and any `rule[stratum, x]`."""

    def __init__(
        self,
        table: np.ndarray,
        method: TableMethod,
        strengths: list[Strength],
        rule: np.ndarray | None = None,
        balance: Sequence[Balance] = (),
    ) -> None:
        super().__init__(table.sum().item(), table.shape[1], strengths)
        self.table = table
        self.method = method
        self.rule = rule
        self.balance = list(balance)
        self._limiters: dict[ReportQuery, limits.Exact | limits.Resampled] = {}

    def confidence(self, query: ReportQuery) -> Confidence:
        """The kind of a query's confidence intervals."""
        return self.method.confidence(query)

    def diagnostics(self) -> Diagnostics:
        """Any warning about the rule, and the balance. A table has no model to check."""
        if self.rule is None:
            return Diagnostics(balance=self.balance)
        said = policy.of_rare_assignments(self.rule, self.table.sum(2))
        return Diagnostics(said, balance=self.balance)

    def _solver(self, query: ReportQuery, by_arms: bool) -> Solver:
        many = self.confidence(query).is_resampled
        if query.name == "probability":
            return tables.OneArm(query.arms[0], many)
        if by_arms:
            means = (jb.Mean(arm, query.values) for arm in query.arms)
            return tables.ArmsSubtracted(
                *(tables.Direct.of(mean, self.table, many) for mean in means)
            )
        return tables.Direct.of(query.on_merged(self.rule), query.merged(self.table), many)

    def _in_batches(self, scenarios: list[Scenario], find: Callable[[Amounts], list[T]]) -> list[T]:
        """Each scenario's answer, from one call of `find` for all those of a kind."""
        batches: dict[tuple[str, ...], list[Scenario]] = {}
        for scenario in scenarios:
            batches.setdefault(tuple(self.amounts_of(scenario)), []).append(scenario)
        answers: dict[Scenario, T] = {}
        for names, batch in batches.items():
            each = [self.amounts_of(scenario) for scenario in batch]
            found = find({name: np.array([own[name] for own in each]) for name in names})
            answers.update(zip(batch, found, strict=True))
        return [answers[scenario] for scenario in scenarios]

    def _bounds(self, query: ReportQuery, scenarios: list[Scenario]) -> list[Bound]:
        solver = self._solver(query, self.method.bounds_by_arms(query))
        table = query.merged(self.table)
        return self._in_batches(scenarios, lambda each: Bound.each_of(solver.bounds(table, each)))

    def _limiter(self, query: ReportQuery) -> limits.Exact | limits.Resampled:
        """What gives a query's limits under any amounts."""
        method = self.method
        problem = query.merged(self.table), query.on_merged(self.rule)
        if (kind := self.confidence(query)) is Confidence.EXACT:
            return limits.Exact(*problem, method.level)
        variates = HostVariates(method.seed, method.resamples(kind))
        solver = self._solver(query, method.resamples_by_arms(query))
        return limits.Resampled.of(*problem, kind, variates, solver, method.level)

    def _limits(self, query: ReportQuery, side: Side, scenarios: list[Scenario]) -> list[float]:
        if query.name == "probability" and query.event == (0,) and self.table.shape[-1] == 2:
            # Of two outcomes, each one's limits are the other's turned over.
            other = replace(query, event=(1,))
            return [1 - limit for limit in self.limits(other, side.opposite, scenarios)]
        if query not in self._limiters:
            self._limiters[query] = self._limiter(query)
        found = self._in_batches(scenarios, functools.partial(self._limiters[query].limits, side))
        if self.confidence(query) is Confidence.EXACT:
            return found
        # A query that is undefined on the sample has no percentiles.
        bounds = self.bounds(query, scenarios)
        return np.where(np.isnan([bound.lower for bound in bounds]), np.nan, found).tolist()


def table_sources(
    specification: Specification, strengths: list[list[Strength]] | None = None
) -> Sources:
    """A table for each subgroup. The benchmarks come from the counts, unless they are given."""
    data = specification.data
    roles = specification.options.roles
    table = tabulate(data, roles, specification.groups)
    method = TableMethod.of(specification, table)
    contrasts = specification.contrasts.values()
    if strengths is None:
        strengths = [
            [in_strata(data, roles, rows, columns, contrasts) for columns in roles.benchmark]
            for _, rows in specification.groups.members()
        ]

    notes = []
    if drawn := [query for query in specification.queries if method.confidence(query).is_resampled]:
        kind = method.confidence(drawn[0])
        notes += table_notes.of_resampling(drawn, kind, method.resamples(kind), table)
    notes += table_notes.of_strata(table, specification.contrast)
    if any(map(method.bounds_by_arms, contrasts)):
        notes.append(table_notes.BOUNDS_BY_ARMS)
    elif drawn and any(map(method.resamples_by_arms, contrasts)):
        notes.append(table_notes.LIMITS_BY_ARMS)
    balances = [
        balance_in_strata(specification, rows) for _, rows in specification.groups.members()
    ]
    each = zip(table, strengths, specification.rules(table.shape[1]), balances, strict=True)
    sources: list[Source] = [
        TableSource(part, method, own, rule, balance) for part, own, rule, balance in each
    ]
    return Sources(sources, notes)
