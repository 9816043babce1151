"""What `fit` returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Fitted:
    """Each kept row's fitted table and observation, as `estimate` takes them, in the data's order.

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
        treatments: The treatment's labels, in the order of `x`.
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

    def __repr__(self) -> str:
        rows, treatments, outcomes = self.tables.shape
        return f"Fitted({rows:,} rows, {treatments} treatments, {outcomes} outcomes)"
