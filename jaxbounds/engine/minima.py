"""How the minima on curves become an objective's bounds: see docs/internals/curves.md.

An ATT, a PN and a PS each hide one potential outcome, of one group. The other outcome can be
filled in for free, and so can the treatment levels that the objective does not mention.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.closed_forms import curve_root, first_share
from jaxbounds.engine.numerics import rounding
from jaxbounds.engine.numerics.arithmetic import LN2, divide, epsilon, materialised, total
from jaxbounds.engine.numerics.batching import hard_ones_together
from jaxbounds.engine.numerics.envelope import in_place_of
from jaxbounds.engine.programs import rules
from jaxbounds.engine.programs.curves import effect, event, hidden, policy, ratio
from jaxbounds.engine.programs.curves.curve import Curve, Enclosure, Goal
from jaxbounds.engine.programs.problems import (
    Assignments,
    Cells,
    EventMasses,
    HelpedCells,
    RatioCells,
    hidden_outcome,
)
from jaxbounds.engine.programs.raw_bounds import RawBounds
from jaxbounds.engine.screening import Budgets
from jaxbounds.engine.solver import curve_search
from jaxbounds.engine.solver.settings import Settings, tolerance_of
from jaxbounds.queries import Objective

END_FOOTPRINT = 32  # the entries in the working arrays of one end of a dear curve
DEAR_QUEUE = 8  # blocks of such ends that are sorted together


class Task(NamedTuple):
    """What a route is given beside the tables and the objective."""

    budgets: Budgets  # [problem] each, screened
    settings: Settings

    @property
    def theta(self) -> Array:
        """`[problem]`: the budget in bits."""
        return self.budgets.theta

    @property
    def nats(self) -> Array:
        """`[problem]`: the budget as the formulas take it."""
        return self.theta * LN2

    @property
    def all_nats(self) -> Array:
        """`[problem, budget]`: theta, and with an instrument its leak."""
        theta, leak, _ = self.budgets
        return jnp.stack([theta] if leak is None else [theta, leak], axis=1) * LN2

    def minima(
        self,
        objective: Objective,
        make: Callable[[Any], Curve],
        *sides: Any,
        scale: Array | None = None,
        is_dear: bool = False,
    ) -> Enclosure:
        """`[side, problem]`: the minimum for each side's inputs, to the tolerance times `scale`.

        A curve `is_dear` if it pays to set aside the ends that need no search.
        """
        solver = self.settings.solver
        exact = self.settings.method == "exact"

        def needs_search(lane: tuple[Any, Array, Array]) -> Array:
            inputs, budget, _ = lane
            return ~Goal.of(make(inputs), budget).slack

        def one(lane: tuple[Any, Array, Array]) -> Enclosure:
            inputs, budget, tolerance = lane
            goal = Goal.of(make(lax.stop_gradient(inputs)), budget)
            found = (
                curve_root.find(goal, tolerance)
                if exact
                else curve_search.find(solver, goal, tolerance)
            )
            return goal.certify(*found, make, inputs, budget)

        scale = jnp.ones_like(self.theta) if scale is None else scale
        scale *= 1 if exact else divide(tolerance_of(solver, objective), objective.span, 1.0)
        scale = lax.stop_gradient(scale)
        # One long axis of lanes vectorises, where a short axis of sides would not.
        lanes = [(jax.tree.map(_without_lone_stratum, side), self.nats, scale) for side in sides]
        joined = jax.tree.map(lambda *parts: jnp.concatenate([*map(materialised, parts)]), *lanes)
        if is_dear:
            found = hard_ones_together(jax.vmap(one), joined, jax.vmap(needs_search), END_FOOTPRINT)
        else:
            found = jax.vmap(one)(joined)
        return Enclosure(*(a.reshape(len(sides), *self.theta.shape) for a in found))


def _without_lone_stratum(values: Array) -> Array:
    """XLA does not vectorise over an axis of length 1."""
    return values[:, 0] if values.shape[1:2] == (1,) else values


def _beyond(found: Enclosure, floor: Array) -> Enclosure:
    """How far the minima are above `floor[side, problem]`, if at all."""
    outer = jnp.where(found.outer > floor, found.outer - floor, 0)
    return Enclosure(outer, jnp.maximum(found.inner - floor, 0), found.steps)


def _ends(found: Enclosure, lowest: Array, highest: Array, gain: Array, margin: Array) -> RawBounds:
    """Move the no-assumption bounds inward by `gain` times each minimum, less `margin`."""
    gain, margin = (jnp.broadcast_to(a, lowest.shape)[None] for a in (gain, margin))
    outer = gain * found.outer
    outer = in_place_of(outer, jnp.maximum(outer - margin, 0))
    gaps = jnp.maximum(gain * found.inner - outer, 0)
    lower = lowest + outer[0]
    upper = highest - outer[1]
    gap = lax.stop_gradient(jnp.fmin(gaps[0] + gaps[1], jnp.abs(upper - lower)))
    return RawBounds(lower, upper, gap, jnp.maximum(*found.steps))


def _rounding(table: Array, objective: Objective) -> float:
    """The allowance for a sum over one problem's cells, once its outcomes are merged."""
    return rounding.allowance(math.prod(table.shape[1:3]) * objective.cost.shape[-1], table)


