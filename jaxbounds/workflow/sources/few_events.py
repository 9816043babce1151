"""Confidence limits for an arm in which next to nobody has the event, or next to everybody.

Its rows then hardly vary, so their standard error is near zero, however few they are. The limits
are widened to hold those of a plain table with the same risks and effective sizes.
"""

import numpy as np

from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.models.checks import FEW_EVENTS, scarce_arms
from jaxbounds.workflow.models.fitting import Fit
from jaxbounds.workflow.options import Uncertainty
from jaxbounds.workflow.sources.source import Confidence
from jaxbounds.workflow.sources.table import TableMethod, TableSource


def _design_effect(fit: Fit, query: ReportQuery) -> float:
    """How many rows are worth one, for being in clusters."""
    sample = fit.sample
    if sample.cluster is None:
        return 1
    parts = sample.weight * fit.residuals(query)
    totals = np.bincount(sample.cluster, parts)
    return max((totals @ totals) / (parts @ parts), 1) if parts.any() else 1


def _effective_counts(fit: Fit, query: ReportQuery) -> np.ndarray:
    """`[x, y]`: each arm's weighted shares of the outcomes, times Kish's effective size."""
    x = fit.sample.x
    weight = fit.inverse_weights * query.share_asked(fit.propensity)
    masses = np.zeros(fit.prediction.shape[1:])
    np.add.at(masses, (x, fit.outcome), weight)
    squares = np.bincount(x, weight**2, len(masses)) * _design_effect(fit, query)
    counts = masses * (masses.sum(1) / np.where(squares > 0, squares, 1))[:, None]
    # An outcome that somebody had is not rounded away.
    return np.maximum(counts.round(), counts > 0)


def table_like(
    fit: Fit, query: ReportQuery, rule: np.ndarray | None, uncertainty: Uncertainty
) -> TableSource | None:
    """The table whose limits a query's must hold, if one of its arms is scarce."""
    if not scarce_arms(fit, query):
        return None
    table = _effective_counts(fit, query)[None]
    kind = Confidence.MELDED if query.entry.contrast else Confidence.EXACT
    method = TableMethod(kind, uncertainty.level, uncertainty.seed, table[None].shape, False)
    if rule is not None:
        rule = np.average(rule, 0, fit.sample.weight, keepdims=True)
    return TableSource(table, method, [], rule)


def notes_of(fit: Fit, specification: Specification) -> list[str]:
    """What was done about the leading contrast's scarce arms, or could not be."""
    roles = specification.options.roles
    labels = specification.data.labels(roles.treatment)
    lead = specification.lead
    notes = [
        f"Under {FEW_EVENTS} people with {roles.treatment} = {labels[arm]}{fit.sample.where} "
        "have the event, or lack it, so the confidence intervals are widened to a plain table's."
        for arm in scarce_arms(fit, lead)
    ]
    for arm in () if lead.event else lead.arms:
        if len(np.unique(fit.outcome[fit.sample.x == arm])) == 1:
            same = (
                f"everybody with {roles.treatment} = {labels[arm]} has the same {roles.outcome!r}"
            )
            notes.append(
                fit.sample.warning(f"{same}, so the confidence intervals may be too narrow")
            )
    return notes
