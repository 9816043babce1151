"""The test that a curve's bound passes on its way out. It knows each cost, and no curve.

A curve only proposes potentials and a multiplier. Whatever they are, these functions give a valid
bound, from the masses themselves and with no floor. So a fault in a curve can only widen.

Potentials have the fields of their problem. A multiplier of `None` is that of a corner, zero.
The equations are under "The check" in docs/internals/curves.md.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.engine.numerics.arithmetic import (
    LN2,
    along_first_axis,
    divide,
    epsilon,
    materialised,
    total,
)
from jaxbounds.engine.numerics.rounding import allowance
from jaxbounds.engine.programs.feasibility import (
    excess,
    excess_at,
    information_per_taker,
    violation,
)
from jaxbounds.engine.programs.link import Link
from jaxbounds.engine.programs.masses import Masses
from jaxbounds.engine.programs.problems import (
    Assignments,
    Cells,
    ClippedMasses,
    EventMasses,
    HelpedCells,
    MeanMasses,
    RatioCells,
)


class Tested(NamedTuple):
    """`[stratum]` each. Value + multiplier * information is at least claim - repair."""

    claim: Array  # the sum of each mass times its potential
    repair: Array  # what the potentials lose by being made feasible
    size: Array  # of the terms of both, which sets their rounding error


def _sum(terms: Sequence[Array]) -> Array:
    return functools.reduce(xp.add, terms)


def _size(terms: Sequence[Array]) -> Array:
    return _sum([xp.abs(term) for term in terms])


def _shares(*levels: Array) -> list[Array]:
    return [divide(level, _sum(levels)) for level in levels]


def _times(masses: Sequence[Array], values: Sequence[Array]) -> list[Array]:
    return [mass * value for mass, value in zip(masses, values, strict=True)]


def _totals(
    masses: Sequence[Array], potentials: Sequence[Array], excesses: Sequence[Array]
) -> Tested:
    """The test of some cells. Each loses the greatest excess of any type that it may hold."""
    paid = _times(masses, potentials)
    repairs = _times(masses, excesses)
    return Tested(_sum(paid), _sum(repairs), _size(paid + repairs))


@functools.singledispatch
def tested(problem: Any, potentials: Any, multiplier: Array | None, seen: Any) -> Tested:
    """What these potentials prove in each of the problem's strata.

    They are paid on the masses that were `seen`: a table's own, or a row's one observation.
    """
    raise TypeError(f"a {type(problem).__name__} has no test, so no bound on it can be certified")


@tested.register
def _effect(problem: Cells, potentials: Cells, multiplier: Array | None, seen: Cells) -> Tested:
    harm = 0 if isinstance(problem, HelpedCells) else -1
    shares = _shares(problem.t0 + problem.t1, problem.c0 + problem.c1)
    c0, c1, t0, t1 = potentials
    never = excess(shares, (t0, c0), multiplier)
    always = excess(shares, (t1, c1), multiplier)
    helped = excess(shares, (t1 - 1, c0 - 1), multiplier)
    harmed = excess(shares, (t0 - harm, c1 - harm), multiplier)
    excesses = Cells(
        c0=xp.maximum(never, helped),
        c1=xp.maximum(always, harmed),
        t0=xp.maximum(never, harmed),
        t1=xp.maximum(always, helped),
    )
    return _totals(seen, potentials, excesses)


@tested.register
def _event(
    problem: EventMasses, potentials: EventMasses, multiplier: Array | None, seen: EventMasses
) -> Tested:
    # The greater of the hidden mass and the floor is at least any mixture of the two.
    on_floor = xp.clip(potentials.floor, 0, 1)
    cost = 1 - on_floor
    shares = _shares(problem.hit + problem.miss, problem.other)
    event = excess(shares, (potentials.hit, potentials.other - cost), multiplier)
    no_event = excess(shares, (potentials.miss, potentials.other), multiplier)
    either = xp.maximum(event, no_event)
    return _totals(seen, potentials, (event, no_event, either, potentials.floor - on_floor))


@tested.register
def _mean(
    problem: MeanMasses, potentials: MeanMasses, multiplier: Array | None, seen: MeanMasses
) -> Tested:
    def by_type(values: Array) -> Array:
        return xp.broadcast_to(values[..., None], problem.row.shape)

    shares = [by_type(share) for share in _shares(total(problem.row), problem.other)]
    costs = xp.broadcast_to(problem.values, problem.row.shape)
    gains = potentials.row, by_type(potentials.other) - costs
    excesses = excess(shares, gains, None if multiplier is None else by_type(multiplier))
    takers = _totals([seen.row], [potentials.row], [excesses])
    others = _totals([seen.other], [potentials.other], [excesses.max(-1)])
    return Tested(*(total(own) + theirs for own, theirs in zip(takers, others, strict=True)))


@tested.register
def _clipped(
    problem: ClippedMasses, potentials: ClippedMasses, multiplier: Array | None, seen: ClippedMasses
) -> Tested:
    # A taker's potential is at most the least cost of the type, over the odds that it may have.
    def by_type(values: Array) -> Array:
        return xp.broadcast_to(values[..., None], problem.row.shape)

    odds = divide(problem.other, total(problem.row))
    least, most = (by_type(divide(end, odds, 1.0)) for end in (problem.fewest, problem.most))
    cost = xp.broadcast_to(problem.values, problem.row.shape) - by_type(potentials.other)
    odds = by_type(odds)
    weight = xp.where(cost < 0, most, least)
    price = xp.zeros_like(cost)
    if multiplier is not None:
        # Unclipped, the best weight w has 1 / w = 1 + (1 + odds) (exp(cost / multiplier) - 1).
        tilt = xp.expm1(xp.minimum(cost / by_type(multiplier), -2 * math.log(epsilon(cost))))
        weight = 1 / xp.clip(1 + (1 + odds) * tilt, 1 / most, 1 / least)
        price = by_type(multiplier) * information_per_taker(weight, odds)
    spent = odds * weight * cost
    takers = _totals([seen.row], [potentials.row], [potentials.row - (spent + price)])
    # With no takers there is no odds to limit, and the others may all have the least value.
    unbacked = xp.where(problem.most > 0, 0, xp.maximum(potentials.other, 0))
    others = _totals([seen.other], [potentials.other], [unbacked])
    of_terms = total(xp.abs(seen.row) * (xp.abs(spent) + price))
    claim, repair, size = (total(own) + theirs for own, theirs in zip(takers, others, strict=True))
    return Tested(claim, repair, size + of_terms)


@tested.register
def _rule(
    problem: Assignments, potentials: Assignments, multiplier: Array | None, seen: Assignments
) -> Tested:
    chance, fraction = problem.weights
    own = jax.tree.map(lambda part: part / along_first_axis(chance, part.shape), potentials.masses)
    felt = None if multiplier is None else multiplier * (fraction / chance)
    return Tested(*(chance * part for part in tested(problem.masses, own, felt, seen.masses)))


@tested.register
def _radius(problem: Link, potentials: Link, multiplier: Array | None, seen: Link) -> Tested:
    # The potentials tell of a spread, and of each arm's bias there. A link is no sum over cells,
    # so its repair is the same whatever was seen.
    bias = -potentials.weight
    square = xp.ones_like(problem.nats)
    price = xp.zeros_like(problem.nats)
    if multiplier is not None:
        square = potentials.nats / multiplier[..., None]
        price = multiplier[..., None] * problem.nats
    intercept, gradient = line_above(problem, bias, square)
    proved = -intercept - xp.maximum(gradient - price, 0)
    claim = price * square - total(problem.weight * bias)
    return Tested(claim, claim - proved, price * square - proved)


class Line(NamedTuple):
    """`[stratum]` each: a line in the square of the spread."""

    intercept: Array
    gradient: Array


def line_above(link: Link, bias: Array, square: Array) -> Line:
    """A line that is above the link's bias at every spread.

    It touches at `square[stratum]`, if each arm's bias there is `bias[stratum, arm]`.
    """
    chord = divide(bias, square[..., None])
    reached = link.reach * bias
    divisor = 2 * chord + link.reach * (2 * reached - link.skew)
    weight = xp.where(link.weight == 0, 0, divide(link.weight, divisor, xp.inf))
    weight = weight * (1 + 2 * allowance(1, weight))
    return Line(total(weight * (link.variance + reached**2)), total(weight * chord * chord))


@functools.singledispatch
def proved(problem: Any, potentials: Any, multiplier: Array | None, budget: Array) -> Array:
    """A lower bound on the problem's minimum at a `budget` in nats, rounded outward."""
    claim, repair, size = (
        part.reshape(*budget.shape, -1) for part in tested(problem, potentials, multiplier, problem)
    )
    price = 0 if multiplier is None else xp.where(multiplier >= 0, multiplier * budget, xp.inf)
    rounding = allowance(claim.shape[-1], budget) * (total(size) + price)
    return materialised(total(claim - repair) - price - rounding)


