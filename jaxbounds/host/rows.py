"""Estimates from any number of fitted rows."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxbounds.arrays.backend import on_host
from jaxbounds.engine.reductions import MOST_JOINT_OUTCOMES
from jaxbounds.engine.rows.scores import Scores
from jaxbounds.engine.screening import screen_amounts
from jaxbounds.host.chunks import Chunk, is_large
from jaxbounds.inference.errors import Design, Means, extended, summarise
from jaxbounds.inference.percentiles import widest
from jaxbounds.queries import ATE, Mean, Query, objective_of
from jaxbounds.support.catalogue import Amounts, with_implied

T = TypeVar("T")
# By assumption, and for `"none"`: the two bounds, and then their confidence limits.
Ends = dict[str, np.ndarray]
MOST_KEPT = 12  # both arms' scores at two budgets, their designs, and what further scores need


def _key(query: Query) -> tuple[Any, ...]:
    leaves, tree = jax.tree.flatten(query)
    return tree, *(np.asarray(leaf).tobytes() for leaf in leaves)


def _joined(by_chunk: Sequence[T]) -> T:
    return jax.tree.map(lambda *parts: np.concatenate(parts, -1), *by_chunk)


class Rows:
    """The arrays that `estimate` takes, in random order, and the confidence level.

    Scores at the `reported` thetas are kept. Any other serves only a curve or a search, for which
    a large sample scores only its first chunk, and gets a wider interval.
    """

    def __init__(
        self,
        fitted: np.ndarray,
        x: np.ndarray,
        y: np.ndarray,
        weight: np.ndarray,
        clusters: Any,
        level: float,
        reported: Collection[float],
    ) -> None:
        self.is_grid = fitted.shape[-1] > MOST_JOINT_OUTCOMES
        self.x = x
        self.weight: Any = weight / weight.sum()
        self.clusters = clusters
        self.level = level
        self.reported = {0, *reported}
        self.chunks = Chunk.each_of(fitted, x, y, weight)
        self._searched = self.chunks[:1] if is_large(len(fitted)) else self.chunks
        self._kept: dict[Any, Any] = {}
        self.has_failed = False  # a check withheld some scores, so an estimate is too wide

    def _recalled(self, key: Any, make: Callable[[], T]) -> T:
        """`make()`, unless it is among the few that were used last."""
        found = self._kept[key] = self._kept.pop(key) if key in self._kept else make()
        if len(self._kept) > MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return found

    def _chunks_at(self, theta: float) -> list[Chunk]:
        return self.chunks if theta in self.reported else self._searched

    def _for_everybody(self, query: Query, scores: dict[str, Scores]) -> dict[str, Scores]:
        """These scores, which may be of the first chunk alone, for all the rows."""
        if all(each.sides.shape[-1] == len(self.x) for each in scores.values()):
            return scores
        [unconfounded] = self._scores(query, [0.0])
        return {
            name: extended(
                each, unconfounded[name if name == "none" else "information"], self.weight
            )
            for name, each in scores.items()
        }

    def _passes(self, query: Query, thetas: list[float]) -> Iterator[dict[str, Scores]]:
        """The scores at each theta, from as few passes over the rows as have room for them."""
        room = self.chunks[0].shape.budgets
        for together in (thetas[first : first + room] for first in range(0, len(thetas), room)):
            chunks = max(map(self._chunks_at, together), key=len)
            by_chunk = [chunk.under_thetas(query, together) for chunk in chunks]
            for parts in zip(*by_chunk, strict=True):
                yield self._for_everybody(query, _joined(parts))

    def _scores(self, query: Query, thetas: Sequence[float]) -> Iterator[dict[str, Scores]]:
        """The scores at each theta in turn, by assumption."""
        if self.is_grid and isinstance(query, ATE):
            # On a grid an ATE is the difference of its arms' scores, so their program serves.
            arms = (Mean(arm, query.values) for arm in (query.treated, query.control))
            for treated, control in zip(*(self._scores(arm, thetas) for arm in arms), strict=True):
                yield {name: treated[name] - control[name] for name in treated}
            return
        key = _key(query)
        known = {theta: self._kept[key, theta] for theta in thetas if (key, theta) in self._kept}
        passes = self._passes(query, [theta for theta in thetas if theta not in known])
        for theta in thetas:
            scores = known.get(theta) or next(passes)
            yield self._recalled((key, theta), scores.copy) if theta in self.reported else scores

    def _ends(self, query: Query, arms: tuple[int, ...], scores: dict[str, Scores]) -> Ends:
        def design_of_arms() -> Design:
            in_arms: Any = np.array(arms)[:, None] == self.x[None]
            return Design.of(self.weight, in_arms, self.clusters, self.level)

        design = self._recalled(arms, design_of_arms)
        if not scores["none"].is_defined(design.weight):
            return {name: np.full(4, np.nan) for name in scores}
        means = {name: Means.of(each, design) for name, each in scores.items()}
        self.has_failed |= any(np.isnan(each.value).any() for each in means.values())
        possible = widest(objective_of(query, self.chunks[0].sample.pilot.fitted))

        def under(*names: str) -> np.ndarray:
            own = {name: means[name] for name in ("none", *names)}
            summary = summarise(own, design.quantile, scores["none"].is_ratio)
            return np.clip([*summary.value, *summary.limit], *possible)

        return {name: under() if name == "none" else under(*with_implied(name)) for name in scores}

    @on_host()
    def under_thetas(self, query: Query, arms: tuple[int, ...], thetas: list[float]) -> list[Ends]:
        """The ends at each theta, under each assumption that it can stand for."""
        return [self._ends(query, arms, scores) for scores in self._scores(query, thetas)]

    @on_host()
    def under_further(
        self, query: Query, arms: tuple[int, ...], name: str, amounts: Amounts
    ) -> np.ndarray:
        """The ends that one further assumption gives by itself."""
        kept = self._recalled(
            (_key(query), name), lambda: [chunk.scorer(name, query) for chunk in self._searched]
        )
        others = self._chunks_at(amounts["information"])[len(kept) :]
        levels = self.chunks[0].sample.fitted.shape[1]
        screened, _ = screen_amounts(jax.tree.map(np.float64, amounts), levels)
        by_chunk = [scorer(screened) for scorer in kept]
        by_chunk += [chunk.scorer(name, query)(screened) for chunk in others]
        [unconfounded] = self._scores(query, [0.0])
        scores = self._for_everybody(query, {name: _joined(by_chunk)})
        return self._ends(query, arms, scores | {"none": unconfounded["none"]})[name]
