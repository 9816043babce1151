"""What every assumption does: it screens its amount, narrows a table's bounds, and scores rows.

`analyze` runs these methods in NumPy, except where one says otherwise.
"""

import abc
from typing import Any, ClassVar, NamedTuple

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.engine.programs.masses import Masses
from jaxbounds.engine.programs.raw_bounds import Enclosed, RawBounds
from jaxbounds.engine.rows.sample import FittedRows
from jaxbounds.engine.rows.scores import Scores
from jaxbounds.queries import Objective, Query
from jaxbounds.support.catalogue import ASSUMPTIONS, Amounts


class Prepared(NamedTuple):
    """What an assumption's scores need of some rows, whatever the amounts."""

    by_row: Any = None  # arrays `[row, ...]`
    shared: Any = None


class Assumption(abc.ABC):
    """A limit on the confounder.

    Its `amounts` are screened. Unless it can be made alone, they include information's.
    """

    name: ClassVar[str]
    prepares: ClassVar[bool] = False  # whether its scores have a `prepared` part

    def screened(self, amount: Array, levels: int) -> tuple[Array, Array]:
        """An amount that is safe to compute with, and whether the given one was valid."""
        entry = ASSUMPTIONS[self.name]
        is_valid = (amount >= entry.least) & (amount <= entry.ample)
        return xp.where(is_valid, amount, entry.ample), is_valid

    def adds_anything(self, amounts: Amounts) -> Array:
        """Whether it says more than those that it implies. If not, what it gives is ignored."""
        return amounts[self.name] < ASSUMPTIONS[self.name].ample

    def is_a_search(self, amounts: Amounts) -> bool:
        """Whether its bounds and scores must be compiled, with amounts of these names."""
        return False

    def width(self, shape: tuple[int, ...], query: Query | None) -> int:
        """The entries in a closed form's working arrays, for each cell of a table `[w, x, y]`."""
        return 2 if query else shape[-1]

    @abc.abstractmethod
    def narrowed(
        self, table: Array, objective: Objective, amounts: Amounts, wide: RawBounds
    ) -> RawBounds:
        """The valid bounds `wide[problem]` of a normalised `table[problem, w, x, y]`, narrowed."""

    def least_probability(self, masses: Masses, objective: Objective, amounts: Amounts) -> Array:
        """A lower bound on an event's chance, which must rise with P(x) and P(event | x).

        Exact confidence limits are made of it. By default it assumes nothing, so they stay wide.
        """
        return masses.hit

    def prepared(self, rows: FittedRows, objective: Objective) -> Prepared:
        """The part of the scores that no amount enters. It is compiled, and its result is kept."""
        return Prepared()

    def repays_compiling(self, outcomes: int) -> bool:
        """Whether `analyze` should compile the scores of an outcome with so many classes."""
        return False

    @abc.abstractmethod
    def scores(
        self, rows: FittedRows, objective: Objective, amounts: Amounts, prepared: Prepared
    ) -> Scores:
        """The scores of rows whose outcomes are the objective's classes."""


def intersected(
    wide: RawBounds, own: Enclosed, binds: Array, is_sharp: Array | bool = False
) -> RawBounds:
    """The `wide` bounds, cut to an assumption's own where it `binds`, which may be sharp."""
    lower = xp.where(binds & (own.lower > wide.lower), own.lower, wide.lower)
    upper = xp.where(binds & (own.upper < wide.upper), own.upper, wide.upper)
    above = xp.where(upper > own.inner_upper, upper - own.inner_upper, 0)
    room = xp.fmin(xp.maximum(own.inner_lower - lower, 0) + above, xp.abs(upper - lower))
    gap = xp.where(binds, xp.where(is_sharp, room, xp.maximum(wide.gap, room)), wide.gap)
    sharp = xp.where(binds, is_sharp, wide.is_sharp)
    return wide._replace(lower=lower, upper=upper, gap=gap, sharp=sharp)
