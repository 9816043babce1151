"""Each query as two ratios of mean scores: its lower bound, and minus its upper bound."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxbounds.engine.closed_forms import rare_event, rare_state
from jaxbounds.engine.minima import effect_sides
from jaxbounds.engine.numerics.arithmetic import LN2, entries_at
from jaxbounds.engine.numerics.envelope import in_place_of
from jaxbounds.engine.programs.curves.effect import EffectCurve
from jaxbounds.engine.programs.curves.policy import PolicyCurve
from jaxbounds.engine.programs.masses import sum_of_others
from jaxbounds.engine.programs.problems import Assignments, Cells, HelpedCells
from jaxbounds.engine.rows import potentials
from jaxbounds.engine.rows.sample import FittedRows
from jaxbounds.engine.screening import Budgets
from jaxbounds.inference.rows import outcome_limit
from jaxbounds.inference.rows.counterfactual import CounterfactualTerm
from jaxbounds.queries import Objective

# Beyond this, trying every pair of cuts in each row would cost too much.
MOST_JOINT_OUTCOMES = 5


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


@dataclass(frozen=True)
class Scorer:
    """Scores for one sample whose outcomes are the objective's classes."""

    sample: FittedRows
    objective: Objective
    budgets: dict[str, Array]  # by assumption

    def _is(self, level: Array) -> Array:
        return jnp.arange(self.sample.fitted.shape[1], dtype="int32") == level

    def _cell(self, level: Array, values: Array | list[int]) -> Array:
        """`[x, y]`: `values` in one level's row, and zero elsewhere."""
        return jnp.where(
            self._is(level)[:, None], jnp.asarray(values, self.sample.y.dtype)[None], 0
        )

    def _arm(self, arm: Array, values: Array) -> tuple[Array, CounterfactualTerm]:
        """The least value of each cell under no assumption, and what is hidden."""
        plain = self._cell(arm, values - values.min()) + values.min()
        return plain, CounterfactualTerm(arm, ~self._is(arm), values, 0 * plain)

    def _hidden(self, terms: list[CounterfactualTerm], assumption: str) -> Array:
        """The scores `[term, row]`, one term after another so that only one is compiled."""
        stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *terms)
        budget = self.budgets[assumption]
        return lax.map(lambda term: term.score(self.sample, assumption, budget), stacked)

    def _sides(
        self, plain: list[Array], gain: Callable[[str], Array], given: Array | None = None
    ) -> Sides:
        widest = jnp.stack([self.sample.read(values) for values in plain])
        numerators = jnp.stack(
            [widest, *(widest + gain(assumption) for assumption in self.budgets)]
        )
        bottom = jnp.ones_like(self.sample.y) if given is None else self.sample.read(given)
        return Sides(numerators, bottom[None, None])

    def means(self, arms: list[Array], values: Array) -> Sides:
        """The two sides of each arm's mean."""
        parts = [self._arm(arm, sign * values) for arm in arms for sign in (1, -1)]
        terms = [hidden for _, hidden in parts]
        return self._sides([plain for plain, _ in parts], functools.partial(self._hidden, terms))

    def one_arm(self) -> Sides:
        """A probability or a mean."""
        return self.means([self.objective.arms[0]], self.objective.cost)

    def _binary_effect(self, sign: Array, problem: type[Cells] = Cells) -> Array:
        unit_tables = jnp.eye(4, dtype=sign.dtype).reshape(4, 2, 2)
        pairs = zip(*effect_sides(unit_tables, self.objective), strict=True)
        masks = [jnp.where(sign > 0, *pair)[None] for pair in pairs]

        def pick(table: Array, _rule: None) -> Cells:
            # Sums, as the gradient of slices makes one kernel that a CPU runs 100 times slower.
            return problem(*(jnp.sum(table.reshape(-1, 4) * mask, axis=1) for mask in masks))

        budget = self.budgets["information"]
        found = potentials.under_information(EffectCurve.of, pick, self.sample, budget)
        return jnp.abs(self.objective.cost[1, 0]) * found

    def _joint_lift(self, sign: Array) -> Array:
        def corners(table: Array, _rule: None) -> tuple[Array, Array]:
            return rare_state.corners(rare_state.pose(table, self.objective, sign))

        return potentials.under_entropy(corners, self.sample, self.budgets["entropy"])

    def _effect_parts(self) -> tuple[list[Array], list[CounterfactualTerm]]:
        treated, control = self.objective.arms
        values = self.objective.cost[:, 0]
        pairs = [(self._arm(treated, s * values), self._arm(control, -s * values)) for s in (1, -1)]
        return [t[0] + c[0] for t, c in pairs], [part[1] for pair in pairs for part in pair]

    def effect(self) -> Sides:
        """An ATE. Where its arms cannot share the budget, each is given the whole of it."""
        plain, terms = self._effect_parts()
        shape = self.sample.fitted.shape[1:]
        signs = jnp.array([1, -1], self.sample.y.dtype)

        def gain(assumption: str) -> Array:
            if assumption == "information" and shape == (2, 2):
                widest = jnp.stack([self.sample.read(values) for values in plain])
                return lax.map(self._binary_effect, signs) - widest
            if assumption == "entropy" and shape[1] <= MOST_JOINT_OUTCOMES:
                return lax.map(self._joint_lift, signs)
            return self._hidden(terms, assumption).reshape(2, 2, -1).sum(1)

        return self._sides(plain, gain)

    def on_the_treated(self) -> Sides:
        """An ATT, which hides only the treated's outcome under control."""
        treated, control = self.objective.arms
        values = self.objective.cost[:, 0]
        plain = [self._cell(treated, s * values - (s * values).max()) for s in (1, -1)]
        terms = [
            CounterfactualTerm(control, self._is(treated), -s * values, 0 * plain[0])
            for s in (1, -1)
        ]
        given = self._cell(treated, jnp.ones_like(values))
        return self._sides(plain, functools.partial(self._hidden, terms), given)

    def caused(self) -> Sides:
        """PN, and PS, which is PN with both the arms and the outcomes exchanged."""
        turn = slice(None, None, -1 if self.objective.given else 1)
        own, hidden = self.objective.arms[turn]
        possible = self.objective.cost[1, 0]
        no, yes = jnp.eye(2, dtype=possible.dtype)[turn]
        given = self._cell(own, yes)
        spare = self._cell(own, no)
        terms = [
            CounterfactualTerm(hidden, self._is(own), possible * values, spare)
            for values in (no, yes)
        ]
        plain = [0 * given, -possible * given]
        return self._sides(plain, functools.partial(self._hidden, terms), given)

    def necessary_and_sufficient(self) -> Sides:
        """A PNS of two levels. Exchanging both a row's arms and its outcomes leaves it the same."""
        treated, control = self.objective.arms
        possible = self.objective.cost[1, 0]

        def is_turned(fitted: Array) -> Array:
            """Whether a row must be turned for the treated to have the smaller rate of help."""
            return jnp.prod(fitted[..., 1], axis=1) > jnp.prod(fitted[..., 0], axis=1)

        x, y = self.sample.x, self.sample.y
        turn = is_turned(self.sample.fitted)
        sample = self.sample.with_tables(
            lambda fitted: jnp.where(
                is_turned(fitted)[:, None, None], fitted[:, ::-1, ::-1], fitted
            )
        )
        sample = sample._replace(x=jnp.where(turn, 1 - x, x), y=jnp.where(turn, 1 - y, y))
        values = possible * jnp.arange(2, dtype=y.dtype)
        difference = Objective(self.objective.arms, values[:, None] - values[None], kind="ate")
        turned = replace(self, sample=sample, objective=difference)
        spared = CounterfactualTerm(
            treated, self._is(control), values[::-1], self._cell(control, [0, 1])
        )
        most = self._cell(treated, values) + self._cell(control, values[::-1])

        def gain(assumption: str) -> Array:
            one = jnp.ones_like(possible)
            if assumption == "information":
                low = turned._binary_effect(one, HelpedCells)
            else:
                low = turned._joint_lift(one) + sample.read(turned._effect_parts()[0][0])
            return jnp.stack([low, turned._hidden([spared], assumption)[0]])

        return turned._sides([0 * most, -most], gain)

    def risk_ratio(self) -> Sides:
        """Each arm's least risk over the other's greatest. The second inverts the upper bound."""
        risks = self.means(list(self.objective.arms), self.objective.cost[:, 0]).numerators
        return Sides(risks[:, ::2], -risks[:, 1::2][:, ::-1])

    def _switched(self, assumption: str, values: Array) -> Array:
        """The least total, over the least value, of the people whom a rule switches."""
        budget = self.budgets[assumption]
        if assumption == "entropy":
            corners = functools.partial(rare_state.corners_of_rule, values=values)
            return potentials.under_entropy(corners, self.sample, budget)
        pick = functools.partial(Assignments.of, values=values)
        return jnp.ptp(values) * potentials.under_information(
            PolicyCurve, pick, self.sample, budget
        )

    def policy_gain(self) -> Sides:
        """A rule's gain, which hides one outcome of each person whom it switches."""
        sample = self.sample
        assert sample.rule is not None
        signed = jnp.stack([self.objective.cost, -self.objective.cost])
        switched = entries_at(sum_of_others(sample.rule), sample.x)
        falls = (jnp.broadcast_to(v.min() - v, sample.fitted.shape[1:]) for v in signed)
        widest = jnp.stack([switched * sample.read(fall) for fall in falls])
        gains = (lax.map(functools.partial(self._switched, name), signed) for name in self.budgets)
        numerators = jnp.stack([widest, *(widest + gain for gain in gains)])
        return Sides(numerators, jnp.ones_like(sample.y)[None, None])


