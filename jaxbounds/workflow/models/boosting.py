"""Gradient boosting that stops early, and that never splits a cluster between its parts."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from jaxbounds.workflow.data.counts import ranks
from jaxbounds.workflow.models.sample import LEAST_TO_TRAIN, dealt

# Small trees find steps and interactions of two or three covariates, with little noise.
LEAVES = 8
MOST_ROUNDS = 400
PATIENCE = 30  # rounds without a better validation loss; an interaction starts slowly
VALIDATION_PARTS = 8  # one of these decides when to stop
# Among many idle covariates, the median one's pull on the predictions is noise.
NOISE_MULTIPLE = 2
SCREENED_FEATURES = range(7, 300)  # fewer leave nothing to drop, and more would take long
ROWS_FOR_DEFAULTS = 20_000  # rows, from which scikit-learn's own defaults no longer overfit


def _splits(target: np.ndarray, cluster: np.ndarray | None, count: int, classes: bool) -> list[Any]:
    """Rows to train on and to hold out. With `classes`, both sides of a split have every class."""
    unit = np.arange(len(target)) if cluster is None else ranks(cluster)
    fold = dealt(target, unit, count)
    splits = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(count)]
    needed = len(np.unique(target)) if classes else 1
    return [
        split for split in splits if all(len(np.unique(target[rows])) >= needed for rows in split)
    ]


class _Booster(BaseEstimator):
    """A model whose `fit` takes clusters, and gives `None` if there are too few of them."""

    def __init__(self, model: Any) -> None:
        self.model = model


def _pulls(model: Any, table: np.ndarray) -> np.ndarray:
    """`[feature]`: how far the predictions move when that feature comes from another row."""
    predict = getattr(model, "predict_proba", model.predict)
    before = predict(table)
    pulls = []
    for feature in range(table.shape[1]):
        mixed = table.copy()
        mixed[:, feature] = np.roll(table[:, feature], 1)
        pulls.append(np.mean((predict(mixed) - before) ** 2))
    return np.array(pulls)


class StoppedEarly(_Booster):
    """A booster that stops when it no longer improves on rows that are held out.

    If it `screens`, it is fitted again without the idle features, among which it wastes splits.
    """

    def __init__(self, model: Any, screens: bool = False) -> None:
        super().__init__(model)
        self.screens = screens

    def fit(self, table: Any, target: np.ndarray, weight: Any, cluster: Any) -> Any:
        """The fitted booster."""
        classes = isinstance(self.model, HistGradientBoostingClassifier)
        splits = _splits(target, cluster, VALIDATION_PARTS, classes)
        splits = splits or _splits(target, cluster, 2, classes)
        if not splits:
            return None
        # The folds are dealt in order of the target, so the middle one is the most typical.
        train, held = splits[len(splits) // 2]
        model = clone(self.model)
        if not classes:
            # The least gain that counts is a squared error, which has the target's units.
            model.set_params(tol=model.tol * target.var())
        given = {"y_val": target[held]}
        if weight is not None:
            given |= {"sample_weight": weight[train], "sample_weight_val": weight[held]}

        def fitted_on(part: np.ndarray) -> Any:
            return clone(model).fit(part[train], target[train], X_val=part[held], **given)

        full = fitted_on(table)
        if not (self.screens and table.shape[1] in SCREENED_FEATURES):
            return full
        pulls = _pulls(full, table[held])
        active = pulls > NOISE_MULTIPLE * np.median(pulls)
        if not active.any():
            return full
        screened = fitted_on(table[:, active])
        if screened.validation_score_[-1] <= full.validation_score_[-1]:
            return full
        return make_pipeline(FunctionTransformer(lambda rows: rows[:, active]), screened)


class Calibrated(_Booster):
    """A booster whose probabilities are rescaled on rows that are held out."""

    def fit(self, table: Any, target: np.ndarray, weight: Any, cluster: Any) -> Any:
        """The fitted classifier."""
        splits = _splits(target, cluster, LEAST_TO_TRAIN, True) or _splits(target, cluster, 2, True)
        if not splits:
            return None
        return CalibratedClassifierCV(self.model, cv=splits).fit(table, target, weight)


def for_outcome(categorical: bool, rows: int, seed: int) -> StoppedEarly:
    """The outcome's booster."""
    kind = HistGradientBoostingClassifier if categorical else HistGradientBoostingRegressor
    size = {"max_leaf_nodes": LEAVES, "max_iter": MOST_ROUNDS} if rows < ROWS_FOR_DEFAULTS else {}
    stopping = {"early_stopping": True, "n_iter_no_change": PATIENCE}
    model = kind(l2_regularization=1.0, random_state=seed, **stopping, **size)
    return StoppedEarly(model, screens=rows < ROWS_FOR_DEFAULTS)


def for_residuals(seed: int) -> StoppedEarly:
    """A quick booster that has only to notice a pattern, and not to fit it well."""
    stopping = {"early_stopping": True, "n_iter_no_change": PATIENCE // 2, "max_iter": 60}
    size = {"max_leaf_nodes": LEAVES, "max_bins": 32}
    return StoppedEarly(HistGradientBoostingRegressor(random_state=seed, **stopping, **size))


def for_treatment(rows: int, seed: int) -> Calibrated:
    """The treatment's booster. It learns slowly, as noise in a propensity narrows the bounds."""
    size = {"max_leaf_nodes": 6, "learning_rate": 0.05} if rows < ROWS_FOR_DEFAULTS else {}
    settings = {"early_stopping": False, "l2_regularization": 1.0, "random_state": seed}
    return Calibrated(HistGradientBoostingClassifier(**settings, **size))
