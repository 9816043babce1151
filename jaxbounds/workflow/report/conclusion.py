"""The answer in a few sentences: the estimate, the bounds, and what it would take to overturn them.

Each sentence claims only what a valid bound proves: that a weaker confounder cannot overturn the
result. A confounder of just that strength need not exist.
"""

import math
from dataclasses import dataclass

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.digits import Digits, at_most, multiple, nearest, odds_ratio, percent
from jaxbounds.workflow.findings import Benchmark, Effect, Row, Setup, Terms, theta_like


def _times(times: float, benchmark: Benchmark, is_noise: bool) -> str:
    """A phrase such as "2.5 times the strength of age"."""
    strength = f"the strength of {benchmark.column}"
    if is_noise:
        strength = f"the most that {strength} could be"
    size = multiple(times * benchmark.multiple)
    return f"as much as {strength}" if size == "1" else f"{size} times {strength}"


@dataclass(frozen=True)
class Conclusion:
    """What is known of one contrast in one subgroup. It is judged by its confidence interval."""

    effect: Effect
    rows: dict[str, Row]  # by the names of their scenarios
    unconfounded: tuple[float, float]  # the confidence interval with no hidden confounding
    refutations: dict[str, str]  # what the source says of each scenario that the data refute
    doubt: str | None  # why not to trust the estimate
    least_theta: float
    setup: Setup
    terms: Terms
    alone: bool  # it is the ATE, and the report's only contrast

    @property
    def _subject(self) -> str:
        entry = QUERIES[self.effect.query]
        if self.alone:
            return "the effect"
        event = self.setup.event_of(self.effect.query)
        return f"the {entry.title} for {event}" if event else f"the {entry.title}"

    @property
    def _is_about_sign(self) -> bool:
        return self.effect.null == 0 and QUERIES[self.effect.query].of_means

    @property
    def _answer(self) -> str:
        """Which side of the null the contrast is on, while confounding is weak."""
        below = self.effect.curve["information_upper"][0] < self.effect.null
        if self._is_about_sign:
            return "negative" if below else "positive"
        return f"{'below' if below else 'above'} {self.effect.null:g}"

    @property
    def _question(self) -> str:
        return "its sign" if self._is_about_sign else f"whether it is {self._answer}"

    @property
    def _basis(self) -> str:
        if self.setup.level is None:
            return "Ignoring sampling error"
        return f"With {100 * self.setup.level:g}% confidence"

    @property
    def _digits(self) -> Digits:
        return Digits.of_contrast(self.rows.values(), self.unconfounded, self.effect.null)

    def _bracket(self, lower: float, upper: float) -> str:
        """A confidence interval in brackets, or nothing if there is none."""
        if math.isnan(lower):
            return ""
        return f" ({self.setup.confidence_title} {self._digits.span(lower, upper)})"

    def _range(self, row: Row) -> str:
        return f"from {self._digits.span(row.lower, row.upper)}" + self._bracket(
            row.ci_lower, row.ci_upper
        )

    def _is_settled(self, scenario: str) -> bool:
        return scenario in self.rows and self.rows[scenario].excludes(self.effect.null)

    def _estimate(self) -> str:
        baseline = self.rows[self.terms.baseline]
        if baseline.assumption != "none":
            name = self.terms.title(baseline.assumption)
            return f"With the {name} alone, {self._subject} is {self._range(baseline)}."
        curve = self.effect.curve
        value = self._digits.number(baseline.observed)
        if math.isnan(baseline.observed):
            ends = curve["information_lower"][0], curve["information_upper"][0]
            value = f"from {self._digits.span(*ends)}"
        bracket = self._bracket(*self.unconfounded)
        return f"With {self.setup.wording.unconfounded}, {self._subject} is {value}{bracket}."

    def _as_assumed(self) -> list[str]:
        """The interval under all that the user assumed, if anything."""
        setup = self.setup
        if setup.is_over_gamma:
            scenario, amounts = "odds", [f"gamma = {nearest(setup.further['odds'])}"]
        elif "information" in self.rows:
            scenario = "information"
            amounts = [f"{setup.wording.budget} = {nearest(self.rows[scenario].theta)} bits"]
            amounts += [f"{name} = {nearest(each)}" for name, each in setup.by_argument.items()]
        else:
            return []
        if scenario in self.refutations:
            return [self.refutations[scenario]]
        verdict = f"{self._question} is not settled"
        if self._is_settled(scenario):
            verdict = f"it is {self._answer}"
        elif self._is_settled("entropy"):
            verdict += f". It is {self._answer} only under the stronger assumption, entropy"
        return [
            f"At {' and '.join(amounts)}, it is {self._range(self.rows[scenario])}, so {verdict}."
        ]

    def _like_strongest_benchmark(self) -> str:
        """The breakdown point as a multiple of the benchmark that says most of the treatment."""
        scored = [each for each in self.effect.benchmarks if each.assumption == "information"]
        if not scored:
            return ""
        strongest = max(scored, key=lambda each: each.theta_or_limit / each.multiple)
        theta = strongest.theta_or_limit
        if not theta > 0:
            return " (no benchmark is linked to it, so none sets a scale)"
        return f" ({_times(self.effect.worst_case / theta, strongest, theta > strongest.theta)})"

    def _breakdown(self) -> str:
        point, wording = self.effect.worst_case, self.setup.wording
        if math.isinf(point):
            return f"{self._basis}, it is {self._answer}, whatever the confounding."
        if point == 0:
            even = "at any theta that the data allow"
            if self.least_theta == 0:
                even = f"even with {wording.unconfounded}"
            return f"{self._basis}, {self._question} is not settled, {even}."
        needed = f"; the data need {at_most(self.least_theta)}" if self.least_theta else ""
        return (
            f"{self._basis}, it stays {self._answer} unless a {wording.culprit} shares at least "
            f"{at_most(point)} bits with {self.setup.shares_with}"
            f"{self._like_strongest_benchmark()}{needed}."
        )

    def _e_values(self) -> str:
        """The E-values in brackets, where the null is that of no effect."""
        effect = self.effect
        if not math.isfinite(effect.e_value) or effect.null != (effect.query == "risk_ratio"):
            return ""
        of_limits = f", and {odds_ratio(effect.e_value_ci)} for the {self.setup.confidence_title}"
        return (
            f" (E-value {odds_ratio(effect.e_value)}{of_limits if effect.e_value_ci > 1 else ''})"
        )

    def _overturning(self) -> list[str]:
        """What a confounder would need, in bits and in the odds of treatment."""
        effect, setup = self.effect, self.setup
        gamma = effect.worst_gamma
        if not (1 < gamma < math.inf and 0 < effect.worst_case < math.inf):
            return [self._breakdown()]
        odds = f"the odds of {setup.odds_of} at least {odds_ratio(gamma)}-fold{self._e_values()}"
        if effect.query != "risk_ratio":
            return [self._breakdown(), f"That {setup.wording.culprit} must also change {odds}."]
        # Theta is an average over people, so a rare outcome's ratio looks frail in bits.
        return [
            f"{self._basis}, it stays {self._answer} unless a confounder changes {odds}.",
            f"It also needs {at_most(effect.worst_case)} bits{self._like_strongest_benchmark()}, "
            "but a rare confounder has few bits, however strong it is.",
        ]

    def _on_both_links(self) -> list[str]:
        """The robustness value, and the multiple of the benchmark that comes nearest."""
        sampled = self.setup.level is not None
        share = self.effect.robustness_value_ci if sampled else self.effect.robustness_value
        if not 0 < share < 1:
            return []
        multiples = [(b.times_ci if sampled else b.times, b) for b in self.effect.benchmarks]
        like = ""
        if finite := [pair for pair in multiples if math.isfinite(pair[0])]:
            times, benchmark = min(finite, key=lambda pair: pair[0] * pair[1].multiple)
            like = (
                f" On one of its two links it needs {_times(times, benchmark, benchmark.is_noise)}."
            )
        return [
            f"With under {at_most(theta_like(share))} bits, it must also explain {percent(share)} "
            f"of the variance left in {self.setup.outcome} if everybody took one arm (the "
            f"robustness value).{like}"
        ]

    def _switches(self) -> list[str]:
        if math.isnan(share := self.effect.switched):
            return []
        return [f"The rule would change {self.setup.treatment} for {100 * share:.3g}% of people."]

    def _doubts(self) -> list[str]:
        return [f"This estimate cannot be trusted: {self.doubt}."] if self.doubt else []

    def cautions(self) -> list[str]:
        """What no summary may leave out: a doubt, and the weakest scenario that is refuted."""
        return self._doubts() + list(self.refutations.values())[:1]

    def sentences(self) -> list[str]:
        """The conclusion, a line at a time."""
        if self.terms.baseline in self.refutations:
            return [self.refutations[self.terms.baseline]]
        unconfounded = self.effect.curve["information_lower"][0]
        if math.isnan(unconfounded) or unconfounded == math.inf:
            return [f"With no confounding, {self._subject} is undefined: it divides by zero."]
        overturning = [*self._overturning(), *self._on_both_links()]
        opening = [*self._doubts(), *self._switches()]
        return [*opening, self._estimate(), *self._as_assumed(), *overturning]
