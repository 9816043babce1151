"""The scikit-learn models, and their predictions for rows that they did not see."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbounds import progress
from jaxbounds.analysis.models.people import LEAST_TO_TRAIN
from jaxbounds.extras import require


@dataclass(frozen=True)
class Learner:
    """An estimator that is cloned for each fit, and its name for the report."""

    estimator: Any
    name: str

    def _fitted(self, features: np.ndarray, target: np.ndarray, weight: np.ndarray) -> Any:
        from sklearn.base import clone
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.utils.validation import has_fit_parameter

        model = clone(self.estimator)
        weighted = np.ptp(weight) > 0 and has_fit_parameter(model, "sample_weight")
        # A poor fit shows in the report, as a loss beside a constant's.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return model.fit(features, target, **({"sample_weight": weight} if weighted else {}))

    def _predict(
        self,
        features: np.ndarray,
        target: np.ndarray,
        weight: np.ndarray,
        new: np.ndarray,
        classes: int,
    ) -> np.ndarray:
        if not classes:
            if not features.shape[1]:
                return np.average(target, weights=weight, keepdims=True)
            return self._fitted(features, target, weight).predict(new).reshape(-1, 1)
        common = np.bincount(target, minlength=classes) >= LEAST_TO_TRAIN
        shares = np.bincount(target, weight, classes) / weight.sum()
        if common.sum() < 2 or not features.shape[1]:
            return shares
        # A class too rare to learn keeps its overall share.
        rows = slice(None) if common[target].all() else common[target]
        model = self._fitted(features[rows], target[rows], weight[rows])
        out = np.tile(shares, (len(new), 1))
        if hasattr(model, "predict_proba"):
            out[:, common] = model.predict_proba(new) * shares[common].sum()
        else:
            out[:, 1] = np.clip(model.predict(new), 0, 1)
            out[:, 0] = 1 - out[:, 1]
        return out

    def cross_fit(
        self,
        features: np.ndarray,
        target: np.ndarray,
        weight: np.ndarray,
        fold: np.ndarray,
        classes: int,
        what: str,
        rivals: list[np.ndarray] | None = None,
    ) -> np.ndarray:
        """`[row, class]`, or with no classes `[row, 1]`. Rows of no weight teach it nothing.

        If `rivals` is given, each fold's predictions for all the rows are added to it.
        """
        out, count = np.empty((len(target), max(classes, 1))), fold.max() + 1
        for k in range(count):
            held = fold == k
            train = ~held & (weight > 0)
            train = train if train.any() else weight > 0
            with progress.stage(f"Fitting {what}, fold {k + 1} of {count}"):
                known = features[train], target[train], weight[train]
                if rivals is None:
                    out[held] = self._predict(*known, features[held], classes)
                else:
                    rivals.append(
                        np.broadcast_to(self._predict(*known, features, classes), out.shape)
                    )
                    out[held] = rivals[-1][held]
        if not np.isfinite(out).all():
            raise ValueError(f"the model {self.name} predicted a value that is not finite")
        return out


def _own(pair: Any, outcomes: int) -> tuple[Learner, Learner]:
    """The treatment's comes first, unless only the second gives probabilities."""
    first, second = pair if hasattr(pair[0], "predict_proba") else pair[::-1]
    if not hasattr(first, "predict_proba"):
        raise ValueError(
            "in model, the treatment's estimator must be a classifier with predict_proba"
        )
    if outcomes != 2 and hasattr(second, "predict_proba") != bool(outcomes):
        wanted = "a classifier with predict_proba" if outcomes else "a regressor"
        raise ValueError(f"in model, this outcome's estimator must be {wanted}")
    return Learner(first, type(first).__name__), Learner(second, type(second).__name__)


def learners(model: Any, outcomes: int, rows: int, seed: int) -> tuple[Learner, Learner]:
    """For the treatment, and for an outcome with so many levels, or 0 if it is continuous."""
    require("sklearn", "models", package="scikit-learn")
    if isinstance(model, tuple):
        return _own(model, outcomes)
    if model != "boosting":
        from sklearn.linear_model import LogisticRegression, Ridge

        logistic = Learner(LogisticRegression(max_iter=1000), "logistic regression")
        # The slight penalty only settles columns that repeat each other.
        return logistic, logistic if outcomes else Learner(Ridge(1e-6), "linear regression")
    from sklearn.calibration import CalibratedClassifierCV
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    # The defaults suit large samples, and overfit small ones.
    small = {"max_leaf_nodes": 6, "learning_rate": 0.05} if rows < 20_000 else {}
    settings = {"early_stopping": False, "l2_regularization": 1.0, "random_state": seed, **small}
    classifier = HistGradientBoostingClassifier(**settings)
    return (
        Learner(
            CalibratedClassifierCV(classifier, cv=LEAST_TO_TRAIN), "calibrated gradient boosting"
        ),
        Learner(
            classifier if outcomes else HistGradientBoostingRegressor(**settings),
            "gradient boosting",
        ),
    )
