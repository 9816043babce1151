"""The one program that every question and formulation becomes.

A *type* is an outcome for each arm. The unknown is a table over strata, treatment levels and
types. A *cell* is a part of that table whose total is observed: an outcome of an arm, or the
whole of a level that is no arm. Minimise the expected cost, keeping I(type; X | W) in budget.
"""

import functools
from dataclasses import dataclass, field

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbounds.numerics.arithmetic import divide


@dataclass(frozen=True)
class Layout:
    """The static shape of a program. The arms are its first levels."""

    levels: int
    outcomes: int
    arms: int

    @property
    def types(self) -> int:
        """The number of types."""
        return self.outcomes**self.arms

    @property
    def cells(self) -> int:
        """The number of cells in a stratum."""
        return self.arms * self.outcomes + self.levels - self.arms

    @functools.cached_property
    def cell_of(self) -> np.ndarray:
        """`[level, type]`: the cell that holds each entry."""
        outcome = np.arange(self.types) // self.outcomes ** np.arange(self.arms)[::-1, None]
        armed = outcome % self.outcomes + self.outcomes * np.arange(self.arms)[:, None]
        others = np.arange(self.arms * self.outcomes, self.cells)[:, None]
        return np.concatenate([armed, np.repeat(others, self.types, axis=1)]).astype("int32")

    @functools.cached_property
    def level_of(self) -> np.ndarray:
        """`[cell]`: the level that each cell belongs to."""
        armed = np.repeat(np.arange(self.arms), self.outcomes)
        return np.concatenate([armed, np.arange(self.arms, self.levels)]).astype("int32")

    @functools.cached_property
    def allowed(self) -> np.ndarray:
        """`[cell, type]`: whether the cell may hold the type."""
        return self.cell_of[self.level_of] == np.arange(self.cells)[:, None]

    def spread(self, values: Array) -> Array:
        """`[..., cell]` to `[..., level, type]`."""
        return _take(values, self.cell_of, -1)

    def by_cell(self, entries: Array, fill: float = 0.0) -> Array:
        """`[..., level, type]` to `[..., cell, type]`, with `fill` where a type is not allowed."""
        rows = _take(entries, self.level_of, -2)
        return jnp.where(np.broadcast_to(self.allowed, rows.shape), rows, fill)

    def cell_sum(self, entries: Array) -> Array:
        """`[..., level, type]` to `[..., cell]`."""
        return self.by_cell(entries).sum(-1)

    def cell_min(self, entries: Array) -> Array:
        """`[..., level, type]` to `[..., cell]`."""
        return self.by_cell(entries, np.inf).min(-1)

    def level_sum(self, values: Array) -> Array:
        """`[..., cell]` to `[..., level]`."""
        split = self.arms * self.outcomes
        armed = values[..., :split].reshape(*values.shape[:-1], self.arms, self.outcomes)
        return jnp.concatenate([armed.sum(-1), values[..., split:]], axis=-1)

    def within_level(self, values: Array, otherwise: Array | float = 0.0) -> Array:
        """`[..., cell]` over the total of each cell's level, where that is positive."""
        return divide(values, _take(self.level_sum(values), self.level_of, -1), otherwise)


def _take(values: Array, index: np.ndarray, axis: int) -> Array:
    return jnp.take(values, index, axis=axis, mode="clip")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Program:
    """One minimisation.

    Attributes:
        mass: `[stratum, cell]`, summing to 1.
        cost: `[stratum, level, type]`.
        budget: In nats.
    """

    mass: Array
    cost: Array
    budget: Array
    layout: Layout = field(metadata={"static": True})

    def check(self) -> None:
        """Assert that the arrays fit the layout."""
        layout, strata = self.layout, len(self.mass)
        chex.assert_shape(self.mass, (strata, layout.cells))
        chex.assert_shape(self.cost, (strata, layout.levels, layout.types))

    def shares(self) -> Array:
        """`[stratum, level]`: P(x | w), and 0 in an empty stratum."""
        return divide(self.layout.level_sum(self.mass), self.mass.sum(-1, keepdims=True))

    def width(self) -> Array:
        """The maximum less the minimum, with no budget."""
        return -jnp.sum(self.mass * self.layout.cell_min(-self.cost)) - self.unconstrained()

    def unconstrained(self) -> Array:
        """The minimum with no budget: each cell takes its cheapest type."""
        return jnp.sum(self.mass * self.layout.cell_min(self.cost))
