"""A sample's rows in chunks, and their scores. One program takes a chunk of any length."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbounds.api import checks
from jaxbounds.arrays.backend import on_host
from jaxbounds.engine.numerics.batching import Work
from jaxbounds.engine.reductions import MOST_JOINT_OUTCOMES
from jaxbounds.engine.rows.sample import FittedRows, Pilot
from jaxbounds.engine.screening import Budgets, screen_budgets
from jaxbounds.host import programs
from jaxbounds.inference.rows import outcome_limit
from jaxbounds.inference.rows.outcome_limit import RowLinks
from jaxbounds.inference.rows.sides import Amounts, Sides, score
from jaxbounds.queries import Objective, PolicyGain, Query, objective_of

LARGE_SAMPLE = 100_000
OUTCOMES = (64, 256)  # the sizes to which a smaller sample's grid is padded
# A call takes at most so many rows, and finds its price once.
SMALL_CHUNK_ROWS = 16_384
LARGE_CHUNK_ROWS = 65_536
# A price's error enters the population's bounds only squared, so a pilot need not be large.
GRID_PILOT_ROWS = 1_024
CATEGORY_PILOT_ROWS = 4_096
# Half of a pass over a grid is the same at every budget, so a small sample takes several at once.
GRID_BUDGETS = 4
ALIGNMENT = 64  # bytes, at which XLA reads a NumPy array in place

# From a budget in nats and an `outcome_r2` under 1, to a chunk's scores `[side, row]`.
Radius = Callable[[Any, Any], Any]


def is_large(rows: int) -> bool:
    """Whether a sample is so large that its work outweighs compiling for it."""
    return rows >= LARGE_SAMPLE


def table_type(rows: int) -> type:
    """The type of a sample's fitted tables on a grid. Any outcome model is valid, even rounded."""
    return np.float32 if is_large(rows) else float


class Shape(NamedTuple):
    """The standard shape to which a sample's chunks are padded."""

    rows: int
    pilot_rows: int
    outcomes: int
    budgets: int = 1  # in one pass over the rows

    @classmethod
    def of(cls, rows: int, outcomes: int) -> "Shape":
        """The shape for a sample of this size."""
        chunk_rows = LARGE_CHUNK_ROWS if is_large(rows) else SMALL_CHUNK_ROWS
        if outcomes <= MOST_JOINT_OUTCOMES:
            return cls(chunk_rows, CATEGORY_PILOT_ROWS, outcomes)
        if is_large(rows):
            return cls(chunk_rows, GRID_PILOT_ROWS, outcomes)
        padded_outcomes = programs.standard_size(outcomes, OUTCOMES)
        return cls(chunk_rows, GRID_PILOT_ROWS, padded_outcomes, GRID_BUDGETS)


def _padded(array: Any, shape: tuple[int, ...]) -> Any:
    """`array` in the corner of zeros of this shape."""
    if array.shape == shape:
        return array
    size = math.prod(shape)
    spare = np.zeros(size + ALIGNMENT, array.dtype)
    bytes_to_alignment = -spare.ctypes.data % ALIGNMENT
    start = bytes_to_alignment // array.itemsize
    padded = spare[start : start + size].reshape(shape)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def _scores(_: None, sample: FittedRows, budgets: list[Amounts], query: Query) -> list[Sides]:
    """The scores at each budget. `vmap` does only once what no budget enters."""
    scores_at = functools.partial(score, sample, objective_of(query, sample.pilot.fitted))
    if len(budgets) == 1:
        return [scores_at(budgets[0])]
    stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *budgets)
    return list(map(Sides, *jax.vmap(scores_at)(stacked)))


@functools.lru_cache(64)
@on_host()
def _amounts(theta: float, treatments: int) -> Amounts:
    budgets, _ = screen_budgets(Budgets(np.float64(theta)), treatments)
    return Amounts.of(budgets, "entropy")


def _linked(sample: FittedRows, query: Query) -> tuple[FittedRows, RowLinks, Objective]:
    """All that a radius's scores take, but for the budgets."""
    objective = objective_of(query, sample.pilot.fitted)
    sample = sample.in_classes(objective)
    return sample, RowLinks.of(sample, objective), objective


