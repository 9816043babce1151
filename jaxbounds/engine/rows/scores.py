"""`Scores`: a number for each row whose mean estimates a bound. They are summarised last."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.arrays.transforms import map_in_turn
from jaxbounds.engine.numerics.arithmetic import entries_at
from jaxbounds.engine.programs.masses import sum_of_others
from jaxbounds.engine.reductions import ReducedSide, reduction_of
from jaxbounds.engine.rows.sample import FittedRows
from jaxbounds.engine.terms import Term
from jaxbounds.queries import Objective


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Scores:
    """An interval's scores, on the rows of one sample. They add, subtract and divide as it does.

    Each side is the mean of `sides` over the mean of any `divisors`. The first is the lower bound.
    The second is minus the upper bound, or for a ratio one over it.
    """

    sides: Array  # [side, row]
    divisors: Array | None = None  # [side, row], or [1, row] for both
    is_ratio: bool = field(default=False, metadata={"static": True})

    def _means(self) -> Array:
        if self.divisors is not None:
            raise TypeError("only the scores of plain means can be combined")
        return self.sides

    def is_defined(self, weight: Array) -> Array | bool:
        """Whether the lower bound's divisor has a positive mean."""
        return self.divisors is None or xp.sum(weight * self.divisors[0]) > 0

    def __neg__(self) -> "Scores":
        return Scores(self._means()[::-1])

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(self._means() + other._means())

    def __sub__(self, other: "Scores") -> "Scores":
        return self + -other

    def __truediv__(self, other: "Scores") -> "Scores":
        """The ratio of two means that cannot be negative: the least over the greatest."""
        top_least, minus_top_most = self._means()
        bottom_least, minus_bottom_most = other._means()
        least = xp.stack([top_least, bottom_least])
        return Scores(least, -xp.stack([minus_bottom_most, minus_top_most]), is_ratio=True)


def widest(rows: FittedRows, objective: Objective) -> Scores:
    """The scores under no assumption, for rows whose outcomes are the objective's classes."""
    reduction = reduction_of(objective, rows.fitted)
    rows = rows.turned(reduction)
    sides = xp.stack([rows.read(side.worst) for side in reduction.sides])
    if rows.rule is not None:
        sides = sides * entries_at(sum_of_others(rows.rule), rows.x)[None]
    given = xp.ones_like(rows.y) if reduction.given is None else rows.read(reduction.given)
    sides = sides + xp.stack([side.constant * given for side in reduction.sides])
    return Scores(sides, None if reduction.given is None else given[None])


def lifted(
    rows: FittedRows,
    objective: Objective,
    terms_of: Callable[[ReducedSide], Sequence[Term]],
    minimum: Callable[[FittedRows, Any], Array],
) -> Scores:
    """The scores under an assumption, which gives the scores `[row]` of any term's `minimum`."""
    plain = widest(rows, objective)
    reduction = reduction_of(objective, rows.fitted)
    rows = rows.turned(reduction)

    def lift(term: Term) -> Array:
        floor = 0 if term.floor is None else rows.read(term.floor)
        return term.scale * (minimum(rows, term) - floor)

    def lifts(terms: Sequence[Term]) -> Array:
        """`[term, row]`, one term after another so that only one is compiled."""
        return map_in_turn(lift, jax.tree.map(lambda *parts: xp.stack(parts), *terms))

    lower, upper = map(terms_of, reduction.sides)
    if list(map(type, lower)) == list(map(type, upper)):
        both = lifts([*lower, *upper]).reshape(2, len(lower), -1).sum(1)
    else:
        both = xp.stack([lifts(lower).sum(0), lifts(upper).sum(0)])
    return Scores(plain.sides + both, plain.divisors)
