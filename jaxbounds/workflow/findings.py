"""What an analysis found, as plain records. Their field names are the JSON keys."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxbounds.support.catalogue import ASSUMPTIONS, OF_THETA, QUERIES, Amounts

MOST_IN_A_TITLE = 10  # covariates, past which they are counted


class Detail(str):
    """A note on method, which a printed report shows only with its details. Others are warnings."""


class Table(NamedTuple):
    """A table of a report."""

    title: str
    lines: list[list[str]]  # the first is the header
    is_detail: bool = False


class Terms(NamedTuple):
    """What a source's scenarios are called."""

    assumptions: tuple[str, ...] = OF_THETA  # those that theta can stand for
    baseline: str = "none"  # the scenario that theta is added to
    titles: Mapping[str, str] = {"none": "no assumption"}  # where they differ from the names
    given: tuple[str, ...] = ()  # for the opening line: what every scenario but "none" assumes

    def title(self, scenario: str) -> str:
        """What a reader calls a scenario."""
        return self.titles.get(scenario, scenario)


class Wording(NamedTuple):
    """What a study's design calls its budget, and the bias that this limits."""

    budget: str = "theta"
    culprit: str = "confounder"
    unconfounded: str = "no hidden confounding"
    shares_with: str = ""  # what the culprit shares its bits with, if not the treatment
    odds_of: str = ""  # whose odds it changes, likewise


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
    further: Amounts = field(default_factory=dict)  # in JSON, each assumption has a key of its own
    instrument: str | None = None
    leak: float | None = None
    repeats: int = 1
    policy: str | None = None
    gain_in_values: bool = False  # a rule's gain is in the outcome's mean, and not in a chance
    within: str | None = None
    baseline: str | None = None
    attrition: bool = False
    wording: Wording = field(default_factory=Wording)  # left out of JSON

    @property
    def shares_with(self) -> str:
        """What the budget limits the confounder's link to."""
        return self.wording.shares_with or self.treatment

    @property
    def odds_of(self) -> str:
        """Whose odds gamma limits."""
        return self.wording.odds_of or self.shares_with

    @property
    def by_argument(self) -> Amounts:
        """The further amounts, by the names under which users give them."""
        return {ASSUMPTIONS[name].argument: amount for name, amount in self.further.items()}

    @property
    def is_over_gamma(self) -> bool:
        """Whether gamma was given and theta was not, so that curves are over gamma."""
        return self.theta is None and "odds" in self.further

    def event_of(self, query: str) -> str:
        """The event that a query is about, such as "died = yes", or nothing if it is a mean."""
        valued = self.gain_in_values if query == "policy_gain" else QUERIES[query].valued
        return "" if valued or not self.event else f"{self.outcome} = {' or '.join(self.event)}"

    @property
    def confidence_title(self) -> str:
        """A name such as "95% CI"."""
        return f"{100 * (self.level or 0):g}% CI"

    def headline(self, query: str) -> str:
        """What is compared with what."""
        covariates = " and ".join(filter(None, [", ".join(self.adjust[:-1]), *self.adjust[-1:]]))
        if len(self.adjust) > MOST_IN_A_TITLE:
            covariates = f"{len(self.adjust)} covariates"
        adjusted = f", adjusted for {covariates}" if covariates else ""
        adjusted += f", within {self.within}" if self.within else ""
        against = f" against {self.control}" if self.control else ""  # a dose has no control
        cause = f"{self.treatment} ({self.treated}{against})"
        if query == "policy_gain":
            cause = f"assigning {self.treatment} by {self.policy} (against current practice)"
        return f"Effect of {cause} on {self.event_of(query) or self.outcome}{adjusted}"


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

    @property
    def key(self) -> tuple[str, ...]:
        """What it shares with the same query's rows under other scenarios."""
        return self.group, self.query, self.x, self.y

    @property
    def unit(self) -> float:
        """The scale of its numbers: 1 for an event, and for a mean its end furthest from 0."""
        furthest = max(abs(self.lower), abs(self.upper))
        if math.isinf(furthest):
            furthest = abs(self.observed) if math.isfinite(self.observed) else 1.0
        return 1.0 if self.y else furthest

    def excludes(self, null: float) -> bool:
        """Whether its confidence interval does, or if it has none, its bounds."""
        if math.isnan(self.ci_lower):
            return self.lower > null or self.upper < null
        return self.ci_lower > null or self.ci_upper < null

    def title(self, setup: Setup) -> str:
        """Its query, in a few characters."""
        if self.query == "probability":
            return f"P({self.y} | do {self.x})"
        return (
            f"mean {setup.outcome} | do {self.x}"
            if self.query == "mean"
            else QUERIES[self.query].title
        )


