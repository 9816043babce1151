"""The sentences that sum a contrast up."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING

from jaxbounds.support.catalogue import ASSUMPTIONS, QUERIES
from jaxbounds.workflow.digits import Digits, at_most
from jaxbounds.workflow.findings import Benchmark, Effect, Instrument, Row, Setup
from jaxbounds.workflow.sources.instrument_notes import refutation

Ends = tuple[float, float] | None


def _settled(row: Row, null: float, sampled: bool) -> bool:
    lower, upper = (row.ci_lower, row.ci_upper) if sampled else (row.lower, row.upper)
    return lower > null or upper < null


@dataclass(frozen=True)
class _Words:
    """The parts of a sentence about one contrast."""

    subject: str
    question: str  # what is or is not settled
    answer: str

    @classmethod
    def of(cls, effect: Effect, setup: Setup, alone: bool) -> "_Words":
        subject = "the effect" if alone else f"the {QUERIES[effect.query].title}"
        if not alone and setup.event and not QUERIES[effect.query].valued:
            subject += f" for {setup.outcome} = {' or '.join(setup.event)}"
        above = effect.curve["information_lower"][0] > effect.null
        if effect.null == 0 and QUERIES[effect.query].query in ("ATE", "ATT"):
            return cls(subject, f"the sign of {subject}", "positive" if above else "negative")
        # An interval that holds the null from the start lies on neither side of it.
        below = effect.curve["information_upper"][0] < effect.null
        answer = f"{'below' if below else 'above'} {effect.null:g}"
        return cls(subject, f"whether {subject} is {answer}", answer)


def percent(share: float) -> str:
    """Rounded down."""
    return at_most(100 * share, 2) + "%" * math.isfinite(share)


def _basis(setup: Setup) -> str:
    return f"With {100 * setup.level:g}% confidence" if setup.level else "Ignoring sampling error"


def _verdict(words: _Words, settled: list[bool], setup: Setup) -> str:
    """The weaker result comes first."""
    at = f"at theta = {setup.theta:.3g}"
    at += "" if setup.outcome_r2 is None else f" and outcome_r2 = {setup.outcome_r2:.3g}"
    if all(settled):
        return f"{words.question} is settled {at}: it is {words.answer} under either assumption."
    if not any(settled):
        return f"{words.question} is not settled {at} under either assumption."
    return (
        f"{words.question} is not settled {at} under information; it is {words.answer} only under "
        "the stronger assumption, entropy."
    )


def _estimate(words: _Words, rows: dict[str, Row], limits: Ends, setup: Setup) -> list[str]:
    digits, value = Digits.of(list(rows.values())), rows["none"].observed
    if math.isnan(value):
        return []
    within = (
        f" ({100 * setup.level:g}% limits {digits.span(*limits)})" if limits and setup.level else ""
    )
    return [f"With no hidden confounding, {words.subject} is {digits.number(value)}{within}."]


def _times(times: float, mark: Benchmark, noise: bool) -> str:
    """As in "2.5 times the strength of age"."""
    size = f"{at_most(times * mark.multiple, 2)} times the strength of {mark.column}"
    return f"at least {size}, which cannot be told from zero" if noise else size


def _both_links(effect: Effect, setup: Setup) -> list[str]:
    """By the benchmark that comes nearest to overturning the result."""
    value, field = (
        (effect.robustness_value_ci, "times_ci")
        if setup.level
        else (effect.robustness_value, "times")
    )
    if not math.isfinite(value):
        return []
    marks = [each for each in effect.benchmarks if math.isfinite(getattr(each, field))]
    mark = min(marks, key=lambda each: getattr(each, field) * each.multiple, default=None)
    like = f", or have {_times(getattr(mark, field), mark, mark.is_noise)}" if mark else ""
    return [
        f"To overturn the result, a confounder would have to explain {percent(value)} of the "
        f"remaining variation in both {setup.treatment} and {setup.outcome}{like}."
    ]


def _worst_case(effect: Effect, setup: Setup) -> str:
    marks = [each for each in effect.benchmarks if each.assumption == "information"]
    like = " (no benchmark is linked to it, so none sets a scale)" * bool(marks)
    if mark := max(
        (m for m in marks if m.strength[0]), key=lambda m: m.strength[0] / m.multiple, default=None
    ):
        theta = mark.strength[0]
        like = f" ({_times(effect.worst_case / theta, mark, theta != mark.theta)})"
    share, rare = effect.prevalence, f"{percent(effect.prevalence)} of people"
    if 0 < share < 0.05:
        rare = f"1 in {at_most(1 / share, 2, ROUND_CEILING)} people"
    trait = f", and so would a trait found in {rare}" if 0 < share < 0.5 else ""
    return (
        f"In the worst case, where a confounder may do anything to {setup.outcome}, "
        f"{at_most(effect.worst_case)} bits about {setup.treatment} would be enough{like}{trait}."
    )


def conclude(
    effect: Effect, rows: dict[str, Row], limits: Ends, setup: Setup, alone: bool, doubt: str
) -> str:
    """Judged by the confidence limits, if there are any.

    `rows` are by assumption, and `limits` are those with no confounding.
    """
    words, points = _Words.of(effect, setup, alone), effect.breakdown_ci or effect.breakdown
    basis = _basis(setup)
    settled = [_settled(rows[a], effect.null, bool(setup.level)) for a in ASSUMPTIONS if a in rows]
    if math.isnan(effect.curve["information_lower"][0]) or math.isnan(effect.worst_case):
        return f"With no confounding, {words.subject} is undefined: what it divides by is zero."
    said = [f"This estimate cannot be trusted: {doubt}."] * bool(doubt) + _estimate(
        words, rows, limits, setup
    )
    if not (any(points.values()) or any(settled)):
        said += [f"{basis}, {words.question} is not settled, even with no confounding."]
    elif math.isinf(effect.worst_case):
        said += [f"{basis}, {words.subject} is {words.answer}, whatever the confounding."]
    else:
        verdict = (
            _verdict(words, settled, setup)
            if settled
            else f"{words.subject} is {words.answer} if confounding is weak."
        )
        said += [f"{basis}, {verdict}", *_both_links(effect, setup), _worst_case(effect, setup)]
    return " ".join(said)


def conclude_with_instrument(
    effect: Effect, rows: dict[str, Row], found: Instrument, setup: Setup, alone: bool
) -> str:
    """As `conclude`, for the budgets that the sample allows."""
    if math.isinf(found.least_confounding):
        return refutation(
            found, setup, bool(setup.level) and math.isnan(rows["instrument"].ci_lower)
        )
    words, row = _Words.of(effect, setup, alone), rows["instrument"]
    if row.status == "undefined":
        return f"With the instrument, {words.subject} is undefined: what it divides by is zero."
    basis = _basis(setup)
    digits, least = Digits.of(list(rows.values())), at_most(found.least_confounding)
    said = [
        f"With the instrument alone, {words.subject} is from {digits.span(row.lower, row.upper)}."
    ]
    limited, theta = rows.get("information"), f"theta = {setup.theta or 0:.3g}"
    if limited and limited.status == "refuted":
        said += [f"This sample refutes {theta}: it needs at least {least} bits of confounding."]
        if setup.level and math.isnan(limited.ci_lower):
            said += ["Chance is ruled out."]
    elif limited:
        said += [f"With {theta} too, it is from {digits.span(limited.lower, limited.upper)}."]
    if math.isinf(effect.worst_case):
        verdict = f"{words.subject} is {words.answer}, whatever the confounding"
    elif effect.worst_case > 0:
        verdict = (
            f"{words.subject} is {words.answer} if a confounder tells under "
            f"{at_most(effect.worst_case)} bits about {setup.treatment}; "
            f"the data need at least {least}"
        )
    else:
        verdict = f"{words.question} is not settled at any theta that the data allow"
    return " ".join([*said, f"{basis}, {verdict}."])
