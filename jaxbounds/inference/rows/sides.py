"""Each query as two ratios of mean scores: its lower bound, and minus its upper bound."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.closed_forms import rare_event
from jaxbounds.engine.numerics.arithmetic import LN2
from jaxbounds.engine.numerics.envelope import in_place_of
from jaxbounds.engine.rows import potentials, scores
from jaxbounds.engine.rows.sample import FittedRows
from jaxbounds.engine.rows.scores import Scores
from jaxbounds.engine.screening import Budgets
from jaxbounds.inference.rows import outcome_limit
from jaxbounds.queries import Objective


class Sides(NamedTuple):
    """Scores `[assumption, side, row]`, where the first assumption is none at all.

    Each side is the mean numerator over the mean denominator, whose first axes may have length 1.
    """

    numerators: Any
    denominators: Any

    def followed_by(self, numerators: Array) -> "Sides":
        """These scores, and then `numerators[side, row]` under one more assumption."""
        return self._replace(numerators=jnp.concatenate([self.numerators, numerators[None]]))


class Amounts(NamedTuple):
    """Screened budgets, as the scores take them. `None` is an assumption that is not made."""

    nats: Array
    rare_share: Array | None
    outcome_r2: Array | None

    @classmethod
    def of(cls, budgets: Budgets, assumption: str) -> "Amounts":
        """The amounts under this assumption. An entropy budget implies an information budget."""
        share = rare_event.arbitrary_share(budgets.theta) if assumption == "entropy" else None
        return cls(budgets.theta * LN2, share, budgets.outcome_r2)

    @property
    def by_assumption(self) -> dict[str, Array]:
        """What theta comes to under each assumption that is made."""
        if self.rare_share is None:
            return {"information": self.nats}
        return {"information": self.nats, "entropy": self.rare_share}


def _under(name: str, budget: Array, sample: FittedRows, objective: Objective) -> Scores:
    if name == "entropy":
        return scores.lifted(
            sample,
            objective,
            lambda side: [side.by_entropy] if side.by_entropy else side.hidden,
            lambda rows, term: potentials.under_entropy(term.corners, rows, budget),
        )
    return scores.lifted(
        sample,
        objective,
        lambda side: [side.by_information] if side.by_information else side.hidden,
        lambda rows, term: potentials.under_information(term.curve, term.inputs, rows, budget),
    )


def score(sample: FittedRows, objective: Objective, amounts: Amounts) -> Sides:
    """Each row's scores under no assumption, and then under each one that is made."""
    sample = sample.in_classes(objective)
    nats, rare_share, r2 = amounts

    def of(objective: Objective) -> list[Scores]:
        made = (_under(*each, sample, objective) for each in amounts.by_assumption.items())
        return [scores.widest(sample, objective), *made]

    if objective.ratio:
        arms = lax.map(
            lambda arm: of(Objective(arm[None], objective.cost[:, 0], kind="mean")), objective.arms
        )
        found = [Scores(both.sides[0]) / Scores(both.sides[1]) for both in arms]
    else:
        found = of(objective)
    if rare_share is not None:
        found[2] = jax.tree.map(functools.partial(jnp.where, nats > 0), found[2], found[1])
    ones = jnp.ones_like(sample.y)[None]
    bottoms = [ones if each.divisors is None else each.divisors for each in found]
    sides = Sides(
        jnp.stack([each.sides for each in found]),
        jnp.stack(bottoms if objective.ratio else bottoms[:1]),
    )
    if r2 is not None:
        links = outcome_limit.RowLinks.of(sample, objective)
        limited = outcome_limit.scores(sample, links, objective, nats, r2)
        sides = sides.followed_by(jnp.where(r2 < 1, limited, sides.numerators[0]))
    if sample.rule is None:
        return sides
    # The floor under a rule's chances must not show in the gain of a rule that changes nothing.
    numerators = sides.numerators
    assigns = sample.rule.any() | sample.pilot.rule.any()
    return sides._replace(numerators=in_place_of(numerators, jnp.where(assigns, numerators, 0)))
