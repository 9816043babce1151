"""Estimates from any number of fitted rows."""

import itertools
import operator
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxbounds.arrays.backend import on_host
from jaxbounds.engine.assumptions import named
from jaxbounds.engine.reductions import MOST_JOINT_OUTCOMES
from jaxbounds.engine.rows.scores import Scores
from jaxbounds.engine.screening import screen_amounts
from jaxbounds.host.chunks import Chunk, is_large
from jaxbounds.inference.errors import Design, Means, extended, summarise
from jaxbounds.inference.percentiles import widest
from jaxbounds.queries import ATE, Mean, Probability, Query, RiskRatio, objective_of
from jaxbounds.support.catalogue import (
    ASSUMPTIONS,
    FURTHER,
    Amounts,
    amounts_of,
    made,
    with_implied,
)

T = TypeVar("T")
# By assumption, and for `"none"`: the two bounds, and then their confidence limits.
Ends = dict[str, np.ndarray]
Combiner = Callable[[Scores, Scores], Scores]
MOST_KEPT = 20  # both arms' scores at two budgets, their designs, and what further scores need


def _key(query: Query) -> tuple[Any, ...]:
    leaves, tree = jax.tree.flatten(query)
    return tree, *(np.asarray(leaf).tobytes() for leaf in leaves)


def _joined(by_chunk: Sequence[T]) -> T:
    return jax.tree.map(lambda *parts: np.concatenate(parts, -1), *by_chunk)


