"""What an analysis found, as plain records. Their field names are the JSON keys."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxbounds.support.catalogue import ASSUMPTIONS, QUERIES


@dataclass(frozen=True)
class Setup:
    """The choices that the numbers depend on, whether the user made them or not."""

    treatment: str
    outcome: str
    treated: str
    control: str
    event: list[str]
    theta: float | None
    by: list[str]
    adjust: list[str]
    confidence: str  # the kind of the ATE's limits
    level: float | None
    survey_weights: str | None = None
    cluster: str | None = None
    model: str = "strata"  # or "linear", "boosting" or "own"
    certified: bool = True  # or else the bounds are estimates
    outcome_range: list[float] | None = None  # of a continuous outcome
    outcome_r2: float | None = None
    instrument: str | None = None
    leak: float | None = None

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Those that theta can stand for."""
        return ASSUMPTIONS[:1] if self.instrument else ASSUMPTIONS

    def title(self, assumption: str) -> str:
        """What a reader calls an assumption."""
        both = {"information": "instrument and theta"} if self.instrument else {}
        return ({"none": "no assumption"} | both).get(assumption, assumption)

    def headline(self, query: str) -> str:
        """What is compared with what."""
        covariates = " and ".join(filter(None, [", ".join(self.adjust[:-1]), *self.adjust[-1:]]))
        adjusted = f", adjusted for {covariates}" if covariates else ""
        event = f" = {' or '.join(self.event)}" if self.event and not QUERIES[query].valued else ""
        compared = f"{self.treated} against {self.control}"
        return f"Effect of {self.treatment} ({compared}) on {self.outcome}{event}{adjusted}"


@dataclass(frozen=True)
class Row:
    """One query under one assumption. NaN stands for a number that does not apply."""

    group: str
    query: str
    x: str
    control: str
    y: str
    assumption: str
    theta: float
    observed: float
    lower: float
    upper: float
    ci_lower: float
    ci_upper: float
    gap: float
    sharp: bool
    status: str

    def title(self, setup: Setup) -> str:
        """Its query, in a few characters."""
        if self.query == "probability":
            return f"P({self.y} | do {self.x})"
        return (
            f"mean {setup.outcome} | do {self.x}"
            if self.query == "mean"
            else QUERIES[self.query].title
        )


@dataclass(frozen=True)
class Benchmark:
    """An observed column as a yardstick: the interval if the confounder were like it."""

    column: str
    assumption: str
    theta: float
    lower: float
    upper: float
    error: float  # the standard error of `theta`
    multiple: float  # of the column's own strength
    outcome_r2: float = math.nan  # `outcome_score`, but at most 1
    outcome_r2_error: float = math.nan
    times: float = math.nan  # its strength on both links, for the interval to reach the null
    times_ci: float = math.nan  # and for the limits to
    outcome_score: float = math.nan  # the rise in squared error without it, which may pass 1

    @property
    def is_noise(self) -> bool:
        """Whether either of its scores cannot be told from zero."""
        return self.strength != (self.theta, self.outcome_score)

    @property
    def strength(self) -> tuple[float, float]:
        """Its two scores. One that cannot be told from zero gives way to its upper limit."""
        pairs = (self.theta, self.error), (self.outcome_score, self.outcome_r2_error)
        theta, r2 = (s + 1.96 * error if s < 1.645 * error else s for s, error in pairs)
        return theta, r2

    @property
    def name(self) -> str:
        """As in "2 x age"."""
        return self.column if self.multiple == 1 else f"{self.multiple:g} x {self.column}"


@dataclass(frozen=True)
class Overlap:
    """How well one arm's rows stand in for everybody."""

    arm: str
    rows: int
    effective_size: float
    least_propensity: float
    greatest_propensity: float


@dataclass(frozen=True)
class Instrument:
    """What one subgroup's table says of its instrument."""

    least_confounding: float  # the least theta that fits at the leak; infinite if none does
    least_leak: float  # at which any theta fits
    levels: list[str]  # where the treated level is taken least, and most
    strength: float  # the rise in the share treated, from one to the other
    f_statistic: float
    wald: float  # the compliers' effect

    @staticmethod
    def scale(lead: str) -> str:
        """The contrast whose scale `wald` has, given the one that leads."""
        return lead if lead == "mean_difference" else "ate"

    @property
    def floor(self) -> float:
        """A theta just above the least, where the solver has room."""
        return 1.001 * self.least_confounding + 1e-7


@dataclass(frozen=True)
class Effect:
    """The sensitivity of one contrast in one subgroup. The dictionaries are by assumption."""

    query: str
    null: float
    breakdown: dict[str, float]
    breakdown_ci: dict[str, float] | None  # where the confidence limits reach the null
    prevalence: float  # of a binary confounder that could unsettle the conclusion
    conclusion: str
    benchmarks: list[Benchmark]
    curve: dict[str, list[float]]  # "theta", and "<assumption>_lower" and so on
    robustness_value: float = math.nan  # of a mean effect
    robustness_value_ci: float = math.nan
    worst_case: float = math.nan  # the conclusion's breakdown point, whatever `outcome_r2` is


@dataclass(frozen=True)
class Group:
    """One subgroup. The fields that it shares with `Effect` are the ATE's."""

    group: str
    size: float
    breakdown: dict[str, float]
    breakdown_ci: dict[str, float] | None
    prevalence: float
    conclusion: str
    benchmarks: list[Benchmark]
    curve: dict[str, list[float]]
    overlap: list[Overlap]
    effects: list[Effect]  # the leading one first
    instrument: Instrument | None = None


class Sweep(NamedTuple):
    """Curves for a picture, shaped like `Effect.curve`."""

    bounds: dict[str, list[float]]
    limits: dict[str, list[float]] | None


class Surface(NamedTuple):
    """The end of an interval that faces the null, `[r2, theta]`, for a contour plot."""

    thetas: Any
    r2s: Any
    bound: Any
    limit: Any  # or `None`
    side: str


@dataclass(frozen=True)
class Findings:
    """All that a report is made from."""

    setup: Setup
    rows: list[Row]
    groups: list[Group]
    notes: list[str]
    sweeps: dict[str, Callable[[], Sweep]]  # by contrast; put off, as resampling a band is dear
    surfaces: dict[str, Callable[[], Surface]]

    @property
    def lead(self) -> str:
        """The contrast that was asked first."""
        return self.groups[0].effects[0].query
