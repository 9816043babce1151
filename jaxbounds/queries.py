"""What is asked. Every query poses itself as an `Objective`, which is all that the rest sees."""

import abc
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeVar

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxbounds.arrays.backend import xp
from jaxbounds.support.catalogue import QUERIES, STUDIED

Level = ArrayLike | str
Event = Level | Sequence[int | str] | set[int] | set[str]
QueryClass = TypeVar("QueryClass", bound=type)
Values = ArrayLike | Sequence[float] | None
# A PN and a PS are both "causation".
Kind = Literal["linear", "probability", "mean", "ate", "att", "pns", "causation", "ratio", "policy"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """The expected cost of the potential outcomes of some treatment levels.

    Attributes:
        arms: `[k]`, the treatment levels whose outcomes the cost reads.
        cost: `[classes] * k`, after a leading axis of treatment levels if `by_level`.
        event: `[m]` booleans that sort the outcomes into classes 0 and 1. If `None`,
            each outcome is its own class.
        given: Condition on having taken the arm at this position.
        given_class: And on an observed outcome in this class.
        kind: The family that decides its route. The default takes the general program, which
            is right for any cost. Any other promises the very cost of that family's query.
        rule: `[stratum, x]`, the chance of being assigned each level. Every level is then an arm,
            `cost` is the outcome's values, and the objective is the gain over current practice.
    """

    arms: Array
    cost: Array
    event: Array | None = None
    given: int | None = field(default=None, metadata={"static": True})
    given_class: int | None = field(default=None, metadata={"static": True})
    kind: Kind = field(default="linear", metadata={"static": True})
    rule: Array | None = None

    @property
    def by_level(self) -> bool:
        """Whether the cost depends on the treatment actually taken."""
        return self.cost.ndim > len(self.arms)

    @property
    def additive(self) -> bool:
        """Whether the cost is known to be a sum of one term per arm."""
        return len(self.arms) == 1 or self.kind in ("ate", "att", "ratio")

    @property
    def ratio(self) -> bool:
        """Whether to divide by the expected cost with the two arms exchanged."""
        return self.kind == "ratio"

    @property
    def span(self) -> Array:
        """The range of the outcome's values, of which a difference has twice."""
        return xp.ptp(self.cost) / (2 if self.kind in ("ate", "att") else 1)

    @property
    def widest(self) -> tuple[Array, Array | float]:
        """The least and the most that it could be, whatever the table."""
        if self.rule is not None:
            return -self.span, self.span
        return self.cost.min(), xp.inf if self.ratio else self.cost.max()

    def risk_in(self, arm: Array) -> "Objective":
        """The probability of a ratio's event under one arm."""
        return Objective(arm[None], self.cost[:, 0], self.event, kind="probability")

    def merge(self, table: Array) -> Array:
        """Sum the outcomes of `table[..., y]` into classes."""
        if self.event is None:
            return table
        classes = [xp.sum(table, axis=-1, where=part) for part in (~self.event, self.event)]
        return xp.stack(classes, axis=-1)

    def condition(self, table: Array) -> Array:
        """The probability, in `table[..., w, x, y]`, of what the objective conditions on."""
        if self.given is None:
            return xp.ones((), table.dtype)
        row = self.merge(table[..., self.arms[self.given], :])
        return row.sum((-2, -1)) if self.given_class is None else row[..., self.given_class].sum(-1)


class Query(abc.ABC):
    """The base of all queries. Levels are positions from 0, or as text a pandas table's labels."""

    @abc.abstractmethod
    def _objective(self, outcomes: int, dtype: DTypeLike) -> Objective: ...


def _pytree(kind: QueryClass) -> QueryClass:
    """Register a query so that its tree differs from every other query's.

    With `register_dataclass`, classes that have the same fields get equal trees, and `jit` can
    then answer a PS with the program that it compiled for a PN.
    """
    names = [each.name for each in fields(kind)]

    def flatten(query: Any) -> tuple[list[tuple[Any, Any]], str]:
        return [(jax.tree_util.GetAttrKey(n), getattr(query, n)) for n in names], kind.__name__

    jax.tree_util.register_pytree_with_keys(kind, flatten, lambda _, leaves: kind(*leaves))
    return kind


def objective_of(query: Query, table: Array | np.ndarray) -> Objective:
    """Put `query` to tables with the outcomes and precision of `table[..., x, y]`."""
    return query._objective(table.shape[-1], table.dtype)


def _event(y: Event, outcomes: int, dtype: DTypeLike) -> tuple[Array, Array]:
    """The event's members, and its indicator on the two classes."""
    event = xp.any(
        xp.arange(outcomes, dtype="int32")[:, None] == xp.asarray(y, "int32").reshape(1, -1),
        axis=1,
    )
    # When the event holds every outcome, class 0 is empty and must offer no escape.
    return event, xp.stack([xp.all(event), xp.array(True)]).astype(dtype)


def _scores(values: Values, outcomes: int, dtype: DTypeLike) -> Array:
    return xp.arange(outcomes, dtype=dtype) if values is None else xp.asarray(values, dtype)


@_pytree
@dataclass(frozen=True)
class Probability(Query):
    """P(Y = y | do x). Several levels in `y` ask for the probability of any of them."""

    x: Level
    y: Event

    def _objective(self, outcomes: int, dtype: DTypeLike) -> Objective:
        event, hit = _event(self.y, outcomes, dtype)
        return Objective(xp.array([self.x]), hit, event, kind="probability")


@_pytree
@dataclass(frozen=True)
class Mean(Query):
    """E[Y | do x], where outcome i is worth `values[i]` (by default, i)."""

    x: Level
    values: Values = None

    def _objective(self, outcomes: int, dtype: DTypeLike) -> Objective:
        return Objective(xp.array([self.x]), _scores(self.values, outcomes, dtype), kind="mean")


@dataclass(frozen=True)
class _Difference(Query):
    treated: Level = 1
    control: Level = 0
    values: Values = None

    def _among(self, given: int | None, outcomes: int, dtype: DTypeLike) -> Objective:
        scores = _scores(self.values, outcomes, dtype)
        cost = scores[:, None] - scores[None, :]
        arms = xp.array([self.treated, self.control])
        return Objective(arms, cost, given=given, kind="ate" if given is None else "att")


@_pytree
@dataclass(frozen=True)
class ATE(_Difference):
    """The average treatment effect, E[Y_treated - Y_control], with `values` as in `Mean`."""

    def _objective(self, outcomes: int, dtype: DTypeLike) -> Objective:
        return self._among(None, outcomes, dtype)


@_pytree
@dataclass(frozen=True)
class ATT(_Difference):
    """The effect on the treated, E[Y_treated - Y_control | X = treated]."""

    def _objective(self, outcomes: int, dtype: DTypeLike) -> Objective:
        return self._among(0, outcomes, dtype)


@dataclass(frozen=True)
class _EventContrast(Query):
    treated: Level = 1
    control: Level = 0
    y: Event = 1

    def _caused(
        self, given: int | None, given_class: int | None, outcomes: int, dtype: DTypeLike
    ) -> Objective:
        event, hit = _event(self.y, outcomes, dtype)
        arms = xp.array([self.treated, self.control])
        kind: Kind = "pns" if given is None else "causation"
        return Objective(arms, xp.outer(hit, 1 - hit), event, given, given_class, kind)


@_pytree
@dataclass(frozen=True)
class PNS(_EventContrast):
    """The probability of necessity and sufficiency, P(Y_treated = y, Y_control != y)."""

    def _objective(self, outcomes: int, dtype: DTypeLike) -> Objective:
        return self._caused(None, None, outcomes, dtype)


@_pytree
@dataclass(frozen=True)
class PN(_EventContrast):
    """The probability of necessity, P(Y_control != y | X = treated, Y = y)."""

    def _objective(self, outcomes: int, dtype: DTypeLike) -> Objective:
        return self._caused(0, 1, outcomes, dtype)


@_pytree
@dataclass(frozen=True)
class PS(_EventContrast):
    """The probability of sufficiency, P(Y_treated = y | X = control, Y != y)."""

    def _objective(self, outcomes: int, dtype: DTypeLike) -> Objective:
        return self._caused(1, 0, outcomes, dtype)


@_pytree
@dataclass(frozen=True)
class RiskRatio(_EventContrast):
    """P(Y_treated = y) / P(Y_control = y). The upper bound may be infinite."""

    def _objective(self, outcomes: int, dtype: DTypeLike) -> Objective:
        event, hit = _event(self.y, outcomes, dtype)
        arms = xp.array([self.treated, self.control])
        return Objective(arms, xp.outer(hit, xp.ones_like(hit)), event, kind="ratio")


@_pytree
@dataclass(frozen=True)
class Linear(Query):
    """E[cost[Y_a, Y_b, ...]] for `arms=(a, b, ...)`.

    `cost` has one axis of m outcomes per arm. With one more axis in front, of n treatment
    levels, the query is E[cost[X, Y_a, Y_b, ...]].
    """

    arms: Level | Sequence[int | str]
    cost: ArrayLike | Sequence[object]

    def _objective(self, outcomes: int, dtype: DTypeLike) -> Objective:
        arms = xp.ravel(xp.asarray(self.arms))
        cost = xp.asarray(self.cost, dtype)
        return Objective(arms, cost, kind="mean" if cost.ndim == 1 else "linear")


@_pytree
@dataclass(frozen=True)
class PolicyGain(Query):
    """The rise in the mean outcome if a treatment rule replaced current practice.

    `rule[stratum, x]` is the chance of being assigned level x. A row sums to at most 1, and the
    rest choose as they do now. One row, `rule[x]`, serves every stratum. `values` is as in `Mean`.

    The bounds are differentiable in the rule. They are sharp under `"information"` when no
    stratum is assigned more than one level.
    """

    rule: ArrayLike | Sequence[object]
    values: Values = None

    def _objective(self, outcomes: int, dtype: DTypeLike) -> Objective:
        rule = xp.asarray(self.rule, dtype)
        levels = xp.arange(rule.shape[-1], dtype="int32")
        return Objective(levels, _scores(self.values, outcomes, dtype), kind="policy", rule=rule)


CONTRASTS: dict[str, Callable[..., Query]] = {
    name: globals()[entry.query]
    for name, entry in QUERIES.items()
    if entry.contrast and name in STUDIED
}
