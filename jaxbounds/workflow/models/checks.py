"""Signs that the fitted models should not be trusted."""

import numpy as np

from jaxbounds.workflow.data.queries import Posed
from jaxbounds.workflow.findings import Overlap
from jaxbounds.workflow.models.fitting import Fit
from jaxbounds.workflow.models.sample import People
from jaxbounds.workflow.options import Roles

FEW_ROWS = 5
FEW_CLUSTERS, FEW_IN_AN_ARM = 30, 5
UNMATCHED = 0.01  # of people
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


def carried(fit: Fit, posed: Posed) -> float:
    """The share of a contrast's variance that its heaviest few rows make."""
    x = fit.people.x
    observed, expected = fit.worths(posed)
    part = np.isin(x, posed.arms) * _inverse(fit) * (observed - expected[np.arange(len(x)), x])
    squares = np.sort(
        (part * (fit.propensity[:, posed.arms[0]] if posed.name == "att" else 1)) ** 2
    )
    return (
        squares[-FEW_ROWS:].sum() / squares.sum() if len(x) > 10 * FEW_ROWS and squares[-1] else 0
    )


def unmatched(fit: Fit, arm: int) -> tuple[float, float]:
    """The share of people who have almost no chance of this arm, and that chance."""
    people = fit.people
    limit = RARE * np.average(people.x == arm, weights=people.weight)
    share = np.average(fit.propensity[:, arm] < limit, weights=people.weight)
    return 0 if fit.fold is None else share, limit


def clusters(people: People, arm: int) -> float:
    """How many have somebody of this arm."""
    return np.inf if people.cluster is None else len(np.unique(people.cluster[people.x == arm]))


def failed(fit: Fit, posed: Posed) -> tuple[str, float] | None:
    """The first check that makes a contrast's estimate untrustworthy, and by how much."""
    if (share := carried(fit, posed)) > 0.5:
        return "carried", share
    hidden = posed.arms[1:] if posed.name in ("att", "pn") else posed.arms
    if (share := max(unmatched(fit, arm)[0] for arm in hidden)) >= UNMATCHED:
        return "unmatched", share
    return ("clusters", 1) if min(clusters(fit.people, arm) for arm in posed.arms) == 1 else None


def worse_than_constant(fit: Fit) -> list[bool]:
    """Whether the treatment's model is, and whether the outcome's."""
    x, y, weight = fit.people.x, fit.outcome, fit.people.weight
    arms = np.bincount(x, weight)
    if fit.grid is None:
        cells = np.zeros(fit.prediction.shape[1:])
        np.add.at(cells, (x, y), weight)
        second = -np.log(cells[x, y] / arms[x])
    else:
        second = (y - np.bincount(x, weight * y)[x] / arms[x]) ** 2
    constants = np.average([-np.log(arms[x] / arms.sum()), second], 1, weight)
    return list(np.greater(fit.losses, constants * (1 + 1e-9)))
