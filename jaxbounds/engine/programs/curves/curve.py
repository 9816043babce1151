"""What a curve offers a search, and how a point on it becomes a checked bound.

A curve runs from independence to the no-assumption corner. With one stratum its parameter is
whatever gives a closed form. Strata share a multiplier and nothing else, so with several the
parameter is the *steepness*, one over the multiplier.

Arrays marked `[stratum]` have no such axis when there is one stratum.
The equations are under "The check" in docs/internals/curves.md.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
from jax import Array

from jaxbounds.arrays.backend import is_on_host, xp
from jaxbounds.arrays.transforms import stop_gradient
from jaxbounds.engine.numerics.arithmetic import divide, epsilon, log_ratio, materialised
from jaxbounds.engine.numerics.envelope import change_of, with_slopes
from jaxbounds.engine.numerics.roots import Bracket
from jaxbounds.engine.numerics.rounding import least_share
from jaxbounds.engine.programs import check

# An arm under this share soon leaves its square law, so a first guess takes it to be this large.
RARE_ARM = 0.01
# A slack budget ignores its point. At this share of the corner's information, its roots are easy.
EASY_SHARE = 1 / 16
SMALL_CHANGE = 1e-3  # of a budget


def budget_scale(hidden: Array, shares: Array) -> Array:
    """The budget that moves a value as far as it can go, if the move grew as its root.

    Each stratum has a `hidden` mass, whose outcome is learned from this share of it. The rarest
    shares count most, as in a harmonic mean.
    """
    whole = hidden.sum()
    return xp.maximum(whole * divide(whole, xp.sum(hidden / shares)), least_share(hidden))


class Neglected(NamedTuple):
    """What a curve leaves out: a group too rare to represent is given its worst case."""

    reach: Array  # the most that this can move the value
    information: Array  # the most that it can take

    @classmethod
    def of(cls, reach: Array, first: Array, second: Array) -> "Neglected":
        """The totals, from each stratum's `reach` and the masses of its two groups."""
        rare = xp.where(reach > 0, xp.minimum(first, second), 0)
        # The treatment's entropy is under share * (1 - log(share)).
        nats = (1 - math.log(xp.finfo(rare.dtype).tiny)) * rare.sum()
        return cls(xp.sum(xp.where(rare > 0, reach, 0)), nats)

    def and_floors(self, mass: Array, share: Array, rate: Array, most: Array) -> "Neglected":
        """These, and the strata whose least `rate` is on its floor beside a group of rare `share`.

        The floor's mass is then not negligible beside the group's. `most` is the furthest that each
        stratum's value could move.
        """
        least = least_share(mass)
        is_rare = (least < share) & (share < least**0.5)
        floors = xp.where(is_rare & (rate <= least), -2 * math.log(least) * least * mass, 0)
        reach = xp.sum(xp.minimum(floors / share, most))
        return Neglected(self.reach + reach, self.information + floors.sum())


class Point(NamedTuple):
    """An optimal table for some budget. Numbers are totals over the strata."""

    value: Array
    information: Array
    rise: Array  # of the information, in the logarithm of the parameter
    multiplier: Array  # per nat
    back: Array  # how fast the value grows as the table is mixed with independence
    size: Array  # the scale of the value's rounding error
    slopes: Any  # of value + multiplier * information, in the curve's inputs: the potentials
    hint: Array  # [stratum]: where the next inner root starts
    parameter: Any = None  # set by `Goal.at`

    @classmethod
    def corner(cls, value: Array, information: Array, slopes: Any, hint: Array) -> "Point":
        """The point with no budget, where the multiplier is zero."""
        zero = xp.zeros_like(value)
        return cls(value, information, zero, zero, zero, zero, slopes, hint, zero)


class Curve(Protocol):
    """A program, prepared from inputs that are cut off from differentiation."""

    @property
    def by_steepness(self) -> bool:
        """Whether the parameter is the steepness."""

    @property
    def rarest(self) -> Array:
        """The scale of the least budget that matters."""

    @property
    def neglected(self) -> Neglected:
        """What the curve leaves out."""

    def corner(self) -> Point:
        """The point with no budget, where the multiplier is zero."""

    def guess(self, budget: Array) -> Array:
        """The parameter, if the information grew as its square."""

    def at(self, parameter: Array, hint: Array, live: bool = False) -> Point:
        """The point at this parameter. If `live`, its inner roots have first derivatives."""


class Enclosure(NamedTuple):
    """outer <= minimum <= inner. Only `outer` carries a derivative."""

    outer: Array
    inner: Array
    steps: Array


class NewtonSteps(NamedTuple):
    """Changes in the logarithm of a curve's parameter, each by Newton's method."""

    on_log_odds: Array  # of the information, which are nearly straight on most curves
    on_information: Array  # for a curve that starts late


