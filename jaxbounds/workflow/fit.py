"""`fit`: the first half of `analyze`, whose result takes any number of questions."""

import dataclasses
from typing import Any

import numpy as np

from jaxbounds.support import progress
from jaxbounds.support.labels import listing
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.fitted import Fitted
from jaxbounds.workflow.loading import load, spell_out
from jaxbounds.workflow.models import check_notes, notes
from jaxbounds.workflow.models.fitting import Fit, on_one_grid
from jaxbounds.workflow.models.selection import fits_of
from jaxbounds.workflow.options import Options, Request, Uncertainty

# Of the options that say what is asked, those that bear on the fit.
_OF_THE_QUESTION = {"treated", "control", "event", "continuous", "outcome_range", "seed"}
_NOT_TAKEN = {
    *(field.name for group in (Request, Uncertainty) for field in dataclasses.fields(group)),
    "instrument",
    "policy",
    "repeats",
} - _OF_THE_QUESTION
_REORDERED = (
    "The arms are in the order {}: the control, the treated, and then any others. `x`, `tables` "
    "and a rule's columns follow that order, and not the data's."
)


def _outcome_order(specification: Specification, outcomes: int) -> np.ndarray:
    """The outcomes' positions, with the event last if there are two."""
    turned = outcomes == 2 and specification.contrast.event == (0,)
    return np.arange(outcomes)[:: -1 if turned else 1]


def _joined(fits: list[Fit], specification: Specification, said: list[str]) -> Fitted:
    """The subgroups' fits as one, in the order that `Fitted` promises."""
    data = specification.data
    roles = specification.options.roles
    contrast = specification.contrast
    rows = np.concatenate([fit.sample.rows for fit in fits])
    in_order = np.argsort(rows)
    rows = rows[in_order]
    tables = np.concatenate([fit.tables() for fit in fits])[in_order]
    y = np.concatenate([fit.positions for fit in fits])[in_order]
    _, treatments, outcomes = tables.shape

    x_order = list(dict.fromkeys([contrast.control, contrast.treated, *range(treatments)]))
    y_order = _outcome_order(specification, outcomes)
    if grid := fits[0].grid:
        values = grid.points
        labels = []
    else:
        y = np.argsort(y_order)[y]
        values = specification.lead.worth(outcomes)[y_order]
        labels = [data.labels(roles.outcome)[level] for level in y_order]
    weights = data.survey_weight(roles.survey_weights)[rows]
    arms = [data.labels(roles.treatment)[level] for level in x_order]
    if x_order != sorted(x_order):
        said = [*said, _REORDERED.format(listing(arms))]
    return Fitted(
        tables=tables[:, x_order][..., y_order],
        x=np.argsort(x_order)[data.columns[roles.treatment][rows]],
        y=y,
        values=values,
        weights=weights / weights.mean(),
        clusters=data.columns[roles.cluster][rows] if roles.cluster else None,
        index=data.position[rows],
        treatments=arms,
        outcomes=labels,
        notes=said,
        _rows_read=data.rows_read,
        _lead=specification.lead.entry.query,
    )


def fit(data: Any, treatment: str, outcome: str, **options: Any) -> Fitted:
    """Fit the models of `analyze` once, for any number of calls of `Fitted.estimate`.

    Args:
        data: A frame or a file, as in `analyze`.
        treatment: The treatment's column.
        outcome: The outcome's column.
        **options: Those of `analyze` for reading the data, for the columns' roles and for the
            models. With `by`, each subgroup has its own models.

    Raises:
        ValueError: For bad or ambiguous data.

    Examples:
        >>> fitted = jb.fit(jb.example(), "married", "income", weights="count", adjust="education")
        >>> found = fitted.estimate(0.01)
        >>> print(f"{found.lower:.2f} to {found.upper:.2f}")
        0.30 to 0.45
    """
    if refused := options.keys() & _NOT_TAKEN:
        raise TypeError(f"fit() takes no {min(refused)!r}, which is an argument of analyze()")
    chosen = Options.of(options | {"treatment": treatment, "outcome": outcome}, "fit")
    with progress.shown():
        specification, said = load(data, chosen, keep_rows=True)
        fits = [fits_of(specification, *group)[0] for group in specification.groups.members()]
        said += notes.of_models(fits, specification.options, specification.outcome_range)
        for each in fits:
            said += check_notes.of_checks(each, specification)
        return _joined(on_one_grid(fits, specification.outcome_range), specification, said)


spell_out(fit, (field for field in Options.declared() if field.name not in _NOT_TAKEN))
