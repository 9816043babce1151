"""Predictions for each row, from models that did not see it."""

from collections.abc import Iterator

import numpy as np

from jaxbounds.support import progress
from jaxbounds.workflow.models import groups
from jaxbounds.workflow.models.covariates import Features
from jaxbounds.workflow.models.learners import Learner, Lesson
from jaxbounds.workflow.models.sample import LEAST_TO_TRAIN, Sample

# No predicted chance is taken to be under this share of its class's overall one.
FLOOR = 0.002


def floored(chances: np.ndarray) -> np.ndarray:
    """The chances `[row, class]`, with no class ruled out."""
    chances = np.maximum(chances, FLOOR * np.maximum(chances.mean(0), 1 / len(chances)))
    return chances / chances.sum(1, keepdims=True)


def as_propensities(chances: np.ndarray, sample: Sample) -> np.ndarray:
    """A model's `chances[row, x]` with a floor, and balanced within any groups."""
    chances = floored(chances)
    return chances if sample.group is None else groups.shifted(sample, chances)


def _constant(lesson: Lesson, classes: int) -> np.ndarray:
    """`[arm x new row, class]`: the training rows' shares or mean, in each arm that is asked."""
    x = lesson.features.sample.x
    groups = [lesson.train & (x == arm) for arm in range(lesson.arms)] or [lesson.train]
    laws = []
    for group in groups:
        weight = lesson.weight * (group if group.any() else lesson.train)
        totals = (
            np.bincount(lesson.target, weight, classes) if classes else [weight @ lesson.target]
        )
        laws.append(np.divide(totals, weight.sum()))
    return np.repeat(laws, lesson.new.sum(), axis=0)


def _predict(learner: Learner, lesson: Lesson, classes: int) -> np.ndarray:
    """One model's predictions `[arm x new row, class]`, with one class for a mean."""
    constant = _constant(lesson, classes)
    if lesson.features.matrix.shape[1] == 0 or np.ptp(lesson.target[lesson.train]) == 0:
        return constant
    if not classes:
        means = learner.answers(lesson)
        return constant if means is None else means[:, None]

    # A class too rare to learn keeps its overall share. XGBoost wants the rest numbered from 0.
    common = np.bincount(lesson.target[lesson.train], minlength=classes) >= LEAST_TO_TRAIN
    if common.sum() < 2:
        return constant
    renumbered = (np.cumsum(common) - 1)[lesson.target]
    found = learner.answers(
        lesson._replace(target=renumbered, train=lesson.train & common[lesson.target])
    )
    if found is None:
        return constant
    if found.ndim == 1:
        # A regressor of a binary outcome.
        return np.stack([1 - found, found], 1).clip(0, 1)
    constant[:, common] = found * constant[:, common].sum(1, keepdims=True)
    return constant


def _by_fold(
    learner: Learner, lesson: Lesson, fold: np.ndarray, classes: int, what: str
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each fold's rows, and its model's predictions for those and for any `lesson.new`."""
    count = fold.max() + 1
    for k in range(count):
        held = fold == k
        train = lesson.train & ~held
        own = lesson._replace(train=train if train.any() else lesson.train, new=lesson.new | held)
        with progress.stage(f"Fitting {what}, fold {k + 1} of {count}"):
            found = _predict(learner, own, classes)
        if not np.isfinite(found).all():
            raise ValueError(f"the model {learner.name} predicted a value that is not finite")
        yield held, found


def propensities(
    learner: Learner,
    features: Features,
    weight: np.ndarray,
    fold: np.ndarray,
    levels: int,
    every_fold: bool = False,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The propensities `[row, x]`, and with `every_fold` each fold's model's for all rows."""
    x = features.sample.x
    lesson = Lesson(features, x, weight, weight > 0, np.full(len(x), every_fold))
    chances = np.empty((len(x), levels))
    by_fold = []
    for held, found in _by_fold(learner, lesson, fold, levels, "the treatment"):
        chances[held] = found[held] if every_fold else found
        if every_fold:
            by_fold.append(as_propensities(found, features.sample))
    return as_propensities(chances, features.sample), by_fold


def outcome_laws(
    learner: Learner,
    features: Features,
    y: np.ndarray,
    weight: np.ndarray,
    fold: np.ndarray,
    levels: int,
    outcomes: int,
) -> np.ndarray:
    """The outcome's law `[row, x, y]` in each arm, or with no `outcomes` its mean `[row, x, 1]`."""
    everybody = Lesson(features, y, weight, weight > 0, np.zeros(len(y), bool))
    laws = np.empty((levels, len(y), max(outcomes, 1)))
    if learner.pools:
        lesson = everybody._replace(arms=levels)
        for held, found in _by_fold(learner, lesson, fold, outcomes, "the outcome"):
            laws[:, held] = found.reshape(levels, held.sum(), -1)
    else:
        for arm in range(levels):
            own = everybody.train & (features.sample.x == arm)
            lesson = everybody._replace(train=own) if own.any() else everybody
            for held, found in _by_fold(learner, lesson, fold, outcomes, "the outcome"):
                laws[arm, held] = found
    return np.stack([floored(arm) if outcomes else arm for arm in laws], 1)