def _hidden(row: Array, other: Array, values: Array) -> tuple[Any, ...]:
    """The curve of the others' least total outcome, and its inputs for each side."""
    return hidden.curve_for(values), *(hidden_outcome(row, other, v) for v in (values, -values))


def one_arm(table: Array, objective: Objective, task: Task) -> RawBounds:
    """A mean, or a probability with strata."""
    row = objective.merge(table[:, :, objective.arms[0]])
    values = objective.cost
    other = total(total(table), jnp.arange(table.shape[2], dtype="int32") != objective.arms[0])
    seen = total(total(row * values[None, None]))
    others = total(other)
    return _ends(
        task.minima(objective, *_hidden(row, other, values)),
        seen + others * values.min(),
        seen + others * values.max(),
        jnp.ptp(values),
        _rounding(table, objective) * jnp.abs(values).max(),
    )


def _first_shares(rule: Array, sides: list[Assignments], nats: Array) -> Array:
    """`[side, problem]`: zeros, with the slopes of the strata that the rule leaves alone."""
    both = jax.tree.map(lambda *parts: jnp.stack(parts), *sides)
    of_problems = jax.vmap(first_share.gain, (None, 0, 0))
    of_sides = jax.vmap(of_problems, (None, 0, None))
    return of_sides(rule, *lax.stop_gradient((both, nats)))


def policy_gain(table: Array, objective: Objective, task: Task) -> RawBounds:
    """A rule's gain, which hides one outcome of each person whom it switches."""
    rule = objective.rule
    assert rule is not None
    signed = [sign * objective.cost for sign in (1, -1)]
    # A stratum that is left alone gets its slopes from `first_share`, and not from the curve.
    held = jnp.where(rules.is_left_alone(rule), lax.stop_gradient(rule), rule)
    sides = [jax.vmap(Assignments.of, (0, None, None))(table, held, v) for v in signed]
    minima = task.minima(objective, policy.PolicyCurve, *sides)
    worst = [total(jax.vmap(rules.worst_gains, (0, None, None))(table, rule, v)) for v in signed]
    found = _ends(
        minima._replace(outer=minima.outer + _first_shares(rule, sides, task.nats)),
        worst[0],
        -worst[1],
        objective.span,
        _rounding(table, objective) * objective.span,
    )
    return found._replace(sharp=jnp.broadcast_to(rules.assigns_one_level(rule), found.gap.shape))


def on_the_treated(table: Array, objective: Objective, task: Task) -> RawBounds:
    """An ATT, which hides only the treated's outcome under control."""
    treated, controls = (table[:, :, arm] for arm in objective.arms)
    values = objective.cost[:, 0]
    share = total(total(treated))
    seen = divide(total(total(treated * values[None, None])), share)
    span = jnp.ptp(values)
    return _ends(
        task.minima(objective, *_hidden(controls, total(treated), -values), scale=share),
        seen - values.max(),
        seen - values.min(),
        divide(span, share),
        _rounding(table, objective) * 2 * span,
    )


def cells_of(table: Array, objective: Objective) -> Cells:
    """The two arms of `table[..., x, y]`, for two outcomes."""
    treated, controls = (table[..., arm, :] for arm in objective.arms)
    return Cells(controls[..., 0], controls[..., 1], treated[..., 0], treated[..., 1])


