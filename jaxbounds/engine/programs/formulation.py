"""From a table and an objective to a program, and from its solution back to the table's levels."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.numerics.arithmetic import LN2, divide
from jaxbounds.engine.programs.program import Layout, Program
from jaxbounds.queries import Objective
from jaxbounds.results import Details

FORMULATIONS = ("reduced", "counterfactual", "canonical")


def layout_of(levels: int, outcomes: int, objective: Objective, formulation: str) -> Layout:
    """The shape of the program for a table of `levels` by `outcomes`."""
    arms = len(objective.arms)
    if formulation != "reduced":
        return Layout(levels, outcomes, levels if formulation == "canonical" else arms)
    return Layout(
        levels if objective.by_level else min(levels, arms + 1),
        outcomes if objective.event is None else 2,
        arms,
    )


def _arms_first(objective: Objective, levels: int) -> Array:
    """The order of the table's levels in the program."""
    arms = len(objective.arms)
    rank = jnp.arange(levels, dtype="int32")
    return jnp.argsort(rank.at[objective.arms].set(rank[:arms] - arms))


def _by_outcome(array: Array, objective: Objective, axes: range) -> Array:
    """Repeat each class along `axes` for the outcomes in it."""
    if objective.event is not None:
        for axis in axes:
            array = jnp.take(array, objective.event.astype("int32"), axis=axis)
    return array


def build(
    table: Array, budget: Array, objective: Objective, formulation: str, instruments: int = 1
) -> Program:
    """The program of the lower bound, for a normalised `table[w, x, y]`."""
    strata, levels, outcomes = table.shape
    layout = layout_of(levels, outcomes, objective, formulation)
    order = _arms_first(objective, levels)
    rows = table[:, order]
    cost = objective.cost
    arms = len(objective.arms)

    cost = (
        cost[order] if objective.by_level else jnp.broadcast_to(cost, (layout.levels, *cost.shape))
    )
    if objective.given is not None:
        among = jnp.zeros_like(cost).at[objective.given].set(cost[objective.given])
        cost = divide(among, objective.condition(table))
    if formulation == "reduced":
        rows = objective.merge(rows)
    else:
        cost = _by_outcome(cost, objective, range(1, arms + 1))
    cost = jnp.repeat(cost.reshape(layout.levels, -1), outcomes ** (layout.arms - arms), axis=1)

    others = rows[:, layout.arms :].sum(-1)
    if layout.levels < levels:
        others = others.sum(-1, keepdims=True)
    mass = jnp.concatenate([rows[:, : layout.arms].reshape(strata, -1), others], axis=1)
    cost = jnp.broadcast_to(cost[..., None], (*cost.shape, strata))
    budget = jnp.broadcast_to(budget.reshape(-1, 1, 1), (budget.size, 1, strata))
    return Program(mass.T[:, None], cost, budget, layout, strata, instruments)


def expand(solution: Array, table: Array, objective: Objective, formulation: str) -> Array:
    """A program's `solution[level, type, w]` as `[w, x, y_1, ..., y_k]` on the table's levels.

    What the reduced program merged is split in proportion, which adds no information.
    """
    strata, levels, outcomes = table.shape
    layout = layout_of(levels, outcomes, objective, formulation)
    arms = len(objective.arms)
    solution = (
        jnp.moveaxis(solution, -1, 0)
        .reshape(strata, layout.levels, layout.outcomes**arms, -1)
        .sum(-1)
    )
    row = jnp.minimum(jnp.argsort(_arms_first(objective, levels)), layout.levels - 1)
    law = divide(solution, solution.sum(-1, keepdims=True))[:, row]
    joint = (law * table.sum(-1, keepdims=True)).reshape(strata, levels, *[layout.outcomes] * arms)
    if formulation != "reduced" or objective.event is None:
        return joint
    joint = _by_outcome(joint, objective, range(2, arms + 2))
    for position in range(arms):
        split = within_class(table[:, objective.arms[position]], objective)
        shape = [outcomes if axis == position else 1 for axis in range(arms)]
        joint = joint * split.reshape(strata, 1, *shape)
    return joint


def details_of(
    table: Array, objective: Objective, joints: Array, multipliers: Array, formulation: str
) -> Details:
    """One problem's `Details`, from arrays whose first axis is the side."""
    tables = jax.vmap(lambda joint: expand(joint, table, objective, formulation))(joints)
    return lax.stop_gradient(Details(*tables, *(multipliers * LN2)))


def within_class(row: Array, objective: Objective) -> Array:
    """Each outcome's share of its class in `row[..., y]`; equal shares in an empty class."""

    def class_total(values: Array) -> Array:
        return _by_outcome(objective.merge(values), objective, range(-1, 0))

    return divide(row, class_total(row), 1 / class_total(jnp.ones_like(row)))
