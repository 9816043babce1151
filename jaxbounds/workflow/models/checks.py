"""Signs that the fitted models should not be trusted."""

import numpy as np

from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.findings import Overlap
from jaxbounds.workflow.models.fitting import Fit
from jaxbounds.workflow.models.sample import Sample
from jaxbounds.workflow.options import Roles

FEW_ROWS = 5
FEW_EVENTS = 5  # rows of an arm with the event, or without it
FEW_CLUSTERS, FEW_IN_AN_ARM = 30, 5
UNMATCHED = 0.01  # of people
RARE = 0.02  # of an arm's overall share
LEAST_UNEXPLAINED = 0.001  # of an outcome's variance


def describe(fit: Fit, roles: Roles) -> list[Overlap]:
    """Each arm's range of propensities, and Kish's effective size of its weighted rows."""
    found = []
    inverse = fit.inverse_weights
    for arm, label in enumerate(fit.sample.data.labels(roles.treatment)):
        weight = inverse[fit.sample.x == arm]
        chance = fit.propensity[:, arm]
        size = weight.sum() ** 2 / np.sum(weight**2) if len(weight) else 0
        found.append(
            Overlap(label, len(weight), float(size), chance.min().item(), chance.max().item())
        )
    return found


def scarce_arms(fit: Fit, query: ReportQuery) -> list[int]:
    """The query's arms that have few rows with its event, or few without."""
    if not query.event:
        return []
    has_event = np.isin(fit.outcome, query.event)
    counts = {arm: np.bincount(has_event[fit.sample.x == arm], minlength=2) for arm in query.arms}
    return [arm for arm, pair in counts.items() if pair.any() and pair.min() < FEW_EVENTS]


def carried(fit: Fit, query: ReportQuery) -> float:
    """The share of a contrast's variance that its heaviest few rows make."""
    if scarce_arms(fit, query):
        # A few events are bound to, and the limits do not rest on their variance.
        return 0
    x = fit.sample.x
    part = query.bears_on(fit.sample.rows, x) * fit.inverse_weights * fit.residuals(query)
    squares = np.sort((part * query.share_asked(fit.propensity)) ** 2)
    is_telling = len(x) > 10 * FEW_ROWS and squares[-1]
    return squares[-FEW_ROWS:].sum() / squares.sum() if is_telling else 0


def unmatched(fit: Fit, arm: int, among: np.ndarray | bool = True) -> tuple[float, float]:
    """The share of people who are `among` some and almost never take this arm, and that chance."""
    sample = fit.sample
    limit = RARE * np.average(sample.x == arm, weights=sample.weight)
    share = np.average(among & (fit.propensity[:, arm] < limit), weights=sample.weight)
    return 0 if fit.fold is None else share, limit


def clusters(sample: Sample, arm: int) -> float:
    """How many have somebody of this arm."""
    return np.inf if sample.cluster is None else len(np.unique(sample.cluster[sample.x == arm]))


def failed(fit: Fit, query: ReportQuery) -> tuple[str, float] | None:
    """The first check that makes a contrast's estimate untrustworthy, and by how much."""
    if (share := carried(fit, query)) > 0.5:
        return "carried", share
    hidden = query.arms[1:] if query.is_of_the_treated else query.arms
    shares = (unmatched(fit, arm, query.bears_on(fit.sample.rows, arm))[0] for arm in hidden)
    if (share := max(shares)) >= UNMATCHED:
        return "unmatched", share
    return ("clusters", 1) if min(clusters(fit.sample, arm) for arm in query.arms) == 1 else None


def _constant_losses(fit: Fit) -> np.ndarray:
    """The losses of the two models, if they had no covariates."""
    x = fit.sample.x
    y = fit.outcome
    weight = fit.sample.weight
    arms = np.bincount(x, weight)
    if fit.grid is None:
        cells = np.zeros(fit.prediction.shape[1:])
        np.add.at(cells, (x, y), weight)
        second = -np.log(cells[x, y] / arms[x])
    else:
        second = (y - np.bincount(x, weight * y)[x] / arms[x]) ** 2
    return np.average([-np.log(arms[x] / arms.sum()), second], 1, weight)


def worse_than_constant(fit: Fit) -> list[bool]:
    """Whether the treatment's model is, and whether the outcome's."""
    return list(np.greater(fit.losses, _constant_losses(fit) * (1 + 1e-9)))


def fixes_the_outcome(fit: Fit) -> bool:
    """Whether the covariates leave a continuous outcome next to no variance within the arms."""
    if fit.grid is None or fit.fold is None:
        return False
    return bool(fit.losses[1] < LEAST_UNEXPLAINED * _constant_losses(fit)[1])