class Rows:
    """The arrays that `estimate` takes, in random order, and the confidence level.

    Scores at the `reported` amounts are kept. Any other serves only a curve or a search, for which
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

    def _chunks_at(self, amount: float) -> list[Chunk]:
        return self.chunks if amount in self.reported else self._searched

    def _for_everybody(self, query: Query, scores: dict[str, Scores]) -> dict[str, Scores]:
        """These scores, which may be of the first chunk alone, for all the rows."""

        def whole(name: str, own: Scores) -> Scores:
            if own.sides.shape[-1] == len(self.x):
                return own
            plain = self._widest(query) if name == "none" else self._unconfounded(query)
            return extended(own, plain, self.weight)

        return {name: whole(name, own) for name, own in scores.items()}

    def _widest(self, query: Query) -> Scores:
        """Everybody's scores under no assumption."""
        key = _key(query), "widest"
        return self._recalled(key, lambda: self._further(query, "none", {}, self.chunks))

    def _unconfounded(self, query: Query) -> Scores:
        """Everybody's doubly robust scores. A query that gamma serves has them with no program."""
        if type(query).__name__ not in (ASSUMPTIONS["odds"].serves or ()):
            return next(self._scores(query, [0.0], {}))["information"]
        key = _key(query), "unconfounded"
        return self._recalled(key, lambda: self._further(query, "odds", {"odds": 1}, self.chunks))

    def _further(self, query: Query, name: str, amounts: Amounts, chunks: list[Chunk]) -> Scores:
        """The first chunks' scores under one further assumption, or under `"none"`."""
        if amounts:
            levels = self.chunks[0].sample.fitted.shape[1]
            amounts, _ = screen_amounts(jax.tree.map(np.float64, amounts), levels)
            if not named(name).adds_anything(amounts):
                return self._further(query, "none", {}, chunks)
        kept = self._recalled(
            (_key(query), name, *amounts),
            lambda: [chunk.scorer(name, query, amounts) for chunk in self._searched],
        )
        others = (chunk.scorer(name, query, amounts) for chunk in chunks[len(kept) :])
        return _joined([scorer(amounts) for scorer in itertools.chain(kept, others)])

    def _all_further(self, query: Query, name: str, amounts: Amounts) -> Scores:
        """Everybody's scores under one further assumption."""
        chunks = self._chunks_at(amounts["information" if "information" in amounts else name])
        return self._for_everybody(query, {name: self._further(query, name, amounts, chunks)})[name]

    def _passes(
        self, query: Query, thetas: list[float], joint: Amounts
    ) -> Iterator[dict[str, Scores]]:
        """The scores at each theta, from as few passes over the rows as have room for them."""
        room = self.chunks[0].shape.budgets
        for together in (thetas[first : first + room] for first in range(0, len(thetas), room)):
            chunks = max(map(self._chunks_at, together), key=len)
            by_chunk = [chunk.under_thetas(query, together) for chunk in chunks]
            for theta, *parts in zip(together, *by_chunk, strict=True):
                scores = _joined(parts)
                # With no budget there is nothing left to narrow.
                for name in joint if theta else ():
                    own = amounts_of(theta, **{name: joint[name]})
                    scores[name] = self._further(query, name, own, chunks)
                yield self._for_everybody(query, scores)

    def _by_arms(self, query: Query) -> tuple[Combiner, list[Query]] | None:
        """How a contrast's scores follow from its arms', if they do. One program then serves."""
        if isinstance(query, RiskRatio):
            risks = (Probability(arm, query.y) for arm in (query.treated, query.control))
            return operator.truediv, list(risks)
        if self.is_grid and isinstance(query, ATE):
            means = (Mean(arm, query.values) for arm in (query.treated, query.control))
            return operator.sub, list(means)
        return None

    def _scores(
        self, query: Query, thetas: Sequence[float], joint: Amounts
    ) -> Iterator[dict[str, Scores]]:
        """The scores at each theta in turn, by assumption."""
        if parts := self._by_arms(query):
            combine, arms = parts
            by_arm = (self._scores(arm, thetas, joint) for arm in arms)
            for treated, control in zip(*by_arm, strict=True):
                yield {name: combine(treated[name], control[name]) for name in treated}
            return
        key = _key(query), *joint.items()
        known = {theta: self._kept[key, theta] for theta in thetas if (key, theta) in self._kept}
        passes = self._passes(query, [theta for theta in thetas if theta not in known], joint)
        for theta in thetas:
            scores = known.get(theta) or next(passes)
            yield self._recalled((key, theta), scores.copy) if theta in self.reported else scores

    def _design(self, arms: tuple[int, ...]) -> Design:
        def design_of_arms() -> Design:
            in_arms: Any = np.array(arms)[:, None] == self.x[None]
            return Design.of(self.weight, in_arms, self.clusters, self.level)

        return self._recalled(arms, design_of_arms)

    def _ends(self, query: Query, arms: tuple[int, ...], scores: dict[str, Scores]) -> Ends:
        design = self._design(arms)
        if not scores["none"].is_defined(design.weight):
            return {name: np.full(4, np.nan) for name in scores}
        means = {name: Means.of(each, design) for name, each in scores.items()}
        self.has_failed |= any(np.isnan(each.value).any() for each in means.values())
        possible = widest(objective_of(query, self.chunks[0].sample.pilot.fitted))

        def under(*names: str) -> np.ndarray:
            own = {name: means[name] for name in ("none", *names)}
            summary = summarise(own, design.quantile, scores["none"].is_ratio)
            return np.clip([*summary.value, *summary.limit], *possible)

        further = scores.keys() & FURTHER
        return {"none": under()} | {
            name: under(*with_implied(name), *further) for name in made(scores)
        }

    @on_host()
    def under_thetas(
        self, query: Query, arms: tuple[int, ...], thetas: list[float], **joint: float
    ) -> list[Ends]:
        """The ends at each theta, under each assumption that it can stand for, and any `joint`."""
        return [self._ends(query, arms, scores) for scores in self._scores(query, thetas, joint)]

    @on_host()
    def under_further(
        self, query: Query, arms: tuple[int, ...], name: str, amounts: Amounts
    ) -> np.ndarray:
        """The ends that one further assumption gives by itself."""
        scores = {name: self._all_further(query, name, amounts), "none": self._widest(query)}
        return self._ends(query, arms, scores)[name]

    @on_host()
    def strongest_scores(self, query: Query, amounts: Amounts) -> Scores:
        """Everybody's scores under the last assumption that these amounts make."""
        if (name := made(amounts)[-1]) in FURTHER:
            return self._all_further(query, name, amounts)
        return next(self._scores(query, [amounts[name]], {}))[name]

    @on_host()
    def correlations(self, arms: tuple[int, ...], first: Scores, second: Scores) -> np.ndarray:
        """`[end, end]`: those of the errors in two estimates from these people."""
        return np.asarray(self._design(arms).correlations(first, second))
