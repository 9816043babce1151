"""The input checks in traced form: a bad problem gets a status and NaN, and harms no other."""

import functools
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import stop_gradient
from jaxbounds.engine.assumptions import named
from jaxbounds.engine.numerics.arithmetic import along_first_axis, materialised, over, total
from jaxbounds.engine.numerics.rounding import faint_mass, underflows
from jaxbounds.engine.programs.masses import masses_of
from jaxbounds.queries import Objective, Query, objective_of
from jaxbounds.results import Status
from jaxbounds.support.catalogue import OF_THETA, Amounts, amounts_of, ample_bits, made

# A rule's row may pass 1 by float32's rounding, as a softmax does.
MOST_ASSIGNED = 1 + 1e-6
# For each unit of a faint mass: more than the bits that let its people have any outcome at all.
FREEING_BITS = 1e4


class Screened(NamedTuple):
    """A block of problems that are safe to solve, with stand-ins for the bad ones."""

    table: Array  # [problem, w, x, y], normalised
    amounts: Amounts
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


def screen_amounts(amounts: Amounts, levels: int, strata: int = 1) -> tuple[Amounts, Array]:
    """Amounts that are safe to compute with, and whether the given ones were all valid."""
    screened = {name: named(name).screened(amounts[name], levels) for name in made(amounts)}
    if (leak := amounts.get("leak")) is not None:
        # An instrument's levels are among the strata.
        screened["leak"] = xp.where(leak >= 0, xp.minimum(leak, ample_bits(strata)), 1), leak >= 0
    valid = functools.reduce(xp.logical_and, (is_valid for _, is_valid in screened.values()))
    return amounts | {name: amount for name, (amount, _) in screened.items()}, valid


def screen(table: Array, amounts: Amounts, query: Query | None) -> Screened:
    """Check and normalise `table[problem, w, x, y]`, and the amounts `[problem]`."""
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
    amounts, good_amounts = screen_amounts(amounts, table.shape[2], table.shape[1])
    # The lost mass holds every arm whose law a loss could change. Freeing its people only widens.
    for name in made(amounts.keys() & OF_THETA):
        amounts[name] = materialised(amounts[name] + FREEING_BITS * lost)
    objective = None if query is None else objective_of(query, table)

    problems = Screened(table, amounts, objective, xp.zeros(len(table), "int32"))
    problems = problems.marking(~good_table[:, 0], Status.INVALID_TABLE)
    problems = problems.marking(~good_amounts, Status.INVALID_THETA)
    if query is None or objective is None:
        return problems
    valid = is_valid(query, objective, *table.shape[2:])
    defined = _is_defined(table, amounts.get("information", xp.ones_like(lost)), objective, lost)
    return problems.marking(~valid, Status.INVALID_QUERY).marking(~defined, Status.UNDEFINED)


def screen_tables(table: Array, query: Query | None) -> Screened:
    """As `screen`, for work that takes no budget."""
    return screen(table, amounts_of(xp.ones(len(table), table.dtype)), query)
