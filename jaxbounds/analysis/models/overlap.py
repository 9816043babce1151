"""Signs that the fitted models should not be trusted."""

from collections.abc import Collection, Iterator

import numpy as np

from jaxbounds.analysis.contrast import Contrast
from jaxbounds.analysis.findings import Overlap
from jaxbounds.analysis.models.fitting import Fit
from jaxbounds.analysis.options import Roles

FEW_ROWS = 5
FEW_CLUSTERS = 30
RARE = 0.02  # of an arm's overall share


def _inverse(fit: Fit) -> np.ndarray:
    """Each row's weight over the chance of the arm that it took."""
    people = fit.people
    return people.weight / fit.propensity[np.arange(len(people.x)), people.x]


def describe(fit: Fit, roles: Roles) -> list[Overlap]:
    """Each arm's range of propensities, and Kish's effective size of its weighted rows."""
    found, inverse = [], _inverse(fit)
    for arm, label in enumerate(fit.people.data.labels(roles.treatment)):
        weight, chance = inverse[fit.people.x == arm], fit.propensity[:, arm]
        size = weight.sum() ** 2 / np.sum(weight**2) if len(weight) else 0
        found.append(
            Overlap(label, len(weight), float(size), chance.min().item(), chance.max().item())
        )
    return found


def _carried(fit: Fit, contrast: Contrast, queries: Collection[str]) -> Iterator[str]:
    x, own = fit.people.x, fit.prediction[np.arange(len(fit.outcome)), fit.people.x]
    residual = fit.outcome - own[:, 0]
    if fit.grid is None:
        residual = np.isin(fit.outcome, contrast.event) - own[:, contrast.event].sum(1)
    compared = np.isin(x, [contrast.treated, contrast.control])
    parts = {"ate": compared * _inverse(fit) * residual}
    parts["att"] = parts["ate"] * fit.propensity[:, contrast.treated]
    for name, part in parts.items():
        squares = np.sort(part**2)
        if (
            name in queries
            and len(x) > 10 * FEW_ROWS
            and squares[-FEW_ROWS:].sum() > squares.sum() / 2
        ):
            yield (
                f"A few rows carry the {name.upper()}{fit.people.where}: {FEW_ROWS} of them make "
                f"{squares[-FEW_ROWS:].sum() / squares.sum():.0%} of its variance, so its limits "
                "may be too narrow."
            )


def _worse_than_constant(fit: Fit, roles: Roles) -> Iterator[str]:
    x, y, weight = fit.people.x, fit.outcome, fit.people.weight
    rows, arms = np.arange(len(x)), np.bincount(x, weight)
    losses = {roles.treatment: (-np.log(fit.propensity[rows, x]), -np.log(arms[x] / arms.sum()))}
    if fit.grid is None:
        cells = np.zeros(fit.prediction.shape[1:])
        np.add.at(cells, (x, y), weight)
        losses[roles.outcome] = -np.log(fit.prediction[rows, x, y]), -np.log(cells[x, y] / arms[x])
    else:
        means = np.bincount(x, weight * y)[x] / arms[x]
        losses[roles.outcome] = (y - fit.prediction[rows, x, 0]) ** 2, (y - means) ** 2
    for name, (model, constant) in losses.items():
        if np.average(model - constant, weights=weight) > 1e-9 * constant.mean():
            yield (
                f"The model of {name!r} predicts worse than a constant{fit.people.where}: the "
                "covariates say little about it, or the model overfits."
            )


def warnings_of(
    fit: Fit, roles: Roles, contrast: Contrast, queries: Collection[str]
) -> Iterator[str]:
    """Poor overlap matters only to a query that hides the arm's outcome for those people."""
    people, labels = fit.people, fit.people.data.labels(roles.treatment)
    for arm in (contrast.treated, contrast.control) if fit.fold is not None else ():
        chance = fit.propensity[:, arm]
        limit = RARE * np.average(people.x == arm, weights=people.weight)
        if (share := np.average(chance < limit, weights=people.weight)) >= 0.01:
            spared = " The ATT is not affected (--query att)." if arm == contrast.treated else ""
            yield (
                f"Poor overlap{people.where}: {share:.0%} of people have under a "
                f"{limit:.2g} chance of "
                f"{labels[arm]!r}, so the ATE rests on extrapolating to them.{spared}"
            )
    yield from _carried(fit, contrast, queries)
    if fit.fold is not None:
        yield from _worse_than_constant(fit, roles)
    if people.cluster is not None and (count := people.cluster.max() + 1) < FEW_CLUSTERS:
        yield f"With only {count} clusters{people.where}, the limits may be too narrow."
