"""Proofs that a program's minimum lies between two numbers, from any iterate at all."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.engine.numerics.arithmetic import (
    divide,
    epsilon,
    expm1,
    fold,
    log_ratio,
    materialised,
)
from jaxbounds.engine.numerics.rounding import allowance
from jaxbounds.engine.programs.feasibility import excess_at, violation_term
from jaxbounds.engine.programs.program import Program
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.solver.iterate import Iterate, searched_mass

# Under this multiplier of the leak, the search itself settles the levels' potentials.
LOOSE_LEVELS = 100


class Certificate(NamedTuple):
    """outer <= minimum <= inner, with the iterate that gave `outer`."""

    outer: Array
    inner: Array
    potentials: Array
    multiplier: Array
    softmax: Array

    @property
    def gap(self) -> Array:
        """How far `outer` may be below the minimum."""
        return self.inner - self.outer


def rounding(program: Program) -> float:
    """The relative error allowed for in a sum over the cells."""
    return allowance(program.layout.cells * program.strata, program.mass)


def _soft_maximum(
    values: Array, share: Array, multiplier: Array, reduce: Callable[..., Array]
) -> Array:
    """multiplier * log E[exp(values / multiplier)], rounded up."""
    top = reduce(jnp.where(share > 0, values, -jnp.inf), "max")
    top = jnp.where(top > -jnp.inf, top, 0)
    # A rare level's value can be huge. Centring on it would bring its rounding error to the rest.
    centre = materialised(jnp.clip(0, top - multiplier, top))
    exponent = jnp.minimum((values - centre) / multiplier, 1)
    terms = materialised(share * expm1(exponent))
    whole = reduce(materialised(share * jnp.exp(exponent)), "sum")
    whole = jnp.where(whole > 0, whole, 1)
    beyond = multiplier * log_ratio(whole, jnp.ones_like(whole), reduce(terms, "sum"))
    cancelled = multiplier * reduce(jnp.maximum(terms, 0), "sum") / whole
    size = jnp.abs(centre) + jnp.abs(beyond) + 2 * cancelled
    return materialised(centre + beyond + 2 * allowance(1, top) * size)


def _excesses(program: Program, potentials: Array, multiplier: Array) -> tuple[Array, Array]:
    """Each type's excess over its cost: at one level of the instrument, and over all of them."""
    gain = program.layout.spread(potentials) - program.cost
    mass = fold(program.mass, "sum", 0)
    own = _soft_maximum(gain, program.shares(), multiplier[:1], lambda a, kind: fold(a, kind, 0))
    return own, _soft_maximum(
        own, divide(mass, program.across(mass)), multiplier[1:], program.across
    )


def _repair(program: Program, potentials: Array, multiplier: Array) -> Array:
    """How far a stratum's potentials must be lowered to be feasible."""
    if program.instruments > 1:
        return fold(_excesses(program, potentials, multiplier)[1], "max", 1)
    exponent = (program.layout.spread(potentials) - program.cost) / multiplier
    violations = materialised(fold(violation_term(program.shares(), exponent), "sum", 0))
    return excess_at(fold(violations, "max", 1), multiplier)


def dual_value(program: Program, potentials: Array, multiplier: Array) -> Array:
    """A lower bound on the minimum, for any potentials of the cells and positive multipliers.

    The potentials are feasible if E[exp((potential - cost) / multiplier)] <= 1 over the levels,
    for each type. An instrument nests that mean in a second one, under the leak's multiplier.
    """
    gains = program.mass * (potentials - _repair(program, potentials, multiplier))
    price = fold(multiplier * program.budget, "sum", 0)
    slack = rounding(program)
    value = program.whole(gains) - price - slack * (program.whole(jnp.abs(gains)) + price)
    return materialised(jnp.where(jnp.isfinite(value), value, -jnp.inf))


def best_response(program: Program, marginal: Array, multiplier: Array) -> Array:
    """The potentials that go with the types' `marginal`, as in Blahut and Arimoto's method."""
    layout = program.layout
    observed = layout.within_level(searched_mass(program))
    scores = jnp.log(marginal) - program.cost / multiplier
    partition = jax.nn.logsumexp(layout.by_cell(scores, -jnp.inf), axis=1, keepdims=True)
    return multiplier * (jnp.log(observed) - partition)