def _supported_cost(
    shares: Sequence[Array], potentials: Sequence[Array], multiplier: Array
) -> Array:
    """The least cost of a type at which the potentials of its two cells are feasible."""
    treated, control = (
        potential + multiplier * xp.log(share)
        for potential, share in zip(potentials, shares, strict=True)
    )
    # The answer is in this range. Starting from its point nearest to zero cancels the least.
    least = xp.maximum(treated, control)
    guess = xp.clip(0, least, least + LN2 * multiplier)
    exponents = [(potential - guess) / multiplier for potential in potentials]
    more = excess_at(violation(shares, exponents), multiplier)
    return guess + more + allowance(1, guess) * _size([guess, more])


@proved.register
def _ratio(
    problem: RatioCells, potentials: Cells, multiplier: Array | None, budget: Array
) -> Array:
    # The ratio is top / bottom, the risks under treatment and under control.
    c0, c1, t0, t1 = problem
    if multiplier is None:
        return _log(divide(t1, t0 + t1 + c1))
    shares = t0 + t1, c0 + c1
    never, harmed, helped, always = (
        _supported_cost(shares, (treated, control), multiplier)
        for treated in (potentials.t0, potentials.t1)
        for control in (potentials.c0, potentials.c1)
    )
    terms = [*_times(problem, potentials), -multiplier * budget, -never]
    shortfall = allowance(4, budget) * _size(terms) - _sum(terms)
    # The spare thousandth is for the rounding of what it is divided by.
    shortfall = shortfall + 0.001 * xp.abs(shortfall)
    # Some least table has a top of at most the observed risk, and a bottom of at least that.
    most_top = divide(t1, t0 + t1)
    least_top = xp.maximum(t1, most_top * xp.exp(-1 - divide(budget, t1)))
    top = xp.where(shortfall > 0, least_top, most_top)
    bottom = xp.where(shortfall > 0, divide(c1, c0 + c1), 1)

    def least_ratio(a: Array, b: Array) -> Array:
        """What follows from a * top - b * bottom >= -shortfall."""
        charged_to_top = divide(a * top, a * top + shortfall)
        charged_to_bottom = 1 - divide(shortfall, b * bottom, 1.0)
        return xp.where(b > 0, divide(b, a) * xp.maximum(charged_to_top, charged_to_bottom), 0)

    # The plane never + a * y_t - b * y_c must lie above all four costs, and can touch three.
    a = helped - never
    b = never - harmed
    through_harmed = least_ratio(xp.maximum(a, always - harmed), b)
    through_helped = least_ratio(a, xp.minimum(b, helped - always))
    return xp.where(multiplier > 0, _log(xp.maximum(through_harmed, through_helped)), -xp.inf)


