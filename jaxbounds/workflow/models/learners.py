"""The scikit-learn models of the treatment and of the outcome, and how each is fitted once."""

import contextlib
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxbounds.support.extras import require
from jaxbounds.workflow.models import threads, user_estimators
from jaxbounds.workflow.models.covariates import Features

# Ridge penalties. The slighter only settles columns that repeat each other.
LINEAR_PENALTY = 1e-6
SPLINE_PENALTY = 0.1


class Lesson(NamedTuple):
    """What one fit learns from, and what it is then asked."""

    features: Features
    target: np.ndarray  # [row]: numbers, or classes counted from 0 with none left out
    weight: np.ndarray  # [row]
    train: np.ndarray  # [row] booleans
    new: np.ndarray  # [row] booleans
    arms: int = 0  # if the treatment is a feature, its levels; each is then asked in turn


@dataclass(frozen=True)
class Learner:
    """An estimator that is cloned for each fit, and its name for the report."""

    estimator: Any
    name: str
    kind: str  # as `--model` has it, or "own"
    scale: float = 1  # of thin categories
    pools: bool = False  # as the outcome's, it fits one model to all the arms
    given: bool = False  # the user's own propensities stand in for its predictions

    def penalising(self, penalty: float) -> "Learner":
        """A linear learner, with this penalty on thin categories in place of its own.

        Such a category's rows are too few to split, so the arms share a model.
        """
        scale = (getattr(self.estimator, "alpha", 1) / penalty) ** 0.5
        return replace(self, scale=scale, pools=True)

    def _fitted(self, table: Any, lesson: Lesson) -> Any:
        """The fitted model, or `None` if there are too few clusters to fit it."""
        import sklearn
        from sklearn.exceptions import ConvergenceWarning

        table = table[lesson.train]
        target = lesson.target[lesson.train]
        weight = lesson.weight[lesson.train] if np.ptp(lesson.weight[lesson.train]) > 0 else None
        cluster = lesson.features.sample.cluster
        cluster = None if cluster is None else cluster[lesson.train]
        with (
            # A poor fit shows in the report, as a loss beside a constant's.
            warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
            sklearn.config_context(enable_metadata_routing=False),
        ):
            if self.kind == "own":
                return user_estimators.fitted(self.estimator, table, target, weight, cluster)
            if self.kind == "boosting":
                return self.estimator.fit(table, target, weight, cluster)
            return sklearn.clone(self.estimator).fit(table, target, sample_weight=weight)

    def _answers_from(self, table: Any, lesson: Lesson) -> np.ndarray | None:
        asked = table[lesson.new]
        if lesson.arms:
            indicators = np.eye(lesson.arms)
            table = np.hstack([table, indicators[lesson.features.sample.x]])
            asked = np.vstack([np.hstack([asked, np.tile(i, (len(asked), 1))]) for i in indicators])
        model = self._fitted(table, lesson)
        if model is None:
            return None
        if not user_estimators.is_classifier(model):
            return np.ravel(model.predict(asked))
        if not hasattr(model, "predict_proba"):
            raise ValueError(
                f"in model, {self.name} gives no probabilities; wrap it in CalibratedClassifierCV"
            )
        return np.asarray(model.predict_proba(asked), float)

    def answers(self, lesson: Lesson) -> np.ndarray | None:
        """The new rows' `[row, class]` from a classifier, or their `[row]` from a regressor."""
        from sklearn import config_context

        features = lesson.features
        if self.kind != "own":
            with threads.suited_to(len(lesson.target)), config_context(transform_output="default"):
                table = features.curved if self.kind == "splines" else features.scaled(self.scale)
                return self._answers_from(table, lesson)
        # Only trying tells a model that indexes an array from one that asks for columns by name.
        # Each library refuses with an error of its own, and a real fault recurs with the frame.
        with contextlib.suppress(Exception):
            return self._answers_from(features.matrix, lesson)
        return self._answers_from(features.frame(user_estimators.words_in(self.estimator)), lesson)


class Learners(NamedTuple):
    """The learner of each of the two models."""

    treatment: Learner
    outcome: Learner


def _own(pair: Any, outcomes: int, seed: int) -> Learners:
    """The user's two estimators. The treatment's is the first, unless that is no classifier."""
    first, second = pair if user_estimators.is_classifier(pair[0]) else pair[::-1]
    if not user_estimators.is_classifier(first):
        raise ValueError(
            "in model, the treatment's estimator must be a classifier with predict_proba"
        )
    if outcomes != 2 and user_estimators.is_classifier(second) != bool(outcomes):
        wanted = "a classifier with predict_proba" if outcomes else "a regressor"
        raise ValueError(f"in model, this outcome's estimator must be {wanted}")
    return Learners(
        *(
            Learner(user_estimators.seeded(each, seed), type(each).__name__, "own")
            for each in (first, second)
        )
    )


def _boosters(outcomes: int, rows: int, seed: int) -> Learners:
    from jaxbounds.workflow.models import boosting

    treatment = boosting.for_treatment(rows, seed)
    outcome = boosting.for_outcome(outcomes > 0, rows, seed)
    return Learners(
        Learner(treatment, "calibrated gradient boosting", "boosting"),
        Learner(outcome, "gradient boosting", "boosting", pools=True),
    )


def _regressions(outcomes: int, splines: bool) -> Learners:
    from sklearn.linear_model import LogisticRegression, Ridge

    kind = "splines" if splines else "linear"
    basis = " on splines" if splines else ""
    logistic = Learner(LogisticRegression(max_iter=1000), f"logistic regression{basis}", kind)
    if outcomes:
        return Learners(logistic, logistic)
    ridge = Ridge(SPLINE_PENALTY if splines else LINEAR_PENALTY)
    return Learners(logistic, Learner(ridge, f"linear regression{basis}", kind))


def learners(model: Any, outcomes: int, rows: int, seed: int) -> Learners:
    """The learners for an outcome with so many levels, or with 0 for a continuous one."""
    require("sklearn", "models", package="scikit-learn")
    if isinstance(model, tuple):
        return _own(model, outcomes, seed)
    if model == "boosting":
        return _boosters(outcomes, rows, seed)
    return _regressions(outcomes, model == "splines")