def theta_like(share: float) -> float:
    """The bits that a robustness value stands for: those of normal variables with this R^2."""
    return -math.log2(1 - share) / 2 if share < 1 else math.inf


def _or_upper_limit(score: float, error: float) -> float:
    """A score, or its upper 95% limit if a one-sided test at 5% cannot tell it from zero."""
    return score + 1.96 * error if score < 1.645 * error else score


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
    def theta_or_limit(self) -> float:
        """Its theta, or that score's upper confidence limit if it cannot be told from zero."""
        return _or_upper_limit(self.theta, self.error)

    @property
    def score_or_limit(self) -> float:
        """The same for its score on the outcome."""
        return _or_upper_limit(self.outcome_score, self.outcome_r2_error)

    @property
    def is_noise(self) -> bool:
        """Whether either of its scores cannot be told from zero."""
        return self.theta_or_limit > self.theta or self.score_or_limit > self.outcome_score

    @property
    def name(self) -> str:
        """Its name, such as "2 x age"."""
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
class Balance:
    """The standardised difference of one covariate, or of one level's share, between the arms."""

    covariate: str
    before: float
    after: float  # weighting by the propensities


@dataclass(frozen=True)
class Instrument:
    """What one subgroup's table says of its instrument."""

    least_confounding: float  # the least theta that fits at the leak; infinite if none does
    least_leak: float  # at which any theta fits
    levels: list[str]  # where the treated level is taken least, and most
    strength: float  # the rise in the share treated, from one to the other
    f_statistic: float
    wald: float  # the compliers' effect


@dataclass(frozen=True)
class Effect:
    """The sensitivity of one contrast in one subgroup. The dictionaries are by assumption."""

    query: str
    null: float
    breakdown: dict[str, float]
    breakdown_ci: dict[str, float] | None  # where the confidence limits reach the null
    prevalence: float  # under which no binary confounder unsettles it; NaN without entropy
    conclusion: str
    benchmarks: list[Benchmark]
    curve: dict[str, list[float]]  # "theta", and "<assumption>_lower" and so on
    robustness_value: float = math.nan  # of a mean effect
    robustness_value_ci: float = math.nan
    worst_case: float = math.nan  # the conclusion's breakdown point, under theta alone
    switched: float = math.nan  # the share of people whose treatment a rule would change
    breakdown_gamma: float = math.nan  # under a limit on the odds alone
    breakdown_gamma_ci: float = math.nan
    e_value: float = math.nan  # of an event's risk ratio
    e_value_ci: float = math.nan
    gamma_curve: dict[str, list[float]] | None = None  # "gamma", "odds_lower" and "odds_upper"

    @property
    def worst_gamma(self) -> float:
        """The breakdown gamma that a conclusion quotes: the confidence interval's, if any."""
        return self.breakdown_gamma if self.breakdown_ci is None else self.breakdown_gamma_ci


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
    balance: list[Balance] = field(default_factory=list)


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
class Section:
    """All that a report says of one subgroup."""

    group: Group
    contrast_rows: dict[str, dict[str, Row]]  # by contrast, and then by the scenario's name
    rows: Callable[[], list[Row]]  # of every query; put off, where the arms' limits are dear
    answers: dict[str, list[str]]  # the sentences of each contrast's conclusion
    cautions: dict[str, list[str]]  # those of them that doubt or refute it
    unconfounded: dict[str, tuple[float, float]]  # each contrast's confidence interval at theta = 0
    diagnostics: list[Table]  # the source's own
    least_theta: float  # that the data allow

    def effect(self, query: str) -> Effect:
        """The sensitivity of the contrast with this name."""
        return next(effect for effect in self.group.effects if effect.query == query)

    def rows_of(self, query: str) -> dict[str, Row]:
        """A contrast's rows, by the names of their scenarios."""
        return self.contrast_rows[query]


@dataclass(frozen=True)
class Findings:
    """All that a report is made from."""

    setup: Setup
    terms: Terms
    sections: list[Section]
    notes: list[str]
    sweeps: dict[str, Callable[[], Sweep]]  # by contrast; put off, as resampling a band is dear
    surfaces: dict[str, Callable[[], Surface]]
    asked: tuple[str, ...]  # the queries that the user named

    @property
    def contrasts(self) -> list[str]:
        """The names of the contrasts, with the leading one first."""
        return [effect.query for effect in self.sections[0].group.effects]

    @property
    def rows(self) -> list[Row]:
        """The rows of all the subgroups."""
        return [row for section in self.sections for row in section.rows()]
