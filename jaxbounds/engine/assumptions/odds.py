"""Knowing the confounder moves the odds between any two treatment levels at most gamma-fold.

Alone it has a closed form. With theta it clips the curve of each hidden outcome, which is a search.
"""

import functools
import math

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient
from jaxbounds.engine import minima
from jaxbounds.engine.assumptions.base import Assumption, Prepared, intersected
from jaxbounds.engine.closed_forms import odds
from jaxbounds.engine.closed_forms.tian_pearl import quotient
from jaxbounds.engine.numerics.arithmetic import LN2, divide, epsilon, one_hot, total
from jaxbounds.engine.numerics.envelope import in_place_of
from jaxbounds.engine.numerics.rounding import allowance, least_share
from jaxbounds.engine.programs import rules
from jaxbounds.engine.programs.masses import Masses, masses_of, sum_of_others
from jaxbounds.engine.programs.raw_bounds import Enclosed, RawBounds
from jaxbounds.engine.reductions import reduction_of
from jaxbounds.engine.rows import potentials
from jaxbounds.engine.rows.sample import FittedRows
from jaxbounds.engine.rows.scores import Scores, lifted
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.engine.terms import Clipped, HiddenOutcome, Switched
from jaxbounds.queries import Objective
from jaxbounds.support.catalogue import Amounts


def _usable(gamma: Array) -> Array:
    """Gamma, or a stand-in where it is too large to rule anything out."""
    return xp.where(gamma < odds.greatest_gamma(gamma), gamma, 2)


def _groups(term: HiddenOutcome | Switched, table: Array, rule: Array) -> tuple[Array, Array]:
    """The takers `[problem, part, y]`, and the mass of others `[problem, part]` that counts."""
    if isinstance(term, HiddenOutcome):
        return term.groups(table)
    takers, others = rules.assignments(table)
    return takers, others * rule.reshape(1, -1)


def _of_means(table: Array, objective: Objective, gamma: Array) -> Enclosed:
    """The closed form of a mean or a difference of means."""
    reduction = reduction_of(objective, table)
    table = objective.merge(table)
    gamma = gamma[:, None]

    def lifts(term: HiddenOutcome | Switched) -> Array:
        """`[2, problem]`: its lift, and the most that it could be if an arm's law is in doubt."""
        takers, others = _groups(term, table, objective.rule)  # type: ignore[arg-type]
        mean = odds.Tilted.of(takers, term.values, _usable(gamma)[..., None]).mean
        is_known = odds.is_represented(total(takers), gamma)
        in_doubt = xp.where((total(takers) > 0) & (gamma < xp.inf), term.scale, 0)
        return xp.stack([total(others * xp.where(is_known, mean, each)) for each in (0, in_doubt)])

    both = xp.stack([sum(map(lifts, side.hidden)) for side in reduction.sides])
    widest = reduction.widest(table, objective.rule)
    lift, reached = (reduction.per_given(both[:, end], table) for end in (0, 1))
    margin = 2 * allowance(math.prod(table.shape[1:]), table) * reduction.size
    lower, minus_upper = widest + in_place_of(lift, xp.maximum(lift - margin, 0))
    inner = stop_gradient(widest + reached)
    return Enclosed(lower, 0 - minus_upper, inner[0], -inner[1])


def _of_ratio(table: Array, objective: Objective, gamma: Array) -> Enclosed:
    """The closed form of a risk ratio, whose rounding is relative."""
    risks = (odds.risk(masses_of(table, objective, arm), _capped(gamma)[:, None]) for arm in (0, 1))
    top, bottom = (tuple(map(total, ends)) for ends in risks)
    lower, upper = quotient(top, bottom)  # type: ignore[arg-type]
    is_certain = objective.cost[0, 0] > 0
    lower, upper = (xp.where(is_certain, 1, end) for end in (lower, upper))
    slack = 4 * allowance(math.prod(table.shape[1:]), table)
    takers = total(table)[..., objective.arms]
    each = gamma[:, None, None]
    in_doubt = ((takers > 0) & (each < xp.inf) & ~odds.is_represented(takers, each)).any((1, 2))
    inner = xp.where(in_doubt, xp.inf, lower), xp.where(in_doubt, 0, upper)
    return Enclosed(lower * (1 - slack), upper * (1 + slack), *inner)


def _capped(gamma: Array) -> Array:
    return xp.minimum(gamma, odds.greatest_gamma(gamma))


def _with_room(gamma: Array) -> Array:
    """Gamma, far enough above 1 for a weight to lie strictly between its limits."""
    gamma = _usable(gamma)
    return in_place_of(gamma, gamma * (1 + 8 * epsilon(gamma)))