def _radius_scores(_: None, sample: FittedRows, nats: Any, r2: Any, query: Query) -> Any:
    return outcome_limit.scores(*_linked(sample, query), nats, r2)


def _compiled_radius(sample: FittedRows, query: Query, nats: Any, r2: Any) -> np.ndarray:
    found = programs.call(Work(_radius_scores), sample, nats, r2, query, optimised=True)
    return found[:, : sample.length]


@on_host()
def _radius_on_host(linked: tuple[FittedRows, RowLinks, Objective], nats: Any, r2: Any) -> Any:
    return outcome_limit.scores(*linked, nats, r2)


class Chunk:
    """Some of a sample's rows, with the whole sample's pilot."""

    def __init__(self, sample: FittedRows, rows: slice, stride: int, shape: Shape) -> None:
        self.sample = sample
        self.rows = rows  # their place in the whole sample
        self.stride = stride  # of the pilot's rows there
        self.shape = shape

    @classmethod
    def each_of(cls, fitted: Any, x: Any, y: Any, weight: Any) -> list["Chunk"]:
        """The chunks of a whole sample."""
        count, _, outcomes = fitted.shape
        shape = Shape.of(count, outcomes)
        stride = -(-count // shape.pilot_rows)
        pilot = Pilot(fitted[::stride].astype(float), weight[::stride])

        def chunk(rows: slice) -> Chunk:
            own_weight = weight[rows] / weight[rows].sum()
            columns = x[rows].astype("int32"), y[rows].astype(float), own_weight
            return cls(FittedRows(fitted[rows], *columns, pilot), rows, stride, shape)

        return [chunk(slice(first, first + shape.rows)) for first in range(0, count, shape.rows)]

    @functools.cached_property
    def _standard(self) -> FittedRows:
        """The sample, padded to the standard shape."""
        fitted, x, y, weight, pilot, *_ = self.sample
        rows, pilot_rows, outcomes, _ = self.shape
        cells = fitted.shape[1], outcomes
        length: Any = np.int32(len(x))
        return FittedRows(
            fitted=_padded(fitted, (rows, *cells)),
            x=_padded(x, (rows,)),
            y=_padded(y, (rows,)),
            weight=_padded(weight, (rows,)),
            pilot=Pilot(
                _padded(pilot.fitted, (pilot_rows, *cells)), _padded(pilot.weight, (pilot_rows,))
            ),
            length=length,
        )

    def _posed(self, sample: FittedRows, query: Any) -> tuple[FittedRows, Query]:
        """The sample and a checked query of its shape. A rule moves from the query to the rows."""
        rows, levels, outcomes = sample.fitted.shape
        if getattr(query, "values", None) is not None:
            spare = outcomes - len(query.values)
            query = replace(query, values=np.pad(query.values, (0, spare), "edge"))
        if isinstance(query, PolicyGain):
            rule = np.asarray(query.rule, float)
            of_pilot = _padded(rule[:: self.stride], (len(sample.pilot.weight), levels))
            sample = sample._replace(
                rule=_padded(rule[self.rows], (rows, levels)),
                pilot=sample.pilot._replace(rule=of_pilot),
            )
            query = replace(query, rule=np.zeros(levels))
        return sample, checks.query(query, sample.pilot.fitted)

    def under_thetas(self, query: Query, thetas: Sequence[float]) -> list[Sides]:
        """The rows' scores under each assumption, at up to `shape.budgets` thetas."""
        sample, query = self._posed(self._standard, query)
        budgets = [_amounts(float(theta), sample.fitted.shape[1]) for theta in thetas]
        budgets += budgets[-1:] * (self.shape.budgets - len(thetas))
        found = programs.call(Work(_scores), sample, budgets, query, optimised=True)
        return jax.tree.map(lambda part: part[..., : sample.length], found[: len(thetas)])

    def radius_of(self, query: Query) -> Radius:
        """What gives a query's scores under any limit on the outcome's side.

        An event's radius takes a root in every row, which repays a program. No other's does.
        """
        if self.shape.outcomes == 2:
            return functools.partial(_compiled_radius, *self._posed(self._standard, query))
        with on_host():
            linked = _linked(*self._posed(self.sample, query))
        return functools.partial(_radius_on_host, linked)