def _level_offsets(program: Program, best: Certificate, excess: Array) -> Array:
    """The part of each instrument level's potentials that is no slope.

    With little or no leak, one level's potentials can rise as another's fall, and prove the same
    bound. The slopes are those at which each level's `excess` over the rest has a mean of zero.
    """
    multiplier = best.multiplier[1:]
    types = program.across(fold(program.layout.spread(program.mass) * best.softmax, "sum", 0))
    terms = multiplier * jnp.expm1(divide(excess, multiplier))
    mean = divide(fold(types * terms, "sum", 1), fold(types, "sum", 1))
    is_loose = (multiplier > LOOSE_LEVELS * program.width()) & (fold(program.mass, "sum", 0) > 0)
    return jnp.where(is_loose, mean, 0)


def mass_slopes(program: Program, best: Certificate) -> Array:
    """The derivative of the minimum in each cell's mass: its potential.

    The barrier distorts the potential of a faint cell, which therefore gets the largest one
    that the others allow. Where that is minus infinity, it is cut off at a finite value.
    """
    layout = program.layout
    share = program.shares()
    eps = epsilon(program.mass)
    cost = program.cost
    multiplier = best.multiplier[:1]
    offset = 0 * multiplier
    if program.instruments > 1:
        own, overall = _excesses(program, best.potentials, jnp.maximum(best.multiplier, eps))
        mass = fold(program.mass, "sum", 0)
        raised = (fold(overall, "max", 1) - overall) * divide(program.across(mass), mass)
        cost = cost + (own + raised)
        offset = _level_offsets(program, best, own - overall)
    exponent = divide(layout.spread(best.potentials) - cost, multiplier)
    term = jnp.where(share > 0, share * jnp.expm1(exponent), 0)
    room = 1 - divide(fold(term, "sum", 0) - term, share)
    largest = layout.cell_min(cost + multiplier * jnp.log(jnp.maximum(room, eps)))
    # The barrier ends near sqrt(eps), so it distorts cells a little heavier than that.
    is_faint = (program.mass < eps**0.4) & jnp.isfinite(largest)
    return jnp.where(is_faint, largest, best.potentials) - offset


def _independent_near(program: Program, marginal: Array) -> Array:
    """A law of the types, close to `marginal`, that has each arm's observed outcomes.

    Trim whatever is in excess and refill with a product law (Altschuler, Weed and Rigollet, 2017).
    """
    layout = program.layout
    current = layout.cell_sum(marginal)
    observed = layout.within_level(program.mass, current)
    kept = materialised(jnp.minimum(divide(observed, current), 1))
    trimmed = materialised(marginal * fold(layout.spread(kept), "min", 0))
    missing = materialised(jnp.maximum(observed - layout.cell_sum(trimmed), 0))
    refill = fold(layout.spread(materialised(layout.within_level(missing, observed))), "product", 0)
    return materialised(trimmed + (1 - fold(trimmed, "sum", 1)) * refill)


def _floor_error(program: Program) -> Array:
    """An allowance for the mass that the search adds to empty cells, which a rare arm feels."""
    layout = program.layout
    added = searched_mass(program) - program.mass
    added, arms = (
        program.pooled(layout.level_sum(m))[: layout.arms] for m in (added, program.mass)
    )
    return jnp.minimum(30 * fold(divide(added, arms), "sum", 0), 1) * program.width()


def primal_value(program: Program, point: Iterate) -> Array:
    """The cost of a feasible table: the iterate, mixed with independence to fit the budget."""
    layout = program.layout
    own = program.whole(layout.spread(program.mass) * program.cost * point.softmax)
    average = fold(layout.level_sum(program.mass) * program.cost, "sum", 0)
    independent = program.whole(average * _independent_near(program, point.marginal))
    weight = jnp.minimum(divide(program.budget, point.information, 1.0), 1)
    return materialised(weight * own + (1 - weight) * independent + _floor_error(program))


def blank(program: Program) -> Certificate:
    """The certificate before any step, for costs whose least in each cell is 0."""
    zero = jnp.zeros_like(program.budget[:1])
    return Certificate(
        zero,
        zero + jnp.inf,
        jnp.zeros_like(program.mass),
        0 * program.budget,
        jnp.zeros_like(program.cost),
    )