class Goal(NamedTuple):
    """A curve and a budget."""

    curve: Curve
    corner: Point
    budget: Array  # in nats, and positive: at zero the multiplier would be infinite

    @classmethod
    def of(cls, curve: Curve, budget: Array) -> "Goal":
        """Aim for `budget`, or for one too small to move the value."""
        least = epsilon(budget) ** 2 * curve.rarest
        return cls(curve, curve.corner(), xp.maximum(stop_gradient(budget), least))

    @property
    def slack(self) -> Array:
        """Whether the budget reaches the corner, to within rounding."""
        return self.budget >= self.corner.information * (1 - 16 * epsilon(self.budget))

    @property
    def has_room(self) -> Array:
        """Whether it is slack even after what the curve neglects. Then no point matters."""
        return self._replace(budget=self.budget - self.curve.neglected.information).slack

    def at(self, parameter: Array, hint: Array) -> Point:
        """The curve's point at this parameter."""
        return self.curve.at(parameter, hint)._replace(parameter=parameter)

    def start(self) -> Array:
        """The first parameter to try."""
        budget = xp.where(self.slack, EASY_SHARE * self.corner.information, self.budget)
        room = 1 - divide(budget, self.corner.information)
        return self.curve.guess(budget) / xp.sqrt(xp.maximum(room, 1e-4))

    def newton_steps(self, point: Point) -> NewtonSteps:
        """Two steps toward the budget, from a point with information I and rise dI."""
        eps = epsilon(self.budget)
        tiny = float(xp.finfo(self.budget.dtype).tiny) ** 0.5
        limit = xp.maximum(self.corner.information, self.budget * (1 + 8 * eps))
        used = xp.clip(point.information / self.budget, tiny, 1 / tiny)
        left = xp.maximum(limit - point.information, eps * limit)
        per_rise = 1 / xp.maximum(point.rise / self.budget, tiny)
        # The log odds are log(I / (limit - I)), and their slope is dI limit / (I (limit - I)).
        odds_ratio = used * ((limit - self.budget) / left)
        error = log_ratio(odds_ratio, xp.ones_like(odds_ratio), odds_ratio - 1)
        # At the corner they are rounding noise, and would ask for no step at all.
        is_inside = left > 4 * eps * limit
        return NewtonSteps(
            on_log_odds=xp.where(is_inside, -error * (used * per_rise) * left, -limit) / limit,
            on_information=(1 - used) * per_rise,  # (budget - I) / dI
        )

    def inner(self, point: Point, bracket: Bracket) -> Array:
        """The value of a feasible table: the point's, mixed with independence to fit."""
        weight = xp.maximum(1 - divide(self.budget, point.information, 1.0), 0)
        mixed = point.value + weight * point.back
        if not self.curve.by_steepness:
            return mixed
        # The information can jump at one steepness. Tables from both sides of it then mix.
        excess = point.multiplier * (point.information - self.budget)
        return xp.fmin(mixed, point.value + excess + xp.abs(excess) * bracket.width)

    def reached(self, point: Point, bracket: Bracket, tolerance: Array) -> Array:
        """Ask for a settled parameter as well as a small gap: the gradient depends on it."""
        eps = epsilon(self.budget)
        spare = self.budget - point.information
        gap = self.inner(point, bracket) - point.value + point.multiplier * spare
        close = gap <= tolerance + 4 * eps * point.size
        settled = (xp.abs(spare) <= 10 * eps**0.5 * point.rise) | (bracket.width <= eps**0.5)
        settled = settled | ((spare < 0) & (point.back <= eps * eps**0.25 * point.size))
        exhausted = (xp.abs(spare) <= 12 * eps * self.budget) | bracket.closed
        return (close & settled) | exhausted | self.slack

    def _feasible(self, point: Point, bracket: Bracket) -> Array:
        """A value that the minimum is not above, allowing for what the curve neglects."""
        found = xp.where(self.slack, self.corner.value, self.inner(point, bracket))
        reach, taken = self.curve.neglected
        # A multiplier prices only a small change of the budget.
        is_small = taken < SMALL_CHANGE * self.budget
        price = xp.where(is_small, xp.minimum(point.multiplier * taken, reach), reach)
        return found + xp.where(self.has_room, 0, price)

    def certify(
        self,
        point: Point,
        bracket: Bracket,
        steps: Array,
        make: Callable[[Any], Curve],
        inputs: Any,
        budget: Array,
    ) -> Enclosure:
        """The bound that `point` proves, rounded outward, with its slopes in the live inputs."""
        corner = self.corner
        problem = stop_gradient(inputs)
        widest = check.proved(problem, corner.slopes, None, self.budget)
        outer = check.proved(problem, point.slopes, point.multiplier, self.budget)
        useful = ~self.slack & (outer > widest)
        outer = materialised(xp.where(useful, outer, widest))
        # The floor under the goal's budget is outward, so the inner side goes without it.
        inner = self._replace(budget=stop_gradient(budget))._feasible(point, bracket)
        # A feasible value that is under a proved bound, or no number, is a sign of a fault too.
        inner = xp.where(inner < outer, 2 * outer - inner, inner)
        inner = materialised(xp.where(xp.isnan(inner), xp.inf, inner))
        if is_on_host():
            return Enclosure(outer, inner, steps)
        slopes = _slopes(useful, point, corner)
        solution = point.parameter, point.hint, useful, budget >= self.budget
        again = functools.partial(_slopes_again, make)
        return Enclosure(
            with_slopes(outer, slopes, (inputs, budget), again, solution), inner, steps
        )


def _slopes(useful: Array, point: Point, corner: Point) -> Any:
    """The bound's derivatives in the curve's inputs and in the budget."""
    pairs = ((each.slopes, -each.multiplier) for each in (point, corner))
    return jax.tree.map(lambda a, b: xp.where(useful, a, b), *pairs)


def _slopes_again(make: Callable[[Any], Curve], solution: Any, problem: Any) -> Any:
    """The slopes, following the point as it moves to keep spending the budget."""
    parameter, hint, useful, binding = solution
    inputs, budget = problem
    curve = make(inputs)
    point = curve.at(parameter, hint, live=True)
    step = xp.where(useful & binding, divide(budget - point.information, point.rise), 0)
    return _slopes(
        useful, curve.at(parameter * (1 + change_of(step)), hint, live=True), curve.corner()
    )
