"""What `fit` returns, and how it is asked."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import jaxbounds as jb
from jaxbounds.support.catalogue import QUERIES
from jaxbounds.support.labels import listing, positions
from jaxbounds.workflow.data.dataset import UNOBSERVED

_CONDITIONAL = {entry.query for entry in QUERIES.values() if entry.conditional}


def _position(name: str, level: Any, labels: list[str]) -> Any:
    """The position of a label, or a position itself if it cannot be taken for a label."""

    def unless_ambiguous(number: Any) -> Any:
        if str(number) in labels and labels.index(str(number)) != number:
            raise ValueError(
                f"{name} is {number}, which could be a position or a label, as the fit's order is "
                f"{listing(labels)}; give a label as text, such as {str(number)!r}"
            )
        return number

    return positions(name, level, labels, unless_ambiguous)


@dataclass(frozen=True, eq=False)
class Fitted:
    """Each kept row's fitted table and observation, in the data's order. Ask it with `estimate`.

    Treatment 0 is the control and 1 the treated level, so a query's default levels are those that
    `analyze` compares. Of two outcomes, 1 is the event.

    Attributes:
        tables: `[row, x, y]`, P(x, y | covariates), from models that did not see the row. Strata
            have their own shares instead.
        x: `[row]`, the position of the observed treatment.
        y: `[row]`, that of the outcome. On a continuous outcome's grid it may be a fraction.
        values: `[y]`, each outcome's number if the outcome is continuous, a count or a rating;
            and else 1 for the event and 0 for the rest.
        weights: `[row]`, survey weights, with a mean of 1.
        clusters: `[row]`, whole numbers from 0, or `None`.
        index: `[row]`, each row's position in the data, as `iloc` takes it. A row that counts
            several observations is repeated.
        treatments: The treatment's labels, in the order of `x`. With `attrition`, the last is
            "(unobserved)", whose rows have a stand-in for `y`.
        outcomes: The outcome's labels in the order of `y`, or none if it is continuous.
        notes: What was dropped, merged or guessed, and the checks that the models failed.
    """

    tables: np.ndarray
    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    clusters: np.ndarray | None
    index: np.ndarray
    treatments: list[str]
    outcomes: list[str]
    notes: list[str]
    _rows_read: int = 0
    _lead: str = "ATE"  # the class of the query that a report would lead with

    def _events(self, name: str, level: Any) -> Any:
        """The positions of a query's event."""
        if not self.outcomes:
            raise ValueError(f"{name} needs an event, but the outcome is continuous; cut it in fit")
        if isinstance(level, int) and level == 1:
            # As a query has by default.
            if len(self.outcomes) == 2:
                return level
            raise ValueError(f"give {name} as a label, one of {listing(self.outcomes)}")
        return _position(name, level, self.outcomes)

    def _in_order(self, rule: Any) -> np.ndarray:
        """A frame of chances by label, as `[row, x]`. An arm that it lacks is never assigned."""
        order = _position("a column of the rule", list(map(str, rule.columns)), self.treatments)
        chances = np.zeros((len(rule), len(self.treatments)))
        chances[:, order] = rule
        return chances

    def _on_tables(self, query: Any) -> Any:
        """The query with positions for labels, and with the outcome's values."""
        given = dict(vars(query))
        kind = type(query).__name__
        arms = [label for label in self.treatments if label != UNOBSERVED.label]
        if arms != self.treatments and kind in _CONDITIONAL:
            raise ValueError(f"attrition bounds the effect for everybody, and cannot serve {kind}")
        # Of two arms, a query's default levels can only mean the two that the fit compares.
        levels = given.get("treated"), given.get("control")
        is_default = len(arms) == 2 and levels == (1, 0)
        of_arms = {"x", "arms"} if is_default else {"x", "arms", "treated", "control"}
        for name in given.keys() & of_arms:
            given[name] = _position(f"{kind}.{name}", given[name], self.treatments)
        if "y" in given:
            given["y"] = self._events(f"{kind}.y", given["y"])
        if given.get("values", ()) is None:
            given["values"] = self.values
        if hasattr(given.get("rule"), "columns"):
            given["rule"] = self._in_order(given["rule"])
        return dataclasses.replace(query, **given)

    def _weights_among(self, among: ArrayLike | None) -> np.ndarray:
        if among is None:
            return self.weights
        mask = np.asarray(among)
        if mask.dtype != bool or mask.shape not in ((self._rows_read,), self.index.shape):
            raise ValueError(
                f"among must be True or False for each of the data's {self._rows_read:,} rows, or "
                f"of the {len(self.index):,} kept, but is {mask.dtype} of shape {mask.shape}"
            )
        mask = mask[self.index] if len(mask) == self._rows_read else mask
        if not mask.any():
            raise ValueError("among holds none of the rows that were kept")
        return self.weights * mask

    def estimate(
        self, theta: ArrayLike, query: Any = None, *, among: ArrayLike | None = None, **options: Any
    ) -> "jb.Estimate":
        """`jb.estimate` on these rows, with the outcome's values, the weights and the clusters.

        Args:
            theta: `[...]`, the budget in bits.
            query: What to bound, by default the effect that a report would lead with. Give its
                levels by label, as in `jb.ATT("drug", "placebo")`. A rule has a column for each
                of `treatments`, in that order unless it is a frame whose columns are their labels.
            among: A mask of the data's rows, or of the kept ones, for a subgroup's effect.
            **options: `assumption`, `level`, `pilot` and `outcome_r2`, as in `jb.estimate`.

        Raises:
            ValueError: For an unknown label, or a number that could be a position or a label.
        """
        if query is None:
            query = getattr(jb, self._lead)(values=self.values)
        elif dataclasses.is_dataclass(query):
            query = self._on_tables(query)
        rows = self.tables, self.x, self.y
        weights = self._weights_among(among)
        return jb.estimate(*rows, theta, query, weights=weights, clusters=self.clusters, **options)

    def __repr__(self) -> str:
        rows, treatments, outcomes = self.tables.shape
        return f"Fitted({rows:,} rows, {treatments} treatments, {outcomes} outcomes)"
