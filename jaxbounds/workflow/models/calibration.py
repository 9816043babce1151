"""Whether a model's predictions come true, and the regression on them that makes them do so.

The method is under "Checks of a fit" in docs/internals/mathematics.md.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxbounds.workflow.data.strengths import bits
from jaxbounds.workflow.models import groups
from jaxbounds.workflow.models.cross_fitting import floored
from jaxbounds.workflow.models.fitting import Fit, Miscalibration
from jaxbounds.workflow.models.sample import Sample
from jaxbounds.workflow.options import Roles

MOST_ROWS = 200_000  # which settle a slope and its intercepts
# A saving is clear at so many standard errors. With equal weights, that is a chi-square of 25.
STANDARD_ERRORS = 2.5
# Of the target's entropy. A model that is wrong by less is left as it is.
LEAST_SHARE = 0.005
# A column of propensities has no outcome model to make up for it, so less counts.
LEAST_SHARE_IF_GIVEN = 0.0002

Rescaling = Callable[[np.ndarray], np.ndarray]


def _of_chances(
    chances: np.ndarray, target: np.ndarray, weight: np.ndarray, least_slope: float | None = 0
) -> Rescaling:
    """The logistic regression of the target on `log(chances[row, class])`, with one slope."""
    from scipy.optimize import minimize
    from scipy.special import log_softmax, softmax

    logs = np.log(chances[:MOST_ROWS])
    seen = np.eye(logs.shape[1])[target[:MOST_ROWS]]
    weight = weight[:MOST_ROWS, None]
    unchanged = np.append(np.zeros(logs.shape[1]), 1)

    def scores(logs: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return coefficients[:-1] + coefficients[-1] * logs

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        predicted = log_softmax(scores(logs, coefficients), axis=1)
        errors = weight * (np.exp(predicted) - seen)
        # A slight ridge keeps the intercept of a class that nobody has finite.
        pull = coefficients - unchanged
        value = pull @ pull / 2 - np.sum(weight * seen * predicted)
        return value, pull + np.append(errors.sum(0), np.sum(errors * logs))

    limits = [(None, None)] * logs.shape[1] + [(least_slope, None)]
    best = minimize(loss, unchanged, jac=True, method="L-BFGS-B", bounds=limits).x
    return lambda chances: floored(softmax(scores(np.log(chances), best), axis=1))


def _of_means(means: np.ndarray, target: np.ndarray, weight: np.ndarray) -> Rescaling:
    """The linear regression of the target on `means[row, 1]`."""
    centre, level = (np.average(part, weights=weight) for part in (means[:, 0], target))
    apart = means[:, 0] - centre
    spread = weight @ apart**2
    slope = max(weight @ (apart * (target - level)) / spread, 0) if spread else 0
    return lambda means: level + slope * (means - centre)


def treatment_rescaling(sample: Sample, propensity: np.ndarray, weight: np.ndarray) -> Rescaling:
    """What recalibrates `propensity[row, x]`."""
    rescaling = _of_chances(propensity, sample.x, weight)
    if sample.group is None:
        return rescaling
    return lambda chances: groups.shifted(sample, rescaling(chances))


def rescaled_outcome(fit: Fit, prediction: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """`prediction[row, x, y]`, recalibrated in each arm."""
    regression = _of_means if fit.grid else _of_chances
    arms = []
    for arm, predicted in enumerate(prediction.swapaxes(0, 1)):
        own = (fit.sample.x == arm) & (weight > 0)
        rescaling = regression(predicted[own], fit.outcome[own], weight[own]) if own.any() else None
        arms.append(rescaling(predicted) if rescaling else predicted)
    return np.stack(arms, 1)


class _Saving(NamedTuple):
    """What recalibrating one model saves."""

    nats: np.ndarray  # [row]
    coefficients: int  # that were estimated, in the model and in its recalibration
    least: float  # bits a row that matter

    def if_clear(self, sample: Sample) -> float:
        """The bits that it saves a row, or 0 if that is slight or could be chance."""
        weight = sample.weight
        rows = weight.sum() ** 2 / (weight @ weight)
        saved = np.average(self.nats, weights=weight)
        # Each coefficient's noise costs a sound model half a nat in all.
        beyond_noise = saved - self.coefficients / (2 * rows)
        # Where nobody has an event, the savings hardly vary, and their own error is too small.
        error = max(sample.error(self.nats, weight), math.sqrt(2 * max(saved, 0) / rows))
        is_clear = beyond_noise > STANDARD_ERRORS * error
        return saved / math.log(2) if is_clear and saved / math.log(2) > self.least else 0


def _coefficients(sample: Sample, roles: Roles) -> int:
    """How many a linear model of the covariates has, with the two that recalibrate it."""
    levels = sample.data.levels
    return 2 + sum(len(levels[name]) if name in levels else 1 for name in roles.adjust)


def _with_treatment_checked(fit: Fit, roles: Roles) -> Fit:
    sample = fit.sample
    given = fit.learners.treatment.given
    if given:
        # The column may be the other arm's, whose slope is negative.
        rescaling = _of_chances(fit.propensity, sample.x, sample.weight, least_slope=None)
    else:
        rescaling = treatment_rescaling(sample, fit.propensity, sample.weight)
    noisier = None if fit.noisier is None else rescaling(fit.noisier)
    rescaled = replace(fit, propensity=rescaling(fit.propensity), noisier=noisier)
    entropy = bits(np.bincount(sample.x, sample.weight))
    saved = _Saving(
        fit.row_losses[0] - rescaled.row_losses[0],
        2 if given else _coefficients(sample, roles) * (fit.propensity.shape[1] - 1),
        entropy * (LEAST_SHARE_IF_GIVEN if given else LEAST_SHARE),
    ).if_clear(sample)
    return replace(rescaled if saved and not given else fit, miscalibration=Miscalibration(saved))


def _with_outcome_checked(fit: Fit, roles: Roles) -> Fit:
    sample = fit.sample
    rescaled = replace(fit, prediction=rescaled_outcome(fit, fit.prediction, sample.weight))
    nats = fit.row_losses[1] - rescaled.row_losses[1]
    if fit.grid:
        # Squared errors, as a normal law's log-loss.
        nats = nats / (2 * fit.losses[1] or 1)
    _, arms, outcomes = fit.prediction.shape
    entropy = 1 if fit.grid else bits(np.bincount(fit.outcome, sample.weight))
    coefficients = _coefficients(sample, roles) * arms * max(outcomes - 1, 1)
    saved = _Saving(nats, coefficients, entropy * LEAST_SHARE).if_clear(sample)
    found = fit.miscalibration._replace(outcome=saved)
    return replace(rescaled, miscalibration=found) if saved else fit


def checked(fit: Fit, roles: Roles) -> Fit:
    """The fit, with each model that clearly fails recalibrated. A user's column is only marked."""
    if fit.fold is not None or fit.learners.treatment.given:
        fit = _with_treatment_checked(fit, roles)
    return fit if fit.fold is None else _with_outcome_checked(fit, roles)
