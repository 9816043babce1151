"""Each row's scores, by the name of each assumption that is made."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxbounds.arrays.transforms import map_in_turn
from jaxbounds.engine.assumptions import named
from jaxbounds.engine.assumptions.base import Prepared
from jaxbounds.engine.numerics.envelope import in_place_of
from jaxbounds.engine.rows.sample import FittedRows
from jaxbounds.engine.rows.scores import Scores, widest
from jaxbounds.queries import Objective
from jaxbounds.support.catalogue import ASSUMPTIONS, Amounts, made

T = TypeVar("T")


def _of_arms(score: Callable[[Objective], T], objective: Objective) -> T:
    """`score(objective)`. For a ratio, each of its `Scores` is the quotient of the two arms'."""
    if not objective.ratio:
        return score(objective)
    both = map_in_turn(lambda arm: score(objective.risk_in(arm)), objective.arms)
    return jax.tree.map(
        lambda arms: Scores(arms.sides[0]) / Scores(arms.sides[1]),
        both,
        is_leaf=lambda part: isinstance(part, Scores),
    )


def scores_under(
    name: str, rows: FittedRows, objective: Objective, amounts: Amounts, prepared: Prepared
) -> Scores:
    """The scores under one assumption that adds something, or under `"none"`."""
    rows = rows.in_classes(objective)
    if name == "none":
        return _of_arms(functools.partial(widest, rows), objective)
    return _of_arms(lambda own: named(name).scores(rows, own, amounts, prepared), objective)


def _by_name(rows: FittedRows, amounts: Amounts, objective: Objective) -> dict[str, Scores]:
    found = {"none": widest(rows, objective)}
    for name in made(amounts):
        assumption = named(name)
        own = assumption.scores(rows, objective, amounts, assumption.prepared(rows, objective))
        weaker = found[("none", *ASSUMPTIONS[name].implies)[-1]]
        either = functools.partial(jnp.where, assumption.adds_anything(amounts))
        found[name] = jax.tree.map(either, own, weaker)
    return found


def _zero_unless(assigns: Array, scores: Scores) -> Scores:
    return replace(scores, sides=in_place_of(scores.sides, jnp.where(assigns, scores.sides, 0)))


def scores_of(rows: FittedRows, objective: Objective, amounts: Amounts) -> dict[str, Scores]:
    """The scores under each assumption with a screened amount, and under `"none"`."""
    found = _of_arms(functools.partial(_by_name, rows.in_classes(objective), amounts), objective)
    if rows.rule is None:
        return found
    # The floor under a rule's chances must not show in the gain of a rule that changes nothing.
    assigns = rows.rule.any() | rows.pilot.rule.any()
    return {name: _zero_unless(assigns, scores) for name, scores in found.items()}
