"""Each row's scores, by the name of each assumption that is made."""

import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.assumptions import named
from jaxbounds.engine.numerics.envelope import in_place_of
from jaxbounds.engine.rows.sample import FittedRows
from jaxbounds.engine.rows.scores import Scores, widest
from jaxbounds.queries import Objective
from jaxbounds.support.catalogue import ASSUMPTIONS, Amounts, made


def _by_name(rows: FittedRows, objective: Objective, amounts: Amounts) -> dict[str, Scores]:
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
    rows = rows.in_classes(objective)
    if objective.ratio:
        risk = functools.partial(Objective, cost=objective.cost[:, 0], kind="mean")
        arms = lax.map(lambda arm: _by_name(rows, risk(arm[None]), amounts), objective.arms)
        return {name: Scores(both.sides[0]) / Scores(both.sides[1]) for name, both in arms.items()}
    found = _by_name(rows, objective, amounts)
    if rows.rule is None:
        return found
    # The floor under a rule's chances must not show in the gain of a rule that changes nothing.
    assigns = rows.rule.any() | rows.pilot.rule.any()
    return {name: _zero_unless(assigns, scores) for name, scores in found.items()}
