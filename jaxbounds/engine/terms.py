"""The minima that queries are made of.

A term *lifts* a bound above its no-assumption value, by `scale` times (its minimum - its floor).
The floor is a value for each cell `[x, y]`, or `None` for zero. A term is posed for a
`table[w, x, y]`, whose strata may be a table's own or fitted rows, and for any `rule[w, x]`:

- `inputs` gives the masses of its `curve`, for an information budget;
- `corners` gives its lifts and rare shares `[w, corner]`, for an entropy budget.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxbounds.engine.closed_forms import rare_state
from jaxbounds.engine.numerics.arithmetic import divide, total
from jaxbounds.engine.programs.curves.clipped import ClippedCurve
from jaxbounds.engine.programs.curves.curve import Curve
from jaxbounds.engine.programs.curves.effect import EffectCurve
from jaxbounds.engine.programs.curves.event import EventCurve
from jaxbounds.engine.programs.curves.mean import MeanCurve
from jaxbounds.engine.programs.curves.policy import PolicyCurve
from jaxbounds.engine.programs.problems import (
    Assignments,
    Cells,
    ClippedMasses,
    EventMasses,
    HelpedCells,
    MeanMasses,
    hidden_outcome,
    scaled,
)
from jaxbounds.queries import Objective

_product = functools.partial(jnp.matmul, precision="highest")


class HiddenOutcome(NamedTuple):
    """The total outcome that some people would have had under an arm that they did not take.

    It counts from the least value. A cell of the `floor` can take up a hidden event at no cost.
    """

    arm: Array
    others: Array  # [x] booleans: who those people are
    values: Array  # [y]
    floor: Array | None = None

    @property
    def scale(self) -> Array:
        """The range of the values."""
        return self.values.max() - self.values.min()

    @property
    def curve(self) -> Callable[[Any], Curve]:
        """An event's curve for two values, and else a mean's."""
        return EventCurve.of if len(self.values) <= 2 else MeanCurve.of

    def groups(self, table: Array) -> tuple[Array, Array]:
        """The masses of the arm's takers `[..., w, y]`, and of the others `[..., w]`."""
        return table[..., self.arm, :], total(total(table), self.others)

    def inputs(self, table: Array, _rule: None) -> EventMasses | MeanMasses:
        """The masses of its curve."""
        spare = None if self.floor is None else total(total(table * self.floor[None]))
        return hidden_outcome(*self.groups(table), self.values, spare)

    def corners(self, table: Array, _rule: None) -> tuple[Array, Array]:
        """The rare state takes all the others, or the arm's takers from some outcome up."""
        row, other = self.groups(table)
        rank = jnp.argsort(jnp.argsort(self.values))
        kept = (rank[:, None] < jnp.arange(len(rank) + 1, dtype=rank.dtype)[None]).astype(row.dtype)
        left = _product(row, kept)
        means = divide(_product(row, kept * scaled(self.values)[:, None]), left)
        other = other[:, None]
        return jnp.hstack([0 * other, other * means]), jnp.hstack([other, left[:, -1:] - left])


class Switched(NamedTuple):
    """The total outcome of the people whom a rule switches, counted from the least value."""

    values: Array  # [y]
    floor: None = None

    @property
    def scale(self) -> Array:
        """The range of the values."""
        return self.values.max() - self.values.min()

    @property
    def curve(self) -> Callable[[Any], Curve]:
        """A sum of one-arm curves."""
        return PolicyCurve

    def inputs(self, table: Array, rule: Array) -> Assignments:
        """The masses of its curve."""
        return Assignments.of(table, rule, self.values)

    def corners(self, table: Array, rule: Array) -> tuple[Array, Array]:
        """Those of each of the rule's assignments."""
        return rare_state.corners_of_rule(table, rule, scaled(self.values))


class BinaryEffect(NamedTuple):
    """A 2 x 2 ATE, whose arms share an information budget."""

    cells: Cells  # `[x, y]` each: 1 where the table has that group
    scale: Array
    floor: Array | None = None

    @property
    def curve(self) -> Callable[[Any], Curve]:
        """An effect's curve. With `HelpedCells`, harm counts for nothing."""
        return EffectCurve.of

    def inputs(self, table: Array, _rule: None) -> Cells | HelpedCells:
        """The masses of its curve."""
        flat = table.reshape(len(table), 4)
        # Over many rows, the gradient of written-out sums is one kernel that a CPU runs slowly.
        summed = total if len(table) == 1 else functools.partial(jnp.sum, axis=1)
        return type(self.cells)(*(summed(flat * group.reshape(1, 4)) for group in self.cells))


class TwoArms(NamedTuple):
    """`sign` times an ATE, whose arms share an entropy budget."""

    objective: Objective
    sign: Array
    floor: Array | None = None

    @property
    def scale(self) -> float:
        """One, since its corners are in the outcome's own units."""
        return 1.0

    def corners(self, table: Array, _rule: None) -> tuple[Array, Array]:
        """One for each pair of cuts."""
        return rare_state.corners(rare_state.pose(table, self.objective, self.sign))


class Clipped(NamedTuple):
    """A hidden outcome or a rule's, under a limit on the odds as well as an information budget."""

    term: HiddenOutcome | Switched
    gamma: Array
    floor: None = None

    @property
    def scale(self) -> Array:
        """The range of the values."""
        return self.term.scale

    @property
    def curve(self) -> Callable[[Any], Curve]:
        """A clipped curve, or for a rule a sum of them."""
        return PolicyCurve if isinstance(self.term, Switched) else ClippedCurve.of

    def inputs(self, table: Array, rule: Array) -> ClippedMasses | Assignments:
        """The masses of its curve."""
        pose = functools.partial(ClippedMasses.of, gamma=self.gamma)
        if isinstance(self.term, Switched):
            return Assignments.of(table, rule, self.term.values, pose)
        return pose(*self.term.groups(table), self.term.values)


Term = HiddenOutcome | Switched | BinaryEffect | TwoArms | Clipped
