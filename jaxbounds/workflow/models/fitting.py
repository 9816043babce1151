"""Each row's fitted table of treatment and outcome, from models that did not see the row."""

import enum
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.strata import strata_of
from jaxbounds.workflow.models import covariates
from jaxbounds.workflow.models.cross_fitting import floored, outcome_laws, propensities
from jaxbounds.workflow.models.learners import Learner, Learners, learners
from jaxbounds.workflow.models.outcome_grid import SIZES, OutcomeGrid
from jaxbounds.workflow.models.sample import Sample
from jaxbounds.workflow.options import Options

MAX_CELLS = 200_000_000  # rows x treatments x outcomes
# Past this, the treatment model's noise is small, and allowing for it would double the time.
MOST_NOISY_ROWS = 50_000
# Residuals from the mean of n rows miss 1 / n of their variance, which matters past 5%.
SMALL_CELL = 20


class Doubt(enum.Enum):
    """Why the linear models were not taken on trust."""

    FAILED = "failed a check"
    CURVED = "miss a pattern in the data"


class Comparison(NamedTuple):
    """What came of a doubt about the linear models."""

    doubt: Doubt
    rival: str | None = None  # the models that lost, unless the user chose and none were tried
    rival_estimate: float = math.nan  # of the leading contrast, as `Fit.doubly_robust` gives it
    estimate: float = math.nan
    error: float = math.nan
    is_close: bool = False  # the rival was not clearly worse


class Miscalibration(NamedTuple):
    """The bits a row that recalibrating each model saves, or 0 where it passed its check."""

    treatment: float = 0
    outcome: float = 0


CALIBRATED = Miscalibration()


class View(enum.Enum):
    """How a covariate's rows are grouped."""

    BANDS = enum.auto()  # by the tenths of a number
    VALUES = enum.auto()
    INSIDE_CLUSTERS = enum.auto()  # by values that one cluster each has to itself


class Leftover(NamedTuple):
    """What one covariate tells about the treatment, beyond its model."""

    column: str
    view: View
    bits: float
    is_harmful: bool  # it is large, or it would move the estimate


@dataclass(frozen=True)
class Fit:
    """One subgroup's models."""

    sample: Sample
    propensity: np.ndarray  # [row, x]
    prediction: np.ndarray  # [row, x, y], or for a continuous outcome its mean as [row, x, 1]
    outcome: np.ndarray  # [row]: its level, or its value
    fold: np.ndarray | None  # none for strata, which are not cross-fitted
    learners: Learners
    grid: OutcomeGrid | None
    noisier: np.ndarray | None  # the propensities, with their estimation noise added once more
    comparison: Comparison | None = None  # if linear models were in doubt
    miscalibration: Miscalibration = CALIBRATED
    leftover: Leftover | None = None  # the strongest that is clear
    is_searched: bool = False  # for a leftover, with these very models
    is_pooled: bool = False  # small strata took their outcome's law from everybody

    @property
    def positions(self) -> np.ndarray:
        """`[row]`: each outcome's position in its table, which on a grid may be a fraction."""
        return self.grid.positions(self.outcome) if self.grid else self.outcome

    @property
    def row_losses(self) -> np.ndarray:
        """`[model, row]`: log-losses, but for a continuous outcome its squared errors."""
        x = self.sample.x
        y = self.outcome
        rows = np.arange(len(self.outcome))
        if self.grid:
            outcome = (y - self.prediction[rows, x, 0]) ** 2
        else:
            outcome = -np.log(self.prediction[rows, x, y])
        return np.stack([-np.log(self.propensity[rows, x]), outcome])

    @property
    def losses(self) -> np.ndarray:
        """The mean loss of the treatment's model, and of the outcome's."""
        return np.average(self.row_losses, 1, self.sample.weight)

    def beats(self, other: "Fit", standard_errors: float = 0) -> list[bool]:
        """Whether its treatment's model, and its outcome's, are better by so many errors."""
        weight = self.sample.weight
        return [
            np.average(gain, weights=weight) > standard_errors * self.sample.error(gain, weight)
            for gain in other.row_losses - self.row_losses
        ]

    def or_better(self, other: "Fit", standard_errors: float = 0) -> "Fit":
        """This fit, but with each of the other's models that beats its own by so many errors."""
        treatment, outcome = (
            other if wins else self for wins in other.beats(self, standard_errors)
        )
        return replace(
            outcome,
            propensity=treatment.propensity,
            noisier=treatment.noisier,
            learners=Learners(treatment.learners.treatment, outcome.learners.outcome),
            is_searched=False,
        )

    def worths(self, contrast: ReportQuery) -> tuple[np.ndarray, np.ndarray]:
        """The outcome as a contrast counts it: observed `[row]`, and expected `[row, x]`."""
        if self.grid:
            return self.outcome, self.prediction[..., 0]
        worth = contrast.worth(self.prediction.shape[-1])
        return worth[self.outcome], self.prediction @ worth

    def residuals(self, contrast: ReportQuery) -> np.ndarray:
        """`[row]`: the observed outcome, less what is expected in the row's own arm."""
        observed, expected = self.worths(contrast)
        return observed - expected[np.arange(len(observed)), self.sample.x]

    @property
    def inverse_weights(self) -> np.ndarray:
        """`[row]`: each row's weight over the chance of the arm that it took."""
        x = self.sample.x
        return self.sample.weight / self.propensity[np.arange(len(x)), x]

    def doubly_robust(self, contrast: ReportQuery) -> tuple[float, float]:
        """The difference of the arms' means with no hidden confounding, and its standard error."""
        observed, expected = self.worths(contrast)
        treated, control = (
            expected[:, arm]
            + (self.sample.x == arm) * (observed - expected[:, arm]) / self.propensity[:, arm]
            for arm in contrast.arms
        )
        scores = treated - control
        weight = self.sample.weight
        return float(np.average(scores, weights=weight)), self.sample.error(scores, weight)

    def tables(self, on_grid: type = float) -> np.ndarray:
        """Each row's fitted P(x, y given its covariates), as `[row, x, y]`.

        `on_grid` is their type if the outcome is continuous, which makes them large.
        """
        if self.grid is None:
            return self.propensity[..., None] * self.prediction
        x = self.sample.x
        y = self.outcome
        weight = self.sample.weight
        out: np.ndarray = np.zeros((*self.propensity.shape, len(self.grid.points)), on_grid)
        seen = np.array([y.min(), y.max()])
        fold = np.zeros_like(x) if self.fold is None else self.fold
        for arm in np.unique(x):
            mean = self.prediction[:, arm, 0]
            for k in np.unique(fold):
                held = fold == k
                pool = (x == arm) & ~held
                # Strata have no other fold, and nor has an arm of next to nobody.
                pool = pool if pool.any() else x == arm
                out[held, arm] = self.grid.laws(mean[held], (y - mean)[pool], weight[pool], seen)
        out *= self.propensity[..., None]
        return out


