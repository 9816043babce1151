"""The rows of one problem, and how to go through them in little memory."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
from jax import Array

from jaxbounds.arrays.backend import is_on_host, xp
from jaxbounds.engine.numerics.arithmetic import divide, epsilon, one_hot, total
from jaxbounds.engine.numerics.batching import block_size, map_blocks
from jaxbounds.engine.numerics.selection import only_first
from jaxbounds.engine.reductions import Reduction
from jaxbounds.queries import Objective

T = TypeVar("T")


def split(y: Array, outcomes: int) -> Array:
    """`[row, outcome]`: a fractional position, divided between its two neighbours."""
    below = xp.clip(xp.floor(y), 0, outcomes - 2)[:, None]
    place = xp.arange(outcomes, dtype=y.dtype)[None]
    over = y[:, None] - below
    return xp.where(place == below, 1 - over, xp.where(place == below + 1, over, 0))


def _smoothed(fitted: Array) -> Array:
    """Laws that rule no outcome out: if it were then observed, it would score minus infinity."""
    arms = total(fitted)[..., None]
    fitted = xp.maximum(fitted, epsilon(fitted) ** 0.75 * arms)
    return divide(fitted, total(total(fitted))[:, None, None])


class Pilot(NamedTuple):
    """The rows on which the budget's price is chosen."""

    fitted: Any  # [row, x, y]
    weight: Any  # [row]
    rule: Any = None  # [row, x]

    @classmethod
    def spaced(cls, fitted: Array, weight: Array, rule: Array | None, rows: int | None) -> "Pilot":
        """About so many of these rows, evenly spaced, or with `None` all of them."""
        stride = max(1, len(weight) // (rows or len(weight)))
        return cls(fitted[::stride], weight[::stride], None if rule is None else rule[::stride])

    @property
    def masses(self) -> Array:
        """`[row, x, y]`: the fitted tables, weighted to sum to 1."""
        return _smoothed(self.fitted) * divide(self.weight, self.weight.sum())[:, None, None]


class FittedRows(NamedTuple):
    """Rows with their fitted tables. Each row is a stratum of its own."""

    fitted: Array  # [row, x, y], which may be stored in less precision than the rest
    x: Array  # [row]
    y: Array  # [row]: a position among the outcomes, which may be a fraction
    weight: Array  # [row], summing to 1
    pilot: Pilot
    rule: Array | None = None  # [row, x], for a treatment rule
    length: Array | None = None  # if given, the rows after so many are padding, and score 0

    @property
    def is_differentiable(self) -> bool:
        """Whether the scores need derivatives. NumPy has none, nor has a loop of unknown length."""
        return self.length is None and not is_on_host()

    def with_tables(self, change: Callable[[Array], Array]) -> "FittedRows":
        """The same sample, with this change to the fitted tables of its rows and its pilot."""
        pilot = self.pilot._replace(fitted=change(self.pilot.fitted))
        return self._replace(fitted=change(self.fitted), pilot=pilot)

    def in_classes(self, objective: Objective) -> "FittedRows":
        """The same sample, with the objective's classes as its outcomes."""
        if objective.event is None:
            return self
        in_event = total(split(self.y, self.fitted.shape[-1]), objective.event)
        return self.with_tables(objective.merge)._replace(y=in_event)

    def turned(self, reduction: Reduction) -> "FittedRows":
        """The same sample, with the arms and the outcomes exchanged where the reduction asks."""
        if reduction.is_turned is None:
            return self
        turns = reduction.is_turned(self.fitted)
        x, y = (xp.where(turns, 1 - column, column) for column in (self.x, self.y))
        return self.with_tables(reduction.turned)._replace(x=x, y=y)

    def in_blocks(self, block: Callable[..., T], arrays: tuple[Any, ...], footprint: int) -> T:
        """`block(*arrays)` for some rows at a time, each of which works on `footprint` entries."""
        leaves, tree = jax.tree.flatten(arrays)

        def of_leaves(*leaves: Array) -> T:
            return block(*jax.tree.unflatten(tree, leaves))

        if self.length is not None:
            size = min(block_size(footprint), len(self.x))
            return only_first(of_leaves, leaves, self.length, size, otherwise=0)
        # A gradient would sooner redo a block than fetch all its steps from memory.
        redone = of_leaves if is_on_host() else jax.checkpoint(of_leaves, prevent_cse=False)
        ranks = tuple(leaf.ndim - 1 for leaf in leaves)
        return map_blocks(redone, *leaves, ranks=ranks, footprint=footprint)

    def each(self, score: Callable[[Array, Array, Any], T]) -> T:
        """`[row]`: `score` of the fitted tables, of the observed ones, and of any rule."""
        _, levels, outcomes = self.fitted.shape

        def block(fitted: Array, x: Array, y: Array, rule: Array | None) -> T:
            taken = one_hot(x, levels, y.dtype)
            observed = taken[..., None] * split(y, outcomes)[:, None]
            return score(_smoothed(fitted.astype(y.dtype)), observed, rule)

        return self.in_blocks(block, (self.fitted, self.x, self.y, self.rule), 4 * outcomes)

    def read(self, values: Array) -> Array:
        """`[row]`: `values[x, y]` at what was observed."""
        below = xp.clip(xp.floor(self.y), 0, values.shape[1] - 2)
        low, high = (values[self.x, below.astype("int32") + step] for step in (0, 1))
        return low + (high - low) * (self.y - below)