SCORERS: dict[str, Callable[[Scorer], Sides]] = {
    "probability": Scorer.one_arm,
    "mean": Scorer.one_arm,
    "ate": Scorer.effect,
    "att": Scorer.on_the_treated,
    "causation": Scorer.caused,
    "pns": Scorer.necessary_and_sufficient,
    "ratio": Scorer.risk_ratio,
    "policy": Scorer.policy_gain,
}


def _as_information_unless(positive: Array, scores: Array) -> Array:
    """Scores whose last assumption, entropy, has those of the one before unless `positive`."""
    if len(scores) == 1:
        return scores
    return scores.at[-1].set(jnp.where(positive, scores[-1], scores[-2]))


def score(sample: FittedRows, objective: Objective, amounts: Amounts) -> Sides:
    """Each row's scores under no assumption, and then under each one that is made."""
    sample = sample.in_classes(objective)
    nats, rare_share, r2 = amounts
    sides = SCORERS[objective.kind](Scorer(sample, objective, amounts.by_assumption))
    if rare_share is not None:
        # With no budget the two assumptions are one, and the rare state has no price.
        sides = jax.tree.map(lambda part: _as_information_unless(nats > 0, part), sides)
    if r2 is not None:
        links = outcome_limit.RowLinks.of(sample, objective)
        limited = outcome_limit.scores(sample, links, objective, nats, r2)
        sides = sides.followed_by(jnp.where(r2 < 1, limited, sides.numerators[0]))
    if sample.rule is None:
        return sides
    # The floor under a rule's chances must not show in the gain of a rule that changes nothing.
    found = sides.numerators
    assigns = sample.rule.any() | sample.pilot.rule.any()
    return sides._replace(numerators=in_place_of(found, jnp.where(assigns, found, 0)))
