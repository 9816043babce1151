"""The input checks in traced form: a bad problem gets a status and NaN, and harms no other."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient
from jaxbounds.engine.numerics.arithmetic import along_first_axis, materialised, over, total
from jaxbounds.engine.numerics.rounding import faint_mass, underflows
from jaxbounds.engine.programs.masses import masses_of
from jaxbounds.queries import Objective, Query, objective_of
from jaxbounds.results import Status
from jaxbounds.support.catalogue import ample_bits

# A rule's row may pass 1 by float32's rounding, as a softmax does.
MOST_ASSIGNED = 1 + 1e-6
# For each unit of a faint mass: more than the bits that let its people have any outcome at all.
FREEING_BITS = 1e4


class Budgets(NamedTuple):
    """What is assumed of each problem. `None` is no assumption of that kind."""

    theta: Any  # in bits
    leak: Any = None  # in bits, for a table with an instrument
    outcome_r2: Any = None


class Screened(NamedTuple):
    """A block of problems that are safe to solve, with stand-ins for the bad ones."""

    table: Array  # [problem, w, x, y], normalised
    budgets: Budgets
    objective: Objective | None
    status: Array  # 0 for a good problem

    def marking(self, failed: Array, code: Status) -> "Screened":
        """The same problems, with this status for each good one that `failed`."""
        return self._replace(status=xp.where(failed & (self.status == 0), int(code), self.status))

    def mask(self, values: Array) -> Array:
        """NaN in place of each bad problem's `values[problem, ...]`."""
        return xp.where(self.status_like(values) == 0, values, xp.nan)

    def status_like(self, values: Array) -> Array:
        """The status in the shape of `values[problem, ...]`."""
        return along_first_axis(self.status, values.shape)


def is_valid(query: Query, objective: Objective, levels: int, outcomes: int) -> Array:
    """Whether the levels are distinct and in range, the cost finite, and any rule sound."""
    arms = objective.arms
    y = xp.asarray(getattr(query, "y", 0))
    distinct = xp.sum(arms[:, None] == arms[None]) == len(arms)
    in_range = xp.all((arms >= 0) & (arms < levels)) & xp.all((y >= 0) & (y < outcomes))
    valid = distinct & in_range & xp.all(xp.isfinite(objective.cost))
    if objective.rule is None:
        return valid
    return valid & xp.all(objective.rule >= 0) & xp.all(total(objective.rule) <= MOST_ASSIGNED)


def _is_defined(table: Array, theta: Array, objective: Objective, lost: Array) -> Array:
    """Whether the divisor is positive, and large beside any cell that was `lost` to underflow."""
    if not objective.ratio:
        return objective.condition(table) > lost
    hit, miss, other = masses_of(table, objective, 1)
    can_happen = xp.any((hit > 0) | ((other > 0) & ((theta[:, None] > 0) | (miss == 0))), axis=1)
    treated = masses_of(table, objective, 0)
    greatest_risks = xp.minimum(total(hit + other), total(treated.hit + treated.other))
    return can_happen & (greatest_risks >= lost)


def screen_budgets(budgets: Budgets, treatments: int, strata: int = 1) -> tuple[Budgets, Array]:
    """Budgets that are safe to compute with, and whether the given ones were valid."""
    theta, leak, r2 = budgets
    valid = theta >= 0
    # A budget that read as zero, in bits or in nats, would give a narrower interval.
    raised = theta + faint_mass(theta) * underflows(theta, 4).astype(theta.dtype)
    theta = xp.where(valid, xp.minimum(raised, ample_bits(treatments)), 1)
    if leak is not None:
        valid = valid & (leak >= 0)
        # An instrument's levels are among the strata.
        leak = xp.where(leak >= 0, xp.minimum(leak, ample_bits(strata)), 1)
    if r2 is not None:
        is_share = (r2 >= 0) & (r2 <= 1)
        valid = valid & is_share
        r2 = xp.where(is_share, r2, 1)
    return Budgets(theta, leak, r2), valid


def screen(table: Array, budgets: Budgets, query: Query | None) -> Screened:
    """Check and normalise `table[problem, w, x, y]`, and the budgets `[problem]`."""
    flat = table.reshape(len(table), np.prod(table.shape[1:]))
    # A negative entry poisons the total, as NaN and infinity do.
    size = total(xp.where(flat >= 0, flat, xp.nan))[:, None]
    good_table = (size > 0) & xp.isfinite(size)
    size = xp.where(good_table, size, flat.shape[1])
    flat = xp.where(good_table, flat, 1)
    # A GPU keeps subnormal numbers and a CPU does not, so both drop them here.
    is_lost = underflows(flat, size)
    table = over(flat - stop_gradient(xp.where(is_lost, flat, 0)), size).reshape(table.shape)
    lost = faint_mass(table) * total(is_lost.astype(table.dtype))
    lost = stop_gradient(lost / xp.minimum(size[:, 0], 1))
    budgets, good_budgets = screen_budgets(budgets, table.shape[2], table.shape[1])
    # The lost mass holds every arm whose law a loss could change. Freeing its people only widens.
    budgets = budgets._replace(theta=materialised(budgets.theta + FREEING_BITS * lost))
    objective = None if query is None else objective_of(query, table)

    problems = Screened(table, budgets, objective, xp.zeros(len(table), "int32"))
    problems = problems.marking(~good_table[:, 0], Status.INVALID_TABLE)
    problems = problems.marking(~good_budgets, Status.INVALID_THETA)
    if query is None or objective is None:
        return problems
    valid = is_valid(query, objective, *table.shape[2:])
    defined = _is_defined(table, budgets.theta, objective, lost)
    return problems.marking(~valid, Status.INVALID_QUERY).marking(~defined, Status.UNDEFINED)