def effect_sides(table: Array, objective: Objective) -> tuple[Cells, Cells]:
    """The inputs whose least effects are the ATE's lower bound, and minus its upper bound."""
    c0, c1, t0, t1 = cells_of(table, objective)
    # With falling values, the outcomes change places.
    pairs = ((c0, c1), (c1, c0), (t0, t1), (t1, t0))
    c0, c1, t0, t1 = (jnp.where(objective.cost[1, 0] >= 0, a, b) for a, b in pairs)
    return Cells(c0, c1, t0, t1), Cells(t0, t1, c0, c1)


def binary_effect(table: Array, objective: Objective, task: Task) -> RawBounds:
    """A 2 x 2 ATE."""
    sides = effect_sides(table, objective)
    span = jnp.abs(objective.cost[1, 0])
    corners = jnp.stack([total(side.t0 + side.c1) for side in sides])
    found = task.minima(objective, effect.EffectCurve.of, *sides)
    found = found._replace(outer=found.outer + corners, inner=found.inner + corners)
    return _ends(
        found, -span * corners[0], span * corners[1], span, _rounding(table, objective) * span
    )


def caused(table: Array, objective: Objective, task: Task) -> RawBounds:
    """PN, and PS, which is PN with both the arms and the outcomes exchanged."""
    c0, c1, t0, t1 = cells_of(objective.merge(table), objective)
    if objective.given == 1:
        c0, c1, t0, t1 = t1, t0, c1, c0
    # The treated without the outcome can take up that much of either hidden class.
    sides = EventMasses(c0, c1, t0 + t1, t0), EventMasses(c1, c0, t0 + t1, t0)
    given = total(t1)
    spare = total(t0)
    found = task.minima(objective, event.EventCurve.of, *sides, scale=given)
    margin = _rounding(table, objective) * divide(given + spare, given)
    # A minimum is rounded beside the spare cell. At a tiny budget, that can hide a whole given one.
    is_tiny = (task.nats < epsilon(given) ** 0.5)[None]
    last_digits = 2 * epsilon(given) * (found.inner > spare[None]).astype(given.dtype)
    unseen = jnp.where(is_tiny, _rounding(table, objective), last_digits) * spare[None]
    found = found._replace(inner=found.inner + unseen)
    # The cost is zero for a certain event, which is never caused.
    most = objective.cost[1, 0] + jnp.zeros_like(given)
    return _ends(_beyond(found, spare[None]), 0 * most, most, divide(most, given), margin)


def necessary_and_sufficient(table: Array, objective: Objective, task: Task) -> RawBounds:
    """A PNS, which is at least the ATE and at most what either arm allows."""
    c0, c1, t0, t1 = cells = cells_of(objective.merge(table), objective)
    # The arm with the smaller rate of its helped outcome limits how many can be helped.
    pairs = ((t0, c1), (t1, c0), (c0 + c1, t0 + t1), (c1, t0))
    spared = EventMasses(*(jnp.where(t1 * c1 <= t0 * c0, a, b) for a, b in pairs))
    floor = total(spared.floor)
    possible = objective.cost[1, 0]
    if table.shape[1] == 1:
        # One arm is an effect whose controls all had the event, so one curve is compiled, not two.
        arm = Cells(0 * spared.other, spared.other, spared.miss, spared.hit)
        found = task.minima(objective, effect.EffectCurve.of, cells, arm)
        corners = jnp.stack([0 * floor, total(arm.t0 + arm.c1)])
        found = found._replace(outer=found.outer + corners, inner=found.inner + corners)
    else:
        low = task.minima(objective, effect.EffectCurve.of, HelpedCells(*cells))
        high = task.minima(objective, event.EventCurve.of, spared)
        found = Enclosure(*map(jnp.concatenate, zip(low, high, strict=True)))
    return _ends(
        _beyond(found, jnp.stack([0 * floor, floor])),
        jnp.zeros_like(floor),
        possible * total(t1 + c0),
        possible,
        _rounding(table, objective) * possible,
    )


def risk_ratio(table: Array, objective: Objective, task: Task) -> RawBounds:
    """The upper bound is one over the least ratio with the arms exchanged."""
    c0, c1, t0, t1 = cells_of(objective.merge(table), objective)
    sides = RatioCells(c0, c1, t0, t1), RatioCells(t0, t1, c0, c1)
    found = task.minima(objective, ratio.RatioCurve.of, *sides, is_dear=True)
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
