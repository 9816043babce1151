"""Estimates from any number of fitted rows."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxbounds.arrays.backend import on_host
from jaxbounds.engine.numerics.arithmetic import LN2
from jaxbounds.engine.reductions import MOST_JOINT_OUTCOMES
from jaxbounds.host.chunks import Chunk, Radius, is_large
from jaxbounds.inference.errors import Design, Means, summarise
from jaxbounds.inference.percentiles import widest
from jaxbounds.inference.rows.sides import Sides
from jaxbounds.queries import ATE, Mean, Query, RiskRatio, objective_of

T = TypeVar("T")
KEPT_PASSES = 4  # over all the rows: both arms, at no budget and at the user's


class Assumed(NamedTuple):
    """What rows are scored under: each assumption at theta, or else a limit on the outcome."""

    theta: float
    outcome_r2: float | None = None
    # It serves only a curve or a search. So it is not kept, and a large sample scores only some
    # rows, for a wider interval.
    rough: bool = False
    following: tuple[float, ...] = ()  # the thetas that will be asked for next


NO_CONFOUNDING = Assumed(0.0)


def _key(query: Query) -> tuple[Any, ...]:
    leaves, tree = jax.tree.flatten(query)
    return tree, *(np.asarray(leaf).tobytes() for leaf in leaves)


def _recalled(kept: dict[Any, T], key: Any, make: Callable[[], T]) -> T:
    """`make()`, unless it is among the few that were used last."""
    kept[key] = kept.pop(key) if key in kept else make()
    if len(kept) > KEPT_PASSES:
        del kept[next(iter(kept))]
    return kept[key]


def _joined(parts: list[Sides]) -> Sides:
    return Sides(*(np.concatenate(each, -1) for each in zip(*parts, strict=True)))


class Rows:
    """The arrays that `estimate` takes. The rows are in random order."""

    def __init__(
        self, fitted: np.ndarray, x: np.ndarray, y: np.ndarray, weight: np.ndarray, clusters: Any
    ) -> None:
        self.is_grid = fitted.shape[-1] > MOST_JOINT_OUTCOMES
        self.is_large = is_large(len(fitted))
        self.x = x
        self.weight = weight / weight.sum()
        self.clusters = clusters
        self.chunks = Chunk.each_of(fitted, x, y, weight)
        # Those that a curve or a search goes through, again and again.
        self._searched = self.chunks[:1] if self.is_large else self.chunks
        self._passes: dict[Any, Sides] = {}
        self._ahead: dict[Any, Sides] = {}  # scored beside another theta, and not yet asked for
        self._radii: dict[Any, list[Radius]] = {}
        self._designs: dict[Any, Design] = {}
        self.has_failed = False  # a check withheld some scores, so an estimate is too wide

    def _within_radius(self, chunks: list[Chunk], query: Query, theta: float, r2: float) -> Sides:
        """The first chunks' scores under no assumption, and under a limit on the outcome's side."""
        kept = _recalled(
            self._radii, _key(query), lambda: [chunk.radius_of(query) for chunk in self._searched]
        )
        radii = itertools.chain(kept, (chunk.radius_of(query) for chunk in chunks[len(kept) :]))
        budgets = np.array([theta * LN2, r2])
        limited = np.concatenate([radius(*budgets) for radius in radii], -1)
        unconfounded = self._scores(query, NO_CONFOUNDING)
        plain, denominators = (part[..., : limited.shape[-1]] for part in unconfounded)
        return Sides(np.stack([plain[0], limited]), denominators)

    def _under_theta(self, chunks: list[Chunk], query: Query, asked: Assumed) -> Sides:
        """The first chunks' scores at a theta. Their pass takes any that follow, if it has room."""
        key = _key(query)
        if (key, asked.theta) not in self._ahead:
            thetas = (asked.theta, *asked.following)[: chunks[0].shape.budgets]
            by_chunk = [chunk.under_thetas(query, thetas) for chunk in chunks]
            for theta, *parts in zip(thetas, *by_chunk, strict=True):
                self._ahead[key, theta] = _joined(parts)
        return self._ahead.pop((key, asked.theta))

    def _scored(self, chunks: list[Chunk], query: Query, asked: Assumed) -> Sides:
        """The scores of the rows of the first chunks."""
        if asked.outcome_r2 is not None:
            return self._within_radius(chunks, query, asked.theta, asked.outcome_r2)
        return self._under_theta(chunks, query, asked)

    def _extended(self, first: np.ndarray, unconfounded: np.ndarray) -> np.ndarray:
        """Scores for all the rows, from the `first` chunk's and everybody's at no budget.

        The chunk estimates how far the budget moves the mean score. Its rows carry the error of
        that estimate, so the standard error stays honest.
        """
        if len(first) == 1:
            return unconfounded
        scores = unconfounded[[0] + [1] * (len(first) - 1)]
        rows = first.shape[-1]
        weight = self.weight[:rows]
        moves = first - scores[..., :rows]
        mean_move = np.average(moves, -1, weight, keepdims=True)
        scores += mean_move
        scores[..., :rows] += (moves - mean_move) / weight.sum()
        return scores

    def _scores(self, query: Query, asked: Assumed) -> Sides:
        """The scores that an estimate is made from."""
        if self.is_grid and isinstance(query, ATE) and asked.outcome_r2 is None:
            # On a grid an ATE is the difference of its arms' scores, so their program serves.
            treated = self._scores(Mean(query.treated, query.values), asked)
            control = self._scores(Mean(query.control, query.values), asked)
            return treated._replace(numerators=treated.numerators + control.numerators[:, ::-1])
        if asked.rough and self.is_large:
            first = self._scored(self._searched, query, asked)
            return Sides(*map(self._extended, first, self._scores(query, NO_CONFOUNDING)))
        if asked.rough or asked.outcome_r2 is not None:
            return self._scored(self.chunks, query, asked)
        key = _key(query), asked.theta
        return _recalled(self._passes, key, lambda: self._scored(self.chunks, query, asked))

    def _widest(self, query: Query) -> tuple[Any, Any]:
        """The least and the most that a query could be."""
        cells = self.chunks[0].sample.pilot.fitted
        return widest(objective_of(query, cells))

    def _design(self, arms: tuple[int, ...], level: float) -> Design:
        if (arms, level) not in self._designs:
            in_arms = np.array(arms)[:, None] == self.x[None]
            self._designs[arms, level] = Design.of(self.weight, in_arms, self.clusters, level)
        return self._designs[arms, level]

    @on_host()
    def ends(self, query: Query, arms: tuple[int, ...], asked: Assumed, level: float) -> np.ndarray:
        """`[assumption, end]`: the two bounds and then their limits, from no assumption on."""
        sides = self._scores(query, asked)
        design = self._design(arms, level)
        if not design.weight @ sides.denominators[0, 0] > 0:
            return np.full((len(sides.numerators), 4), np.nan)
        # One assumption at a time, so that the temporary arrays are a third as large.
        each = zip(*np.broadcast_arrays(*sides), strict=True)
        means = [Means.of(Sides(top[None], bottom[None]), design) for top, bottom in each]
        value, error = map(np.concatenate, zip(*means, strict=True))
        self.has_failed |= bool(np.isnan(value).any())
        summaries = (
            summarise(
                Means(value[:count], error[:count]), design.quantile, isinstance(query, RiskRatio)
            )
            for count in range(1, len(value) + 1)
        )
        ends = [[*summary.value, *summary.limit] for summary in summaries]
        return np.clip(ends, *self._widest(query))
