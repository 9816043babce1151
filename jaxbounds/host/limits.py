"""Confidence limits of one table of counts `[w, x, y]`, with what they need kept between calls."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbounds.api import checks
from jaxbounds.arrays.backend import on_host
from jaxbounds.engine.programs.masses import Masses
from jaxbounds.engine.screening import screen_amounts
from jaxbounds.host.tables import OneArm, Solver
from jaxbounds.host.variates import HostVariates
from jaxbounds.inference import percentiles, resampling
from jaxbounds.inference.exact_limits import WorstPopulations, least_probability
from jaxbounds.queries import Objective, Query, objective_of
from jaxbounds.support.catalogue import ASSUMPTIONS, Amounts
from jaxbounds.support.sides import Side


def _least_probability(name: str, masses: Masses, objective: Objective, amounts: Amounts) -> Any:
    """An assumption's bound in NumPy. Information's search has a program that is there already."""
    if name != "information":
        return least_probability(name, masses, objective, amounts)
    cells = np.stack([0 * masses.other, masses.other, masses.miss, masses.hit], -1)
    tables = cells.reshape(*masses.hit.shape, 1, 2, 2)
    return OneArm(1, many=False).end(Side.LOWER, tables, {name: amounts[name]})


class Exact:
    """A table's worst populations, which serve every amount."""

    @on_host()
    def __init__(self, counts: Any, query: Query, level: Any) -> None:
        objective = objective_of(checks.query(query, counts), counts)
        rows = counts.sum()
        self.treatments = counts.shape[1]
        # The first axis is the amounts'.
        self.worst = WorstPopulations.of(counts[None] / rows, rows, level, objective)

    @on_host()
    def limits(self, side: Side, amounts: Amounts) -> list[float]:
        """One side's confidence limit for each of the amounts."""
        screened, _ = screen_amounts(amounts, self.treatments)
        return self.worst.limits(screened, _least_probability)[side].tolist()


class _Solved(NamedTuple):
    """What is known of each draw's lower bound under one scenario. An upper one is turned over."""

    amounts: np.ndarray  # of every assumption: a scenario with greater ones is wider
    least: np.ndarray  # [draw]
    most: np.ndarray


def _every_amount(amounts: Amounts) -> np.ndarray:
    """A scenario's amount of each assumption. With no budget, the others add nothing."""
    if amounts.get("information") == 0:
        amounts = {"information": 0}
    return np.array([amounts.get(name, entry.ample) for name, entry in ASSUMPTIONS.items()])


@dataclass(frozen=True)
class Resampled:
    """A table's draws `[side][draw, w, x, y]`. It keeps them across amounts, so its limits nest."""

    draws: tuple[np.ndarray, np.ndarray]
    widest: tuple[Any, Any]
    solver: Solver
    level: Any
    solved: tuple[list[_Solved], list[_Solved]] = field(default_factory=lambda: ([], []))

    @classmethod
    @on_host()
    def of(
        cls,
        counts: Any,
        query: Query,
        kind: str,
        variates: HostVariates,
        solver: Solver,
        level: float,
    ) -> "Resampled":
        """The sample, and then its melded or bootstrap draws."""
        objective = objective_of(checks.query(query, counts), counts)
        drawn = jax.tree.map(lambda part: part[None], resampling.DRAWS[kind](counts, variates))
        tables = drawn.by_side(objective)[:, 0]
        return cls((tables[0], tables[-1]), percentiles.widest(objective), solver, level)

    def _bracket(self, side: Side, amounts: np.ndarray) -> _Solved:
        """What the scenarios that are weaker and stronger than this one say of each draw."""
        known = self.solved[side]
        unknown = np.full(len(self.draws[side]), np.inf)
        wider = (each.least for each in known if (each.amounts >= amounts).all())
        narrower = (each.most for each in known if (each.amounts <= amounts).all())
        return _Solved(amounts, np.max([-unknown, *wider], 0), np.min([unknown, *narrower], 0))

    def _undecided(self, least: Any, most: Any) -> np.ndarray:
        """The sample, and each draw whose bracket may hold the percentile."""
        lowest, highest = (percentiles.percentile(ends[None], self.level) for ends in (least, most))
        undecided = (least <= highest) & (most >= lowest)
        undecided[0] = True
        return undecided

    @on_host()
    def _limit(self, side: Side, amounts: Amounts) -> float:
        """The percentile, from as few of the draws as decide it."""
        known = self._bracket(side, _every_amount(amounts))
        # Rounding can make the two cross.
        least = np.minimum(known.least, known.most)
        most = np.maximum(known.least, known.most)
        floor = side.sign * self.widest[side]

        def solve(chosen: np.ndarray) -> None:
            if chosen.any():
                ends = side.sign * self.solver.end(side, self.draws[side][chosen], amounts)
                least[chosen] = np.where(np.isnan(ends), floor, ends)
                # A draw that is undefined now may be defined under a wider budget.
                most[chosen] = np.where(np.isnan(ends), np.inf, ends)

        # The draws that were lowest under a wider scenario put a ceiling on the percentile.
        likeliest = least <= np.quantile(least, 1 - self.level, method="higher")
        likeliest[0] = True  # so that the sample needs no call of its own
        first = self._undecided(least, most) & likeliest
        solve(first)
        solve(self._undecided(least, most) & ~first)
        self.solved[side].append(known._replace(least=least, most=most))
        return side.sign * percentiles.lower_limit(least[None], self.level, floor).item()

    def limits(self, side: Side, amounts: Amounts) -> list[float]:
        """One side's confidence limit for each of the amounts."""
        each = zip(*amounts.values(), strict=True)
        return [self._limit(side, dict(zip(amounts, own, strict=True))) for own in each]
