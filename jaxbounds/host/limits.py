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

    @on_host()
    def _limit(self, side: Side, amounts: Amounts) -> float:
        """The percentile. A draw that is surely above it, or surely below, need not be solved."""
        every = [amounts.get(name, entry.ample) for name, entry in ASSUMPTIONS.items()]
        known = self._bracket(side, np.array(every))
        # Rounding can make the two cross.
        least = np.minimum(known.least, known.most)
        most = np.maximum(known.least, known.most)
        lowest, highest = (percentiles.percentile(ends[None], self.level) for ends in (least, most))
        needed = (least <= highest) & (most >= lowest)
        needed[0] = True

        floor = side.sign * self.widest[side]
        ends = side.sign * self.solver.end(side, self.draws[side][needed], amounts)
        least[needed] = np.where(np.isnan(ends), floor, ends)
        # A draw that is undefined now may be defined under a wider budget.
        most[needed] = np.where(np.isnan(ends), np.inf, ends)
        self.solved[side].append(known._replace(least=least, most=most))
        return side.sign * percentiles.lower_limit(least[None], self.level, floor).item()

    def limits(self, side: Side, amounts: Amounts) -> list[float]:
        """One side's confidence limit for each of the amounts."""
        each = zip(*amounts.values(), strict=True)
        return [self._limit(side, dict(zip(amounts, own, strict=True))) for own in each]
