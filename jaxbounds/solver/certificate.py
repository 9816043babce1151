"""Proofs that a program's minimum lies between two numbers, from any iterate at all."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxbounds.numerics.arithmetic import divide, epsilon, log_ratio
from jaxbounds.programs.program import Program
from jaxbounds.solver.point import Point, least_mass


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
    return (3 + math.sqrt(program.mass.size) / 2) * epsilon(program.mass)


def dual_value(program: Program, potentials: Array, multiplier: Array) -> Array:
    """A lower bound on the minimum, for any `potentials[stratum, cell]` and positive multiplier.

    The potentials are feasible if E[exp((potential - cost) / multiplier)] <= 1 over the levels,
    for each type. Lowering a stratum's potentials by its worst violation makes them so.
    """
    share, slack = program.shares()[..., None], rounding(program)
    exponent = (program.layout.spread(potentials) - program.cost) / multiplier
    term = jnp.expm1(exponent)
    term += 4 * epsilon(term) * (jnp.abs(term) + (term + 1) * jnp.abs(exponent))
    violation = jnp.max(jnp.sum(jnp.where(share > 0, share * term, 0), axis=1), axis=1)
    violation = jnp.maximum(violation, -0.5)
    repair = multiplier * log_ratio(1 + violation, jnp.ones_like(violation), violation)
    gains = program.mass * (potentials - repair[:, None])
    price = multiplier * program.budget
    value = jnp.sum(gains) - price - slack * (jnp.sum(jnp.abs(gains)) + price)
    return jnp.where(jnp.isfinite(value) & jnp.all(violation < 1e30), value, -jnp.inf)


def best_response(program: Program, marginal: Array, multiplier: Array) -> Array:
    """The potentials that go with `marginal[stratum, type]`, as in Blahut and Arimoto's method."""
    layout = program.layout
    observed = layout.within_level(jnp.maximum(program.mass, least_mass(marginal)))
    scores = jnp.log(marginal)[:, None] - program.cost / multiplier
    partition = jax.nn.logsumexp(layout.by_cell(scores, -jnp.inf), axis=-1)
    return multiplier * (jnp.log(observed) - partition)


def mass_slopes(program: Program, best: Certificate) -> Array:
    """The derivative of the minimum in each cell's mass: its potential.

    The barrier distorts the potential of a faint cell, which therefore gets the largest one
    that the others allow. Where that is minus infinity, it is cut off at a finite value.
    """
    layout, share, eps = program.layout, program.shares()[..., None], epsilon(program.mass)
    exponent = divide(layout.spread(best.potentials) - program.cost, best.multiplier)
    term = jnp.where(share > 0, share * jnp.expm1(exponent), 0)
    room = 1 - divide(term.sum(1, keepdims=True) - term, share)
    largest = layout.cell_min(program.cost + best.multiplier * jnp.log(jnp.maximum(room, eps)))
    return jnp.where((program.mass < eps**0.4) & jnp.isfinite(largest), largest, best.potentials)


def _independent_near(program: Program, marginal: Array) -> Array:
    """A law of the types, close to `marginal`, that has each arm's observed outcomes.

    Trim whatever is in excess and refill with a product law (Altschuler, Weed and Rigollet, 2017).
    """
    layout = program.layout

    def totals(law: Array) -> Array:
        return layout.cell_sum(jnp.broadcast_to(law[:, None], program.cost.shape))

    current = totals(marginal)
    observed = layout.within_level(program.mass, current)
    trimmed = marginal * layout.spread(jnp.minimum(divide(observed, current), 1)).min(1)
    missing = layout.within_level(jnp.maximum(observed - totals(trimmed), 0), observed)
    refill = layout.spread(missing).prod(1)
    return trimmed + (1 - trimmed.sum(-1, keepdims=True)) * refill


def _floor_error(program: Program) -> Array:
    """An allowance for the mass that the search adds to empty cells, which a rare arm feels."""
    layout = program.layout
    added = jnp.maximum(least_mass(program.mass) - program.mass, 0)
    added, arms = (layout.level_sum(m).sum(0)[: layout.arms] for m in (added, program.mass))
    return jnp.minimum(30 * divide(added, arms).sum(), 1) * program.width()


def primal_value(program: Program, point: Point) -> Array:
    """The cost of a feasible table: the iterate, mixed with independence to fit the budget."""
    layout = program.layout
    own = jnp.sum(layout.spread(program.mass) * point.softmax * program.cost)
    law = _independent_near(program, point.marginal)
    independent = jnp.sum(layout.level_sum(program.mass)[..., None] * law[:, None] * program.cost)
    weight = jnp.minimum(divide(program.budget, point.information, 1.0), 1)
    return weight * own + (1 - weight) * independent + _floor_error(program)


def blank(program: Program) -> Certificate:
    """The certificate before any step, for costs whose least in each cell is 0."""
    zero = jnp.zeros_like(program.budget)
    return Certificate(
        zero, zero + jnp.inf, jnp.zeros_like(program.mass), zero, jnp.zeros_like(program.cost)
    )


def improve(
    best: Certificate, program: Program, point: Point, potentials: Array, multiplier: Array
) -> Certificate:
    """Keep the better of each side. A NaN is never better."""
    outer = dual_value(program, potentials, multiplier)
    inner = primal_value(program, point)
    higher, lower = outer > best.outer, inner < best.inner
    return Certificate(
        jnp.where(higher, outer, best.outer),
        jnp.where(lower, inner, best.inner),
        jnp.where(higher, potentials, best.potentials),
        jnp.where(higher, multiplier, best.multiplier),
        jnp.where(lower, point.softmax, best.softmax),
    )