def _log(ratio: Array) -> Array:
    """The logarithm of a ratio, rounded down past the error of both."""
    usable = (ratio >= xp.finfo(ratio.dtype).tiny) & (ratio < xp.inf)
    log = xp.log(ratio)
    return xp.where(usable, log - allowance(1, log) * (3 + xp.abs(log)), -xp.inf)


class Lifts(NamedTuple):
    """One probability's potentials over their multiplier, for each level and type."""

    hit: Array
    miss: Array
    others_with: Array  # the event
    others_without: Array


def probability(masses: Masses, lifts: Lifts, budget: Array) -> tuple[Array, Array]:
    """The least probability of an event, and the greatest of its complement, rounded outward.

    Each type's violation is charged to that type's own mass, so a rare event keeps its digits.
    """
    hit, miss, other = masses
    shares = hit + miss, other
    with_event = xp.maximum(violation(shares, (lifts.hit, lifts.others_with)), 0)
    without = xp.maximum(violation(shares, (lifts.miss, lifts.others_without)), 0)
    steepness = lifts.others_without - lifts.others_with
    rounding = allowance(4, budget)

    def dual(own: Array, others: Array) -> Array:
        terms = hit * lifts.hit, miss * lifts.miss, other * others, own * steepness, -budget
        return _sum(terms) - rounding * _size(terms)

    least = (dual(hit, lifts.others_without) - without) / (steepness + with_event)
    most = (with_event - dual(-miss, lifts.others_with)) / (steepness - without)
    is_sound = steepness > 2 * without
    least = materialised(xp.where(is_sound, least * (1 - rounding), 0))
    most = xp.where(is_sound, most * (1 + rounding), 1)
    # Near 1, the complement has more digits when it is taken from the event.
    return least, xp.minimum(most, 1 - least + epsilon(least))