def at_the_corner(program: Program) -> Certificate:
    """A certificate with no gap, where the budget lets each cell sit on its cheapest types."""
    layout = program.layout
    cheapest = (program.cost <= 0).astype(program.cost.dtype)
    softmax = cheapest / layout.spread(layout.cell_sum(cheapest))
    joint = softmax * layout.spread(program.mass)
    independent = program.shares() * fold(joint, "sum", 0)
    top, bottom = (jnp.where(independent * joint > 0, part, 1) for part in (joint, independent))
    information = program.whole(joint * log_ratio(top, bottom, top - bottom))
    fits = information + 4 * rounding(program) <= program.budget
    nothing = blank(program)
    return nothing._replace(inner=jnp.where(fits, 0, nothing.inner), softmax=softmax)


def improve(
    best: Certificate,
    program: Program,
    point: Iterate,
    potentials: Array,
    multiplier: Array,
    inner: Array | None = None,
) -> Certificate:
    """Keep the better of each side. A NaN is never better.

    A given `inner` is only an estimate, so it replaces the last.
    """
    outer = dual_value(program, potentials, multiplier)
    estimated = inner is not None
    inner = primal_value(program, point) if inner is None else inner
    higher = outer > best.outer
    lower = inner < (jnp.inf if estimated else best.inner)
    return Certificate(
        jnp.where(higher, outer, best.outer),
        jnp.where(lower, inner, best.inner),
        jnp.where(higher, potentials, best.potentials),
        jnp.where(higher, multiplier, best.multiplier),
        jnp.where(lower, point.softmax, best.softmax),
    )


def leak_needed(program: Program) -> Array:
    """A lower bound on the leak, from how far each stratum breaks the instrument inequality.

    The inequality is Pearl's: sum over y of the greatest P(x, y | v) is at most 1, for each x.
    What is over 1 must be made up by distances between the levels' laws of types, and Pinsker's
    inequality prices those.
    """
    level = fold(program.mass, "sum", 0)
    greatest = program.across(divide(program.mass, level), "max")
    over = fold(program.layout.level_sum(greatest), "max", 0) - (1 + 2 * rounding(program))
    resistance = program.across(divide(jnp.ones_like(level), level))
    nats = divide(2 * jnp.maximum(over, 0) ** 2, resistance)
    return program.whole(nats) / program.instruments


def ceiling(program: Program, sought: Array) -> Array:
    """A number that no table's objective is above, for costs whose least in each cell is 0."""
    most_nats = math.log(max(program.layout.levels, program.instruments))
    return program.width() + most_nats * fold(sought, "sum", 0)


def refutes(program: Program, best: Certificate, sought: Array) -> Array:
    """Whether the dual value is above every table's objective, which proves that none fits."""
    return best.outer > ceiling(program, sought) * (1 + 4 * rounding(program))


def proved_minimum(
    original: Program, program: Program, best: Certificate, sought: Array
) -> tuple[Array, Array]:
    """The bound that `best` proves for the `original` program, rounded outward, and its gap.

    `best` certifies the equal `program`, less each cell's cheapest cost. The bound is infinite if
    no table fits.
    """
    layout = program.layout
    cheapest = layout.cell_min(program.cost)
    # A dear type that the optimum avoids adds no error, which matters to a ratio of rare events.
    size = jnp.sum(program.mass * jnp.abs(cheapest)) + best.outer
    if program.instruments == 1:
        # Rewriting the costs at a zero budget mixes them all.
        size = jnp.where(program.budget == 0, original.largest_cost(), size)
    base = program.unconstrained()
    value = jnp.maximum(base + best.outer - rounding(program) * size, original.unconstrained())
    gap = base + best.inner - value
    if program.instruments == 1:
        return value, jnp.maximum(gap, 0)
    # A least leak that is too small for the search to see must still not be taken for none.
    value = jnp.maximum(value, base + sought[1:] * leak_needed(program))
    refuted = refutes(program, best, sought)
    return jnp.where(refuted, jnp.inf, value), jnp.where(refuted, jnp.inf, jnp.abs(gap))


def with_refutation(found: RawBounds) -> RawBounds:
    """An instrument's bounds, marked where they cross, which proves that no table fits."""
    # Far from the optimum, the gap's estimate can exceed the whole interval.
    gap = xp.fmin(found.gap, abs(found.upper - found.lower))
    return found._replace(gap=gap, refuted=found.lower > found.upper)
