"""The reduced program of one probability, which is 2 by 2 and has a single unknown.

Of those who took x, a share `rate` had the event. The unknown is the share `kept` of the
others who would have had it too; `moved` is the difference. Both are carried, as either may
be tiny. Information is measured per unit of P(x), so that a rare arm cannot underflow.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import (
    divergence,
    divide,
    epsilon,
    expm1,
    log_ratio,
    materialised,
)
from jaxbounds.engine.numerics.envelope import change_of, in_place_of, with_slopes
from jaxbounds.engine.numerics.rounding import least_share
from jaxbounds.engine.numerics.selection import only_where
from jaxbounds.engine.programs import check
from jaxbounds.engine.programs.masses import Masses

FOOTPRINT = 16  # the entries in the working arrays of one search


class Binary(NamedTuple):
    """The masses as shares, floored so that every logarithm is finite."""

    arm: Array
    other: Array
    rate: Array
    rest: Array
    budget: Array


class Split(NamedTuple):
    """An iterate, and the information there with its derivatives in `moved`."""

    kept: Array
    moved: Array
    information: Array
    slope: Array
    bend: Array  # the second derivative, times `kept`
    lifts: check.Lifts

    @property
    def potentials(self) -> Masses:
        """The masses' potentials, over the multiplier."""
        return Masses(self.lifts.hit, self.lifts.miss, self.lifts.others_without)


class Proof(NamedTuple):
    """What an iterate proves. A skipped lane is filled with ones, so it reads as `slack`."""

    slack: Array
    least: Array  # the event's probability
    most: Array  # its complement's
    feasible: Array  # a share that can be kept within the budget
    steps: Array
    slope: Array  # of the information, in `moved`
    potentials: Masses
    odds: Array  # moved / kept


# From one problem and its threshold, to the last iterate and the steps that it took.
Finder = Callable[[Binary, Array], tuple[Split, Array]]


class Solution(NamedTuple):
    """A certified lower bound. Only the first two fields carry a derivative."""

    lower: Array
    complement: Array  # the upper bound of the complementary event, without cancellation
    gap: Array
    steps: Array
    multiplier: Array  # per nat
    kept: Array


def prepare(masses: Masses, budget: Array) -> Binary:
    """The problem to search, cut off from differentiation."""
    return _as_shares(*lax.stop_gradient((masses, budget)))


def _as_shares(masses: Masses, budget: Array) -> Binary:
    hit, miss, other = masses
    arm = hit + miss
    floor = least_share(budget)
    shares = (arm, other, divide(hit, arm), divide(miss, arm, 1.0))
    arm_, other_, rate, rest = (jnp.maximum(share, floor) for share in shares)
    # The information per unit of P(x) is under 1 - log P(x), so 1000 is never binding.
    return Binary(arm_, other_, rate, rest, jnp.clip(divide(budget, arm, 1e3), floor**2, 1e3))


def evaluate(problem: Binary, kept: Array, moved: Array) -> Split:
    """The iterate at `kept` + `moved` = rate."""
    arm, other, rate, rest, _ = problem
    own = other * moved
    theirs = arm * moved
    event = kept + theirs
    no_event = rest + own
    lost = rest + moved
    terms = (
        (rate, event, own),
        (rest, no_event, -own),
        (kept, event, -theirs),
        (lost, no_event, theirs),
    )
    logs = [log_ratio(*term) for term in terms]
    parts = [
        divergence(top, log, excess) for (top, _, excess), log in zip(terms, logs, strict=True)
    ]
    # Ending in a division makes XLA keep each result, where it would redo the logarithms.
    return Split(
        kept,
        moved,
        (arm * (parts[0] + parts[1]) + other * (parts[2] + parts[3])) / arm,
        other * (logs[3] - logs[2]) / arm,
        other * (rate / event + rest / no_event * (kept / lost)),
        check.Lifts(*logs),
    )


def at_odds(problem: Binary, odds: Array) -> Split:
    """The iterate where moved / kept is `odds`."""
    kept = problem.rate / (1 + odds)
    return evaluate(problem, kept, kept * odds)


def corner_lifts(problem: Binary) -> Masses:
    """The log lifts when nothing is kept, which is the no-assumption bound."""
    arm, other, rate, rest, _ = problem
    one = jnp.ones_like(arm)
    no_event = rest + other * rate
    return Masses(
        log_ratio(one, arm, other),
        log_ratio(rest, no_event, -other * rate),
        log_ratio(one, no_event, arm * rate),
    )


