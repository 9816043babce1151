"""A sample's rows in chunks, and their scores. One program takes a chunk of any length."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxbounds.api import checks
from jaxbounds.engine.assumptions import named
from jaxbounds.engine.assumptions.base import Prepared
from jaxbounds.engine.numerics.batching import Work, filled
from jaxbounds.engine.reductions import MOST_JOINT_OUTCOMES
from jaxbounds.engine.rows.sample import FittedRows, Pilot
from jaxbounds.engine.rows.scores import Scores
from jaxbounds.engine.screening import screen_amounts
from jaxbounds.host import programs
from jaxbounds.inference.scoring import scores_of, scores_under
from jaxbounds.queries import PolicyGain, Query, objective_of
from jaxbounds.support.catalogue import OF_THETA, Amounts

FEW_ROWS = 2_048  # up to which a closed form runs in less time than optimising it would take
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

# From screened amounts to a chunk's scores under one further assumption.
Scorer = Callable[[Amounts], Scores]


def is_large(rows: int) -> bool:
    """Whether a sample is so large that its work outweighs compiling for it."""
    return rows >= LARGE_SAMPLE


def table_type(rows: int) -> type:
    """The type of a sample's fitted tables on a grid. Any outcome model is valid, even rounded."""
    return np.float32 if is_large(rows) else float


class ChunkShape(NamedTuple):
    """The standard shape to which a sample's chunks are padded."""

    rows: int
    pilot_rows: int
    outcomes: int
    budgets: int = 1  # in one pass over the rows

    @classmethod
    def of(cls, rows: int, outcomes: int) -> "ChunkShape":
        """The shape for a sample of this size."""
        chunk_rows = LARGE_CHUNK_ROWS if is_large(rows) else SMALL_CHUNK_ROWS
        if outcomes <= MOST_JOINT_OUTCOMES:
            return cls(chunk_rows, CATEGORY_PILOT_ROWS, outcomes)
        if is_large(rows):
            return cls(chunk_rows, GRID_PILOT_ROWS, outcomes)
        padded_outcomes = programs.standard_size(outcomes, OUTCOMES)
        return cls(chunk_rows, GRID_PILOT_ROWS, padded_outcomes, GRID_BUDGETS)


def _padded(array: Array | np.ndarray, shape: tuple[int, ...]) -> Any:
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


def _under_thetas(_: None, rows: FittedRows, thetas: Array, query: Query) -> dict[str, Scores]:
    """The scores `[theta, ...]`. `vmap` does only once what no budget enters."""

    def at(theta: Array) -> dict[str, Scores]:
        amounts, _ = screen_amounts(dict.fromkeys(OF_THETA, theta), rows.fitted.shape[1])
        return scores_of(rows, objective_of(query, rows.pilot.fitted), amounts)

    if len(thetas) == 1:
        return jax.tree.map(lambda part: part[None], at(thetas[0]))
    return jax.vmap(at)(thetas)


def _prepared(name: str, rows: FittedRows, query: Query) -> Prepared:
    objective = objective_of(query, rows.pilot.fitted)
    return named(name).prepared(rows.in_classes(objective), objective)


def _further(
    name: str, rows: FittedRows, query: Query, prepared: Prepared, amounts: Amounts
) -> Scores:
    return scores_under(name, rows, objective_of(query, rows.pilot.fitted), amounts, prepared)


class Chunk:
    """Some of a sample's rows, with the whole sample's pilot."""

    def __init__(self, sample: FittedRows, rows: slice, stride: int, shape: ChunkShape) -> None:
        self.sample = sample
        self.rows = rows  # their place in the whole sample
        self.stride = stride  # of the pilot's rows there
        self.shape = shape

    @classmethod
    def each_of(cls, fitted: Any, x: Any, y: Any, weight: Any) -> list["Chunk"]:
        """The chunks of a whole sample."""
        count, _, outcomes = fitted.shape
        shape = ChunkShape.of(count, outcomes)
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

    def _unpadded(self, scores: Scores) -> Scores:
        return jax.tree.map(lambda part: part[..., : len(self.sample.x)], scores)

    def under_thetas(self, query: Query, thetas: Sequence[float]) -> list[dict[str, Scores]]:
        """The scores under each assumption of theta's, at up to `shape.budgets` thetas."""
        rows, query = self._posed(self._standard, query)
        padded = filled(np.array(thetas, float), self.shape.budgets)
        found = programs.call(Work(_under_thetas), rows, padded, query, optimised=True)
        found = {name: self._unpadded(scores) for name, scores in found.items()}
        return [jax.tree.map(operator.itemgetter(place), found) for place in range(len(thetas))]

    def _compiled(self, name: str, *arguments: Any) -> Scores:
        return self._unpadded(programs.call(Work(_further, name), *arguments, optimised=True))

    def scorer(self, name: str, query: Query, amounts: Amounts) -> Scorer:
        """What gives a query's scores under a further assumption, at any amounts of these names."""
        if name == "none":
            return functools.partial(_further, name, *self._posed(self.sample, query), Prepared())
        assumption = named(name)
        # A later chunk may be short, but its sample is not.
        is_long = len(self.sample.x) > FEW_ROWS or self.rows.start > 0
        prepared = Prepared()
        if assumption.prepares:
            padded = self._posed(self._standard, query)
            prepared = programs.call(Work(_prepared, name), *padded, optimised=is_long)
        repays = is_long and assumption.repays_compiling(self.shape.outcomes)
        if repays or assumption.is_a_search(amounts):
            padded = self._posed(self._standard, query)
            return functools.partial(self._compiled, name, *padded, prepared)
        own = jax.tree.map(lambda part: part[: len(self.sample.x)].copy(), prepared.by_row)
        posed = self._posed(self.sample, query)
        return functools.partial(_further, name, *posed, prepared._replace(by_row=own))