def _noisier(propensity: np.ndarray, rivals: list[np.ndarray]) -> np.ndarray:
    """Move each row as one fold's model differs from the rest.

    By the jackknife, its own noise is root K times that. For an unstable model this errs wide.
    """
    logs = np.log(rivals)
    rows = np.arange(len(propensity))
    apart = (logs - logs.mean(0))[rows % len(rivals), rows]
    moved = propensity * np.exp(apart * len(rivals) ** 0.5)
    return floored(moved / moved.sum(1, keepdims=True))


def _given_propensity(sample: Sample, name: str, levels: int, treated: int) -> np.ndarray:
    chance = sample.column(name)
    if levels != 2:
        raise ValueError(f"--propensity {name} needs two treatment levels, but there are {levels}")
    if (bad := (chance <= 0) | (chance >= 1)).any():
        raise ValueError(
            f"column {name!r} has the propensity {chance[bad][0]:g}, but each must be strictly "
            "between 0 and 1; correct it, or drop those rows with --missing"
        )
    return np.where(np.arange(2) == treated, chance[:, None], 1 - chance[:, None])


def _outcomes(sample: Sample, options: Options) -> int:
    """The outcome's number of levels, or 0 if it is continuous."""
    return len(sample.data.levels.get(options.roles.outcome, ()))


def _overfitted_cells(sample: Sample, stratum: np.ndarray, propensity: np.ndarray) -> np.ndarray:
    """`[stratum, x]`: the small cells, if their own means would hide much of an arm's variance."""
    x = sample.x
    rows, variance = np.zeros((2, stratum.max() + 1, propensity.shape[1]))
    np.add.at(rows, (stratum, x), 1)
    np.add.at(variance, (stratum, x), (sample.weight / propensity[np.arange(len(x)), x]) ** 2)
    hidden = np.sum(variance / np.maximum(rows, 1), 0)
    has_others = np.count_nonzero(rows, 0) > 1
    return (rows < SMALL_CELL) & (hidden > variance.sum(0) / SMALL_CELL) & has_others