def threshold(problem: Binary) -> Array:
    """The information at that corner."""
    arm, other, rate, rest, _ = problem
    lifts = corner_lifts(problem)
    return rate * lifts.hit + rest * lifts.miss + other / arm * lifts.other


def is_slack(problem: Binary, limit: Array) -> Array:
    """Whether the budget reaches the threshold `limit`, to within rounding."""
    return problem.budget >= limit * (1 - 8 * epsilon(limit))


def first_odds(problem: Binary, limit: Array) -> Array:
    """A rough start, from the information's quadratic and linear growth and its end."""
    arm, other, rate, rest, budget = problem
    linear = other / arm * log_ratio(jnp.ones_like(arm), other, arm)
    moved = jnp.sqrt(2 * rate * rest / other) * jnp.sqrt(budget) + budget / linear
    room = jnp.maximum(1 - budget / limit, epsilon(limit))
    return jnp.minimum(expm1(moved / rate), 1 / arm) / room


def _slopes(problem: Binary, split: Split | Proof, slack: Array) -> tuple[Masses, Array]:
    """The bound's derivatives in the masses and in the budget."""
    multiplier = jnp.where(slack, 0, problem.other / (problem.arm * split.slope))
    by_masses = (jnp.where(slack, 0, multiplier * lift) for lift in split.potentials)
    return Masses(*by_masses), -multiplier


def _slopes_again(
    solution: tuple[Array, Array], inputs: tuple[Masses, Array]
) -> tuple[Masses, Array]:
    """The slopes, following the root as it moves to keep spending the budget."""
    odds, slack = solution
    problem = _as_shares(*inputs)
    odds = jnp.where(slack, 1, odds)
    split = at_odds(problem, odds)
    step = (problem.budget - split.information) / lax.stop_gradient(split.slope * split.kept)
    return _slopes(problem, at_odds(problem, odds + (1 + odds) * change_of(step)), slack)


def _proof_of(problem: Binary, slack: Array, split: Split, steps: Array) -> Proof:
    """The iterate's certificate, rounded outward."""
    arm = problem.arm
    floored = Masses(arm * problem.rate, arm * problem.rest, problem.other)
    least, most = check.probability(floored, split.lifts, arm * problem.budget)
    # Mixing the iterate with the independent table brings it inside the budget.
    weight = jnp.maximum(1 - problem.budget / split.information, 0)
    feasible = jnp.fmin(split.kept + weight * split.moved, problem.rate)
    odds = split.moved / split.kept
    return Proof(slack, least, most, feasible, steps, split.slope, split.potentials, odds)


def _certified(masses: Masses, budget: Array, problem: Binary, proof: Proof) -> Solution:
    """The bound that is proved, with its gap and its derivatives."""
    hit, miss, other = lax.stop_gradient(masses)
    slack = proof.slack
    # The arm's floor raised its budget too, which only widens. The others move a bound this much.
    floor = 4 * least_share(hit)
    lower = jnp.where(slack, hit, jnp.fmax(proof.least - floor, hit))
    complement = jnp.fmin(jnp.where(slack, 1, proof.most + floor), jnp.minimum(miss + other, 1))
    lower, complement = map(materialised, (lower, complement))

    feasible = jnp.where(slack, 0, proof.feasible)
    reached = other * feasible
    gap = jnp.maximum(jnp.abs(hit + reached - lower), complement - (miss + other - reached))
    gap = materialised(jnp.where(slack, 0, gap))

    slopes = _slopes(problem, proof, slack)
    solution = (proof.odds, slack)
    # A zero that carries the slopes which the bounds share, so that a gradient stores them once.
    shared = with_slopes(jnp.zeros_like(lower), slopes, (masses, budget), _slopes_again, solution)
    return Solution(
        in_place_of(masses.hit, lower) + shared,
        in_place_of(masses.miss + masses.other, complement) - shared,
        gap,
        jnp.where(slack, 1, proof.steps),  # whether or not its lane was skipped
        -slopes[1],
        feasible,
    )


def solve(masses: Masses, budget: Array, find: Finder) -> Solution:
    """The certified bound at each entry of the masses. A slack budget needs nothing found."""
    problem = prepare(masses, budget)
    limit = threshold(problem)

    def prove(lane: tuple[Binary, Array]) -> Proof:
        problem, limit = lane
        split, steps = find(problem, limit)
        return _proof_of(problem, is_slack(problem, limit), split, steps)

    lanes = jax.tree.map(jnp.ravel, (problem, limit))
    proof = only_where(lambda lane: ~is_slack(*lane), prove, lanes, FOOTPRINT)
    proof = jax.tree.map(lambda part: part.reshape(limit.shape), proof)
    return _certified(masses, budget, problem, proof)
