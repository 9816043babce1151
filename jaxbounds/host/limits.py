"""Confidence limits of one table of counts `[w, x, y]`. NumPy draws, and the engine bounds."""

import functools
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np

from jaxbounds.api import checks
from jaxbounds.arrays.backend import on_host
from jaxbounds.engine.numerics.batching import Work
from jaxbounds.engine.programs.masses import Masses
from jaxbounds.engine.screening import Budgets
from jaxbounds.host import programs, tables
from jaxbounds.inference import exact_limits, limit_blocks, melded, percentiles
from jaxbounds.queries import ATE, Probability, Query, objective_of
from jaxbounds.support.sides import Side


@functools.lru_cache(64)
@on_host()
def _worst_table(counts: Masses, risk: float) -> np.ndarray:
    """`[1, x, y]`: the worst population for an event, laid out as `tables.OneArm` does."""
    rows = sum(counts)
    masses = Masses(*(count / rows for count in counts))
    hit, miss, other = exact_limits.worst_masses(masses, rows, np.float64(risk))
    return np.array([[[0, other], [miss, hit]]])


def _exact_for_events(
    side: Side, counts: np.ndarray, arms: list[int], budgets: Budgets, assumption: str, level: float
) -> np.ndarray:
    """The limit of an arm's risk, or of its difference from another's, as in `exact_limits`."""
    solver = tables.binary_effect(many=False)
    risk = exact_limits.risk_of_each(level, len(arms))
    signs = (side.sign, -side.sign)[: len(arms)]
    worst = []
    for arm, sign in zip(arms, signs, strict=True):
        # Minus a risk is the risk of the opposite event, less 1.
        miss, hit = counts[0, arm, ::sign]
        worst.append(_worst_table(Masses(hit, miss, counts.sum() - hit - miss), risk))
    by_arm = np.stack(worst)[:, None]  # the second axis is the budgets'

    found = solver.bounds(by_arm, budgets._replace(outcome_r2=None), assumption)
    least = found.lower.sum(0)
    if budgets.outcome_r2 is not None:
        # The two assumptions meet for the whole query, as the bounds do, and not arm by arm.
        unbounded = replace(found, lower=found.lower - np.inf)
        limited = solver.narrowed(by_arm, budgets, "information", unbounded)
        least = np.maximum(least, limited.lower.sum(0))
    # Each table's effect is its risk less 1, so a risk that is added gets that 1 back.
    added_risks = signs.count(1)
    return side.sign * (least + added_risks)


def exact_limit(
    side: Side, counts: np.ndarray, query: Query, budgets: Budgets, assumption: str, level: float
) -> np.ndarray:
    """One exact limit for each budget. The commonest queries reuse the program of their bounds."""
    if isinstance(query, Probability):
        return _exact_for_events(side, counts, [int(query.x)], budgets, assumption, level)  # type: ignore[arg-type]
    if isinstance(query, ATE) and query.values is None:
        arms = [int(query.treated), int(query.control)]  # type: ignore[arg-type]
        return _exact_for_events(side, counts, arms, budgets, assumption, level)
    query = checks.query(query, counts)
    method = limit_blocks.LimitMethod("exact", tables.standard(query, counts, assumption).plan)
    limits = programs.Blocks(size=1, optimised=False)(
        Work(limit_blocks.exact_block, method),
        counts,
        budgets,
        ranks=(3, 0),
        level=level,
        query=query,
    )
    return side.of(limits)


class _Solved(NamedTuple):
    """What is known of each draw's lower bound under one scenario. An upper one is turned over."""

    strength: np.ndarray  # theta, `outcome_r2`, and 1 under information: a greater one is wider
    least: np.ndarray  # [draw]
    most: np.ndarray


@dataclass(frozen=True)
class Resampled:
    """A table's draws `[side][draw, w, x, y]`. It keeps them across budgets, so its limits nest."""

    draws: tuple[np.ndarray, np.ndarray]
    widest: tuple[float, float]
    solved: tuple[list[_Solved], list[_Solved]] = field(default_factory=lambda: ([], []))

    @classmethod
    @on_host()
    def of(cls, counts: np.ndarray, query: Query, kind: str, count: int, seed: int) -> "Resampled":
        """The sample, and then `count` melded or bootstrap draws."""
        generator = np.random.default_rng(seed)
        objective = objective_of(checks.query(query, counts), counts)
        widest = percentiles.widest(objective)
        if kind == "bootstrap":
            drawn = generator.multinomial(round(counts.sum()), counts.ravel() / counts.sum(), count)
            both = np.concatenate([counts[None], drawn.reshape(count, *counts.shape)])
            return cls((both, both), widest)
        added = melded.worst_outcomes(objective, *counts.shape[1:])
        weights = generator.exponential(size=(count + 1, counts.shape[1]))
        weights[0] = 0
        people = melded.added_people(counts[None], weights[None], getattr(query, "rule", None))[0]
        drawn = np.concatenate([counts[None], generator.gamma(counts, size=(count, *counts.shape))])
        return cls((drawn + people * added[Side.LOWER], drawn + people * added[Side.UPPER]), widest)

    def _bracket(self, side: Side, strength: np.ndarray) -> _Solved:
        """What the scenarios that are weaker and stronger than this one say of each draw."""
        known = self.solved[side]
        unknown = np.full(len(self.draws[side]), np.inf)
        wider = (each.least for each in known if (each.strength >= strength).all())
        narrower = (each.most for each in known if (each.strength <= strength).all())
        return _Solved(strength, np.max([-unknown, *wider], 0), np.min([unknown, *narrower], 0))

    @on_host()
    def _limit(
        self, side: Side, solver: tables.Solver, budgets: Budgets, assumption: str, level: float
    ) -> float:
        """The percentile. A draw that is surely above it, or surely below, need not be solved."""
        r2 = 1 if budgets.outcome_r2 is None else budgets.outcome_r2
        known = self._bracket(side, np.array([budgets.theta, r2, assumption == "information"]))
        # Rounding can make the two cross.
        least = np.minimum(known.least, known.most)
        most = np.maximum(known.least, known.most)
        lowest, highest = (percentiles.percentile(ends[None], level) for ends in (least, most))
        needed = (least <= highest) & (most >= lowest)
        needed[0] = True

        floor = side.sign * self.widest[side]
        ends = side.sign * solver.end(side, self.draws[side][needed], budgets, assumption)
        least[needed] = np.where(np.isnan(ends), floor, ends)
        # A draw that is undefined now may be defined under a wider budget.
        most[needed] = np.where(np.isnan(ends), np.inf, ends)
        self.solved[side].append(known._replace(least=least, most=most))
        return side.sign * percentiles.lower_limit(least[None], level, floor).item()

    def limits(
        self, side: Side, solver: tables.Solver, budgets: Budgets, assumption: str, level: float
    ) -> list[float]:
        """One side's confidence limit for each of the budgets."""
        each = (jax.tree.map(itemgetter(i), budgets) for i in range(len(budgets.theta)))
        return [self._limit(side, solver, own, assumption, level) for own in each]
