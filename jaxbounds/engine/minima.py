"""Certified bounds of tables under an information budget, from the minima on curves.

The equations are in docs/internals/curves.md.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.closed_forms import curve_root, first_share
from jaxbounds.engine.numerics import rounding
from jaxbounds.engine.numerics.arithmetic import LN2, divide, epsilon, materialised, total
from jaxbounds.engine.numerics.envelope import in_place_of
from jaxbounds.engine.numerics.roots import Bracket
from jaxbounds.engine.numerics.selection import only_where
from jaxbounds.engine.programs import rules
from jaxbounds.engine.programs.curves import ratio
from jaxbounds.engine.programs.curves.curve import Curve, Enclosure, Goal, Point
from jaxbounds.engine.programs.problems import Assignments, Cells, RatioCells
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.reductions import reduction_of, sum_over
from jaxbounds.engine.solver import curve_search
from jaxbounds.engine.solver.settings import Settings, tolerance_of
from jaxbounds.engine.terms import Clipped
from jaxbounds.queries import Objective
from jaxbounds.support.catalogue import Amounts

AMPLE_NATS = 1e3  # more than any table can use
NEARLY_SLACK = 1e-4  # an end that is slack by under this share of its budget is still searched


def footprint(strata: int, outcomes: int) -> int:
    """The entries in the working arrays of one curve."""
    return 16 * strata * outcomes


class _Lane(NamedTuple):
    """One end of one problem."""

    inputs: Any  # of its curve
    budget: Array  # in nats
    tolerance: Array


class Task(NamedTuple):
    """What a route is given beside the tables and the objective."""

    amounts: Amounts  # [problem] each, screened
    settings: Settings

    @property
    def theta(self) -> Array:
        """`[problem]`: the budget in bits."""
        return self.amounts["information"]

    @property
    def nats(self) -> Array:
        """`[problem]`: the budget as the formulas take it."""
        return self.theta * LN2

    @property
    def nats_by_side(self) -> Array:
        """`[side, problem]`: each end's budget. An unwanted end's is too ample to need a search."""
        both = jnp.stack([self.nats, self.nats])
        if "side" not in self.amounts:
            return both
        is_wanted = self.amounts["side"][None] == jnp.arange(2, dtype="int32")[:, None]
        return jnp.where(is_wanted, both, AMPLE_NATS)

    @property
    def all_nats(self) -> Array:
        """`[problem, budget]`: theta, and with an instrument its leak."""
        leak = [self.amounts["leak"]] if "leak" in self.amounts else []
        return jnp.stack([self.theta, *leak], axis=1) * LN2

    def minima(
        self,
        objective: Objective,
        make: Callable[[Any], Curve],
        sides: Sequence[Any],
        budgets: Array,
        footprint: int,
        scale: Array | None = None,
    ) -> Enclosure:
        """`[side, problem]`: the minimum for each side's inputs and nats.

        It is found to the tolerance times `scale`.
        """
        solver = self.settings.solver
        exact = self.settings.method == "exact"
        find = curve_root.find if exact else functools.partial(curve_search.find, solver)

        def goal_of(lane: _Lane) -> Goal:
            return Goal.of(make(lax.stop_gradient(lane.inputs)), lane.budget)

        def needs_search(lane: _Lane) -> Array:
            # With a margin, so that rounding cannot make `certify` think otherwise.
            return ~goal_of(lane._replace(budget=lane.budget * (1 - NEARLY_SLACK))).has_room

        def search(lane: _Lane) -> tuple[Point, Bracket, Array]:
            return find(goal_of(lane), lane.tolerance)

        def certify(lane: _Lane, found: tuple[Point, Bracket, Array]) -> Enclosure:
            return goal_of(lane).certify(*found, make, lane.inputs, lane.budget)

        scale = jnp.ones_like(self.theta) if scale is None else scale
        scale *= 1 if exact else divide(tolerance_of(solver, objective), objective.span, 1.0)
        scale = lax.stop_gradient(scale)
        # One long axis of lanes vectorises, where a short axis of sides would not.
        lanes = [
            _Lane(jax.tree.map(_without_lone_stratum, side), budget, scale)
            for side, budget in zip(sides, budgets, strict=True)
        ]
        joined = jax.tree.map(lambda *parts: jnp.concatenate([*map(materialised, parts)]), *lanes)
        searched = only_where(needs_search, search, joined, footprint)
        found = jax.vmap(certify)(joined, searched)
        return Enclosure(*(a.reshape(len(sides), *self.theta.shape) for a in found))


def _without_lone_stratum(values: Array) -> Array:
    """XLA does not vectorise over an axis of length 1."""
    return values[:, 0] if values.shape[1:2] == (1,) else values


def _first_shares(rule: Array, sides: list[Assignments], nats: Array) -> Array:
    """`[side, problem]`: zeros, with the slopes of the strata that the rule leaves alone."""
    both = jax.tree.map(lambda *parts: jnp.stack(parts), *sides)
    of_problems = jax.vmap(first_share.gain, (None, 0, 0))
    of_sides = jax.vmap(of_problems, (None, 0, None))
    return of_sides(rule, *lax.stop_gradient((both, nats)))


def _minima_of(
    terms: list[Any], table: Array, objective: Objective, task: Task, scale: Array | None
) -> Enclosure:
    """`[term, problem]`: each term's minimum, with its odds clipped if the task limits them."""
    rule = held = objective.rule
    if rule is not None:
        # A stratum that is left alone gets its slopes from `first_share`, and not from the curve.
        held = jnp.where(rules.is_left_alone(rule), lax.stop_gradient(rule), rule)
    gamma = task.amounts.get("odds")

    def posed(term: Any, gamma: Array | None) -> Any:
        return term if gamma is None else Clipped(term, gamma)

    def inputs_of(term: Any) -> Any:
        return jax.vmap(lambda table, gamma: posed(term, gamma).inputs(table, held))(table, gamma)

    inputs = list(map(inputs_of, terms))
    curves = [posed(term, gamma).curve for term in terms]
    size = footprint(table.shape[1], table.shape[-1])
    minima = functools.partial(task.minima, objective, footprint=size, scale=scale)
    budgets = jnp.repeat(task.nats_by_side, len(terms) // 2, axis=0)
    if type(inputs[0]) is not type(inputs[-1]):
        each = zip(curves, inputs, budgets, strict=True)
        apart = (minima(curve, [own], budget[None]) for curve, own, budget in each)
        return Enclosure(*map(jnp.concatenate, zip(*apart, strict=True)))
    found = minima(curves[0], inputs, budgets)
    if rule is None:
        return found
    return found._replace(outer=found.outer + _first_shares(rule, inputs, task.nats))


def reduced(table: Array, objective: Objective, task: Task) -> RawBounds:
    """The bounds of an objective's reduction. They are sharp if each side has one term."""
    reduction = reduction_of(objective, table)
    table = reduction.turned(objective.merge(table))
    by_side = (s.hidden if "odds" in task.amounts else s.on_curves for s in reduction.sides)
    terms: list[Any] = [term for of_side in by_side for term in of_side]
    given = None if reduction.given is None else sum_over(reduction.given, table)
    outer, inner, steps = _minima_of(terms, table, objective, task, given)

    nothing = jnp.zeros_like(task.nats)
    floors = jnp.stack([nothing if t.floor is None else sum_over(t.floor, table) for t in terms])
    gain = jnp.stack([term.scale + nothing for term in terms])
    gain = gain if given is None else gain * divide(1.0, given)[None]
    relative = rounding.allowance(math.prod(table.shape[1:]), table)
    margin = relative * reduction.size
    if reduction.stops_at_floor and given is not None:
        # A minimum is rounded beside its floor. At a tiny budget, that can hide a whole given cell.
        margin = margin + relative * gain * floors
        is_tiny = (task.nats < epsilon(given) ** 0.5)[None]
        last_digits = 2 * epsilon(given) * (inner > floors).astype(given.dtype)
        inner = inner + jnp.where(is_tiny, relative, last_digits) * floors
    outer = outer - floors
    if reduction.stops_at_floor:
        outer = jnp.where(outer > 0, outer, 0)

    lifts = gain * outer
    lifts = in_place_of(lifts, jnp.maximum(lifts - margin, 0))
    gap = functools.reduce(jnp.add, jnp.maximum(gain * (inner - floors) - lifts, 0))
    by_sides = lifts if len(terms) == 2 else lifts.reshape(2, -1, len(gap)).sum(1)
    lower, minus_upper = reduction.widest(table, objective.rule) + by_sides
    gap = lax.stop_gradient(jnp.fmin(gap, jnp.abs(lower + minus_upper)))
    found = RawBounds(lower, 0 - minus_upper, gap, functools.reduce(jnp.maximum, steps))
    if objective.rule is None:
        return found
    is_sharp = rules.assigns_one_level(objective.rule)
    return found._replace(sharp=jnp.broadcast_to(is_sharp, gap.shape))


def cells_of(table: Array, objective: Objective) -> Cells:
    """The two arms of `table[..., x, y]`, for two outcomes."""
    treated, controls = (table[..., arm, :] for arm in objective.arms)
    return Cells(controls[..., 0], controls[..., 1], treated[..., 0], treated[..., 1])


def risk_ratio(table: Array, objective: Objective, task: Task) -> RawBounds:
    """The upper bound is one over the least ratio with the arms exchanged."""
    c0, c1, t0, t1 = cells_of(objective.merge(table), objective)
    sides = RatioCells(c0, c1, t0, t1), RatioCells(t0, t1, c0, c1)
    found = task.minima(
        objective, ratio.RatioCurve.of, sides, task.nats_by_side, footprint=footprint(1, 2)
    )
    tops = jnp.stack([total(side.t1) for side in sides])
    widest = divide(tops, jnp.stack([total(s.c1 + s.t0 + s.t1) for s in sides]))
    # The upper bound takes one more division, so even the widest is rounded outward.
    widest = in_place_of(widest, widest * (1 - 2 * rounding.allowance(1, widest)))
    outer = jnp.exp(found.outer)
    is_narrower = outer > widest * (1 + 2 * rounding.allowance(1, widest))
    outer = jnp.where(is_narrower, outer, widest)
    inner = lax.stop_gradient(jnp.where(tops > 0, jnp.maximum(jnp.exp(found.inner), outer), 0))
    upper, reached = (divide(jnp.ones_like(a[1]), a[1], jnp.inf) for a in (outer, inner))
    gap = inner[0] - outer[0] + jnp.where(inner[1] > 0, upper - reached, 0)
    gap = jnp.fmin(gap, jnp.abs(upper - outer[0]))
    certain = objective.cost[0, 0] > 0
    lower, upper = (jnp.where(certain, 1, end) for end in (outer[0], upper))
    return RawBounds(lower, upper, jnp.where(certain, 0, gap), jnp.maximum(*found.steps))