def _with_theta(table: Array, objective: Objective, amounts: Amounts) -> Enclosed:
    """The bounds of the clipped curves. An effect's arms each get the whole budget."""
    if objective.ratio:
        arms = (_with_theta(table, objective.risk_in(arm), amounts) for arm in objective.arms)
        top, bottom = arms
        lower, upper = quotient(top[:2], bottom[:2])
        slack = 2 * allowance(1, lower)
        return Enclosed(lower * (1 - slack), upper * (1 + slack), *quotient(top[2:], bottom[2:]))
    task = minima.Task(amounts | {"odds": _with_room(amounts["odds"])}, Settings())
    lower, upper, gap, *_ = minima.reduced(table, objective, task)
    # The curves leave out an arm that is too rare, so they then say nothing of what is attained.
    levels = total(table)
    is_left_out = (levels > 0) & (levels <= least_share(table) * total(levels)[..., None])
    gap = xp.where(is_left_out.any((1, 2)), xp.inf, gap)
    return Enclosed(lower, upper, *stop_gradient((lower + gap, upper - gap)))


def _row_scores(rows: FittedRows, term: HiddenOutcome | Switched, gamma: Array) -> Array:
    """`[row]`: the doubly valid score of Dorn, Guo and Kallus, for a term's scaled minimum."""
    _, levels, outcomes = rows.fitted.shape
    values = divide(term.values - term.values.min(), term.scale)

    def of_arm(takers: Array, odds_against: Array, took: Array, is_other: Array, y: Array) -> Array:
        mean, pivot = odds.Tilted.of(takers, values, gamma.reshape(1, 1))
        below = xp.clip(xp.floor(y), 0, outcomes - 2)
        gaps = (values[below.astype("int32") + step] - pivot for step in (0, 1))
        low, high = (pivot + gap * xp.where(gap < 0, gamma, 1 / gamma) for gap in gaps)
        return is_other * mean + took * odds_against * (low + (high - low) * (y - below) - mean)

    def block(fitted: Array, x: Array, y: Array, rule: Array | None) -> Array:
        fitted = fitted.astype(y.dtype)
        shares = total(fitted)
        taken = one_hot(x, levels, y.dtype)
        if isinstance(term, HiddenOutcome):
            against = divide(total(shares, term.others), shares[:, term.arm])
            is_other = total(taken, term.others)
            return of_arm(fitted[:, term.arm], against, taken[:, term.arm], is_other, y)
        assert rule is not None
        against = divide(sum_of_others(shares), shares)
        parts = (
            (fitted[:, a], against[:, a], taken[:, a], 1 - taken[:, a], y) for a in range(levels)
        )
        return total(rule * xp.stack([of_arm(*part) for part in parts], 1))

    return rows.in_blocks(block, (rows.fitted, rows.x, rows.y, rows.rule), 2 * outcomes)


class Odds(Assumption):
    """The marginal sensitivity model, alone or together with an information budget."""

    name = "odds"

    def adds_anything(self, amounts: Amounts) -> Array:
        """Whether gamma is small enough for this precision."""
        return amounts[self.name] < odds.greatest_gamma(amounts[self.name])

    def is_a_search(self, amounts: Amounts) -> bool:
        """It is, with theta."""
        return "information" in amounts

    def narrowed(
        self, table: Array, objective: Objective, amounts: Amounts, wide: RawBounds
    ) -> RawBounds:
        """Sharp where one outcome is hidden; and without theta, for any two treatment levels."""
        gamma = amounts[self.name]
        is_sharp: Array | bool = objective.kind not in ("ate", "ratio")
        if objective.rule is not None:
            is_sharp = rules.assigns_one_level(objective.rule)
        has_two_levels = table.shape[-2] == 2 and objective.rule is None
        if not self.is_a_search(amounts):
            alone = (_of_ratio if objective.ratio else _of_means)(table, objective, gamma)
            return intersected(wide, alone, gamma > 0, is_sharp | has_two_levels)
        binds = self.adds_anything(amounts)
        joint = _with_theta(table, objective, amounts)
        if objective.ratio:
            # A rare event's greatest risk has more digits in the closed form.
            joint = joint.cut_to(_of_ratio(table, objective, gamma))
        is_idle = amounts["information"] >= 1  # for two levels
        found = intersected(wide, joint, binds, is_sharp | (has_two_levels & is_idle))
        # Past the greatest gamma, no model is known to come near these bounds.
        return found._replace(sharp=found.is_sharp & (binds | (gamma == xp.inf)))

    def least_probability(self, masses: Masses, objective: Objective, amounts: Amounts) -> Array:
        """The closed form, which takes no account of any theta."""
        least, _ = odds.risk(masses, _capped(amounts[self.name]))
        return least * (1 - allowance(4, least))

    def scores(
        self, rows: FittedRows, objective: Objective, amounts: Amounts, prepared: Prepared
    ) -> Scores:
        """The closed form's own, or with theta the clipped curves' potentials."""
        gamma = amounts[self.name]
        if not self.is_a_search(amounts):
            alone = functools.partial(_row_scores, gamma=_usable(gamma))
            return lifted(rows, objective, lambda side: side.hidden, alone)
        nats = amounts["information"] * LN2
        return lifted(
            rows,
            objective,
            lambda side: [Clipped(term, _with_room(gamma)) for term in side.hidden],
            lambda rows, term: potentials.under_information(term.curve, term.inputs, rows, nats),
        )


ASSUMPTION = Odds()