def _by_strata(sample: Sample, options: Options, given: np.ndarray | None) -> Fit:
    """The fit in which each row has its stratum's own shares or means."""
    roles = options.roles
    y = sample.column(roles.outcome)
    outcomes = _outcomes(sample, options)
    stratum = strata_of(sample.data, sample.rows, roles.adjust)
    mass = np.zeros((stratum.max() + 1, len(sample.data.levels[roles.treatment])))
    np.add.at(mass, (stratum, sample.x), sample.weight)
    sums = np.zeros((*mass.shape, max(outcomes, 1)))
    if outcomes:
        np.add.at(sums, (stratum, sample.x, y), sample.weight)
    else:
        np.add.at(sums[..., 0], (stratum, sample.x), sample.weight * y)

    propensity = (mass / mass.sum(1, keepdims=True))[stratum] if given is None else given
    overfitted = _overfitted_cells(sample, stratum, propensity)
    own = sums / np.where(mass > 0, mass, 1)[..., None]
    overall = sums.sum(0) / np.where(mass.any(0), mass.sum(0), 1)[:, None]
    # A user's propensities also ask for an arm's law in a stratum that lacks it.
    borrows = overfitted | ((mass == 0) & (given is not None))
    laws = np.where(borrows[..., None], overall, own)
    shares = Learner(None, "observed shares", "strata")
    outcome = shares if outcomes else Learner(None, "observed means", "strata")
    found = Fit(sample, propensity, laws[stratum], y, None, Learners(shares, outcome), None, None)
    return replace(found, is_pooled=bool(overfitted.any()))


def _by_models(
    sample: Sample, options: Options, given: np.ndarray | None, penalty: float | None
) -> Fit:
    """The cross-fitted models."""
    roles = options.roles
    covariates.refuse_unusable(sample, roles)
    y = sample.column(roles.outcome)
    levels = len(sample.data.levels[roles.treatment])
    outcomes = _outcomes(sample, options)
    chosen = learners(options.fitting.model, outcomes, len(y), options.uncertainty.seed)
    if penalty is not None:
        chosen = Learners(*(learner.penalising(penalty) for learner in chosen))
    fold = sample.folds(options)
    features = covariates.Features(sample, roles.adjust)

    propensity, noisier = given, None
    if propensity is None:
        is_noisy = len(y) < MOST_NOISY_ROWS
        propensity, by_fold = propensities(
            chosen.treatment, features, sample.weight, fold, levels, is_noisy
        )
        noisier = _noisier(propensity, by_fold) if is_noisy else None
    laws = outcome_laws(chosen.outcome, features, y, sample.weight, fold, levels, outcomes)
    return Fit(sample, propensity, laws, y, fold, chosen, None, noisier)


def fit(
    sample: Sample,
    options: Options,
    treated: int,
    ends: tuple[float, float] | None,
    penalty: float | None = None,
) -> Fit:
    """The models that the options name, fitted to one sample.

    `ends` is the range of a continuous outcome, and `penalty` that of thin categories.
    """
    roles = options.roles
    y = sample.column(roles.outcome)
    levels = len(sample.data.levels[roles.treatment])
    if (size := len(y) * levels * (_outcomes(sample, options) or SIZES[0])) > MAX_CELLS:
        raise ValueError(
            f"rows x treatments x outcomes is {size:,}, over the limit of {MAX_CELLS:,} for "
            "models; use fewer rows or levels"
        )
    if ends and np.ptp(y) == 0:
        raise ValueError(
            f"column {roles.outcome!r} is {y[0]:g} for everybody{sample.where}; it must vary"
        )

    given = None
    if roles.propensity:
        given = _given_propensity(sample, roles.propensity, levels, treated)
    if options.uses_strata:
        found = _by_strata(sample, options, given)
    else:
        found = _by_models(sample, options, given, penalty)
    if given is not None:
        name = f"the column {roles.propensity!r}"
        column = replace(found.learners.treatment, name=name, given=True)
        found = replace(found, learners=found.learners._replace(treatment=column))
    return on_one_grid([found], ends)[0]


def on_one_grid(fits: list[Fit], ends: tuple[float, float] | None) -> list[Fit]:
    """The fits, with one grid for a continuous outcome that has these `ends`."""
    if ends is None:
        return fits
    y = np.concatenate([each.outcome for each in fits])
    means = [each.prediction[np.arange(len(each.outcome)), each.sample.x, 0] for each in fits]
    noise = np.mean((y - np.concatenate(means)) ** 2)
    grid = OutcomeGrid.of(y, ends, noise, MAX_CELLS // (len(y) * fits[0].propensity.shape[1]))
    return [replace(each, grid=grid) for each in fits]
