"""What the rest of a report needs of one subgroup, whatever its intervals come from."""

import abc
import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import jaxbounds as jb
from jaxbounds.support.catalogue import (
    ASSUMPTIONS,
    FURTHER,
    Amounts,
    amounts_of,
    ample_bits,
    are_alone,
)
from jaxbounds.support.sides import Side
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.strengths import Strength
from jaxbounds.workflow.findings import Balance, Instrument, Overlap, Table, Terms


@dataclass(frozen=True)
class Scenario:
    """What the analyst assumes. By default that is nothing, and no instrument is used at all."""

    pairs: tuple[tuple[str, float], ...] = ()  # of `amounts`, in a form that can be hashed

    @classmethod
    def of(cls, amounts: Amounts) -> "Scenario":
        """The scenario of these amounts, but for any further one that rules nothing out."""
        idle = {name for name in FURTHER if amounts.get(name) == ASSUMPTIONS[name].ample}
        kept = (name for name, amount in amounts.items() if amount is not None and name not in idle)
        return cls(tuple((name, float(amounts[name])) for name in sorted(kept)))

    @property
    def amounts(self) -> Amounts:
        """The amount of each assumption that is made, and any leak."""
        return dict(self.pairs)

    @property
    def theta(self) -> float | None:
        """The budget, if there is one."""
        return self.amounts.get("information")


NO_CONFOUNDING = Scenario.of(amounts_of(0))


class Confidence(enum.StrEnum):
    """The kinds of confidence interval."""

    NONE = "none"
    EXACT = "exact"
    MELDED = "melded"
    BOOTSTRAP = "bootstrap"
    INSTRUMENT = "instrument"
    ASYMPTOTIC = "asymptotic"

    @property
    def is_resampled(self) -> bool:
        """Whether each interval takes hundreds of solves."""
        return self in (Confidence.MELDED, Confidence.BOOTSTRAP, Confidence.INSTRUMENT)


class Bound(NamedTuple):
    """The interval of one query under one scenario. With no answer, it has NaN and a status."""

    lower: float
    upper: float
    gap: float
    sharp: bool
    status: str  # as the report words it

    @classmethod
    def each_of(cls, found: Any) -> list["Bound"]:
        """One for each problem of the engine's `Bounds`."""
        numbers = (array.tolist() for array in (found.lower, found.upper, found.gap, found.sharp))
        statuses = [jb.Status(code).name.lower() for code in found.status.tolist()]
        return [cls(*fields) for fields in zip(*numbers, statuses, strict=True)]


@dataclass(frozen=True)
class Diagnostics:
    """What a source says of itself."""

    notes: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    overlap: list[Overlap] = field(default_factory=list)
    instrument: Instrument | None = None
    balance: list[Balance] = field(default_factory=list)


class Source(abc.ABC):
    """The intervals and confidence limits of any query, under any scenario that it takes."""

    terms = Terms()
    further = FURTHER  # the assumptions that it takes beside theta
    leak: float | None = None  # of every scenario but "none"
    least_theta = 0.0  # that the data allow; infinite if none fits
    first_theta = 0.0  # where a curve starts: a little above that, so that the solver has room

    def __init__(self, size: float, treatments: int, strengths: list[Strength]) -> None:
        self.size = size
        self.ample_theta = ample_bits(treatments)
        self.strengths = strengths  # of each benchmark
        self._answers: dict[Any, dict[Scenario, Any]] = {}

    def scenario(
        self, theta: float | None, assumption: str = "information", **further: float | None
    ) -> Scenario:
        """A scenario that adds these amounts to whatever the source always assumes."""
        return Scenario.of(amounts_of(theta, assumption, **further, leak=self.leak))

    def amounts_of(self, scenario: Scenario) -> Amounts:
        """A scenario's amounts. If it needs a theta and has none, it gets an ample one."""
        if are_alone(scenario.amounts):
            return scenario.amounts
        return {"information": self.ample_theta} | scenario.amounts

    def _remembered(self, key: Any, scenarios: Sequence[Scenario], find: Callable[..., Any]) -> Any:
        known = self._answers.setdefault(key, {})
        if new := [scenario for scenario in dict.fromkeys(scenarios) if scenario not in known]:
            known.update(zip(new, find(new), strict=True))
        return [known[scenario] for scenario in scenarios]

    def bounds(self, query: ReportQuery, scenarios: Sequence[Scenario]) -> list[Bound]:
        """The interval under each scenario."""
        return self._remembered(query, scenarios, lambda new: self._bounds(query, new))

    def limits(self, query: ReportQuery, side: Side, scenarios: Sequence[Scenario]) -> list[float]:
        """One side's confidence limit under each scenario, or NaN where there is none."""
        if self.confidence(query) is Confidence.NONE:
            return [np.nan] * len(scenarios)
        return self._remembered(
            (query, side), scenarios, lambda new: self._limits(query, side, new)
        )

    def doubt(self, query: ReportQuery, breakdown: float) -> str | None:
        """Why a contrast with this breakdown point cannot be trusted, if there is a reason."""
        return None

    def refutation(self, scenario: Scenario) -> str:
        """What to say of a scenario whose bounds have the status "refuted"."""
        return "No model fits these data."

    @abc.abstractmethod
    def confidence(self, query: ReportQuery) -> Confidence:
        """The kind of a query's confidence intervals."""

    @abc.abstractmethod
    def diagnostics(self) -> Diagnostics:
        """Its own notes and tables for the report."""

    @abc.abstractmethod
    def _bounds(self, query: ReportQuery, scenarios: list[Scenario]) -> list[Bound]: ...

    @abc.abstractmethod
    def _limits(self, query: ReportQuery, side: Side, scenarios: list[Scenario]) -> list[float]: ...


@dataclass(frozen=True)
class Sources:
    """A source for each subgroup, and what holds for all of them."""

    by_group: list[Source]
    notes: list[str]
    setup: dict[str, Any] = field(default_factory=dict)  # fields of `Setup`


def resample_count(affordable: int, level: float) -> int:
    """The number of draws: never under 200, nor too few to leave five in each tail."""
    return max(200, affordable, round(10 / (1 - level)))
