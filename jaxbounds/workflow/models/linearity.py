"""A cheap test of the linear models: whether a booster can predict what they leave over."""

import numpy as np

from jaxbounds.support import progress
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.models import threads
from jaxbounds.workflow.models.fitting import Fit

MOST_ROWS = 5_000  # which show any curve that matters, in about a second
FEWEST_ROWS = 100  # under which no booster could beat a line
# A miss costs a biased estimate and a false alarm only time, but many samples are tested.
STANDARD_ERRORS = 3
LEAST_SHARE = 0.01  # of the residuals' variance; less is not worth a flexible model's noise


def _is_predictable(fit: Fit, table: np.ndarray, residuals: np.ndarray, seed: int) -> bool:
    """Whether what a booster learns on each half of the rows correlates with the other's."""
    from jaxbounds.workflow.models import boosting

    assert fit.fold is not None
    rows = len(table)
    sample = fit.sample
    residuals = residuals[:rows]
    guesses = np.zeros(rows)
    for held in (fit.fold[:rows] % 2 == 0, fit.fold[:rows] % 2 == 1):
        train = np.flatnonzero(~held)
        cluster = None if sample.cluster is None else sample.cluster[train]
        if not (held.any() and len(train)):
            return False
        model = boosting.for_residuals(seed).fit(table[train], residuals[train], None, cluster)
        if model is not None:
            guess = model.predict(table[held])
            guesses[held] = guess - guess.mean()
    products = np.zeros(len(sample.x))
    products[:rows] = residuals * guesses
    tested = 1.0 * (np.arange(len(products)) < rows)
    covariance = products[:rows].mean()
    return bool(
        covariance > STANDARD_ERRORS * sample.error(products, tested)
        and covariance**2 > LEAST_SHARE * residuals.var() * guesses.var()
    )


def is_curved(fit: Fit, table: np.ndarray, lead: ReportQuery, seed: int) -> bool:
    """Whether either model misses a pattern in the covariates `table[row, feature]`."""
    if len(table) < FEWEST_ROWS or table.shape[1] == 0:
        return False
    # The rows are in random order, so the first ones are a sample.
    table = table[:MOST_ROWS]
    x = fit.sample.x
    with_arms = np.column_stack([table, x[:MOST_ROWS]])
    tests = [(with_arms, fit.residuals(lead))]
    if not fit.learners.treatment.given:
        tests.append((table, (x == lead.arms[0]) - fit.propensity[:, lead.arms[0]]))
    with progress.stage("Testing the linear models"), threads.suited_to(len(table)):
        return any(_is_predictable(fit, *test, seed) for test in tests)
