"""Answer the queries from counted tables, with certified bounds.

A short run is mostly compiling, so each program serves both assumptions and has one shape.
"""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import jaxbounds as jb
from jaxbounds.support import caching
from jaxbounds.support.catalogue import ASSUMPTIONS, QUERIES, ample_bits
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.specification import Analysis, Specification
from jaxbounds.workflow.data.strata import tabulate
from jaxbounds.workflow.data.strengths import Strength, in_strata
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.report import notes
from jaxbounds.workflow.sources.source import RESAMPLED, Asked, Ends, GroupBounds

MOST_JOINT = 100  # strata x outcomes^2, past which resampling both arms at once takes minutes
SMALL = 256  # cells, up to which a call takes no time that matters


def _bounds(table: Any, theta: Any, r2: Any, query: Any) -> dict[str, Any]:
    from jaxbounds.engine.routes import methods_for

    method = methods_for(table, query)[0]
    found = {
        a: jb.adjusted_bounds(table, theta, query, assumption=a, method=method, outcome_r2=r2)
        for a in ASSUMPTIONS
    }
    return {a: (b.lower, b.upper, b.gap, b.sharp, b.status) for a, b in found.items()}


def _limits(
    table: Any,
    theta: Any,
    r2: Any,
    query: Any,
    level: Any,
    key: Any,
    assumptions: Any,
    **options: Any,
) -> dict[str, Any]:
    found = {
        a: jb.confidence_interval(
            table,
            theta,
            query,
            level=level,
            key=key,
            assumption=a,
            adjusted=True,
            outcome_r2=r2,
            **options,
        )
        for a in assumptions
    }
    return {assumption: (limits.lower, limits.upper) for assumption, limits in found.items()}


def as_found(arrays: Any) -> GroupBounds:
    """From the five arrays of bounds, each `[group, ...]`."""
    lower, upper, gap, sharp, codes = (a.reshape(len(a), -1) for a in arrays)
    words = np.array([status.name.lower() for status in jb.Status])
    return GroupBounds(lower, upper, gap, sharp, words[codes])


@dataclass
class Tables:
    """A `Subject`. With no `query`, its answers are every P(y | do x)."""

    table: np.ndarray  # [group, stratum, x, y]
    query: Any
    confidence: str
    level: float
    seed: int
    known: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, table: np.ndarray, posed: ReportQuery, kind: str, options: Options) -> "Tables":
        """`"exact"` limits give way where there are none."""
        if kind == "exact" and (table.shape[1] > 1 or QUERIES[posed.name].conditional):
            kind = "melded"
        level, seed = options.uncertainty.level, options.uncertainty.seed
        return cls(posed.merged(table), posed.query(), kind, level, seed)

    @property
    def most(self) -> float:
        """A budget that rules nothing out."""
        return ample_bits(self.table.shape[2])

    @property
    def resamples(self) -> int:
        """Fewer where strata make each one dear, but enough to leave five in each tail."""
        strata = self.table.shape[0] * self.table.shape[1]
        most, work = (4000, 6400) if self.confidence == "melded" else (1000, 20_000)
        return max(200, min(most, work // strata), round(10 / (1 - self.level)))

    def _call(
        self, function: Any, theta: np.ndarray, r2: Any, query: Any, *more: Any, **static: Any
    ) -> Any:
        # A mean is asked both with and without a limit. 1 is none, so one program serves.
        both = isinstance(query, jb.ATE | jb.ATT | jb.Mean)
        if r2 is not None or (both and static.get("assumptions") != ("entropy",)):
            r2 = np.full(len(theta), 1.0 if r2 is None else r2)
        key = function.__name__, theta.tobytes(), np.array(r2, float).tobytes(), *static.values()
        if key not in self.known:
            self.known[key] = caching.call(function, self.table, theta, r2, query, *more, **static)
        return self.known[key]

    def bounds(self, theta: np.ndarray, assumption: str, r2: Any = None) -> GroupBounds:
        """The certified bounds."""
        found = self._call(_bounds, theta, r2, self.query, small=self.table.size <= SMALL)
        return as_found(found[assumption])

    def limits(self, theta: np.ndarray, assumption: str, r2: Any = None) -> Ends:
        """Their confidence limits."""
        exact, key = self.confidence == "exact", np.array([0, self.seed], "uint32")
        # Exact limits on an ATE are its arms' own at half the risk, so those programs serve.
        by_arms = exact and isinstance(self.query, jb.ATE) and self.query.values is None
        by_arms &= r2 is None
        query, level = (None, (1 + self.level) / 2) if by_arms else (self.query, self.level)
        found = self._call(
            _limits,
            theta,
            r2,
            query,
            level,
            key,
            kind=self.confidence,
            assumptions=ASSUMPTIONS if exact and r2 is None else (assumption,),
            resamples=1000 if exact else self.resamples,
            small=exact,
        )
        lower, upper = found[assumption]
        if by_arms:
            treated, control = (
                np.s_[:, arm, 1] for arm in (self.query.treated, self.query.control)
            )
            lower, upper = lower[treated] - upper[control], upper[treated] - lower[control]
        return Ends(*(end.reshape(len(end), -1) for end in (lower, upper)))


class ByArms(Tables):
    """A difference of means whose arms each get the whole budget: quick, and a little wide."""

    @functools.cached_property
    def arms(self) -> list[Tables]:
        """The treated's mean, and the controls'."""
        means = (jb.Mean(x, self.query.values) for x in (self.query.treated, self.query.control))
        return [Tables(self.table, mean, self.confidence, self.level, self.seed) for mean in means]

    def bounds(self, theta: np.ndarray, assumption: str, r2: Any = None) -> GroupBounds:
        """The certified bounds."""
        a, b = (arm.bounds(theta, assumption, r2) for arm in self.arms)
        status = np.where(a.status == "converged", b.status, a.status)
        return GroupBounds(
            a.lower - b.upper, a.upper - b.lower, a.gap + b.gap, a.sharp & False, status
        )

    def limits(self, theta: np.ndarray, assumption: str, r2: Any = None) -> Ends:
        """The arms' errors are added, which is more than their difference has."""
        a, b = (arm.limits(theta, assumption, r2) for arm in self.arms)
        return Ends(a.lower - b.upper, a.upper - b.lower)


def from_table(
    specification: Specification, strengths: list[list[Strength]] | None = None
) -> Analysis:
    """The benchmarks come from the counts too, unless their `strengths` are given."""
    data, options, roles = specification.data, specification.options, specification.options.roles
    table = tabulate(data, roles, specification.groups)
    large = table.shape[1] > 1 and table[:, :, 0].size * table.shape[3] > MOST_JOINT
    quick = "mean_difference" if large and options.request.means_implied else None
    subjects = [
        (ByArms if p.name == quick else Tables).of(table, p, specification.confidence, options)
        for p in specification.posed
    ]
    asked = [Asked(p.name, p.labels, s) for p, s in zip(specification.posed, subjects, strict=True)]
    strengths = strengths or [
        [
            in_strata(data, roles, rows, columns, specification.contrasts.values())
            for columns in roles.benchmark
        ]
        for _, rows in specification.groups.members()
    ]
    said = notes.of_strata(table, specification.contrast) + [notes.BY_ARMS] * bool(quick)
    if one := next((each for each in subjects if each.confidence in RESAMPLED), None):
        drawn = dict.fromkeys(each.name for each in asked if each.subject.confidence in RESAMPLED)
        said.insert(0, notes.of_resampling(list(drawn), one.confidence, one.resamples, table))
    return Analysis(asked, table.sum((1, 2, 3)).tolist(), strengths, said)
