"""Before and after. A difference in differences is the ATT on the outcome's change.

Parallel trends says that the change without treatment is unconfounded, so theta is what a hidden
trend tells about the treatment.
"""

import numpy as np

from jaxbounds.support.catalogue import QUERIES
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.designs.refusals import refuse
from jaxbounds.workflow.findings import Wording
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.options.fields import names

WORDING = Wording(culprit="hidden trend", unconfounded="parallel trends")


def prepared(options: Options) -> Options:
    """The options for a numeric outcome, with the ATT in the lead."""
    roles, request = options.roles, options.request
    if not roles.baseline:
        return options
    of_events = (n for n in request.queries if n == "probability" or not QUERIES[n].of_means)
    refuse(
        "--baseline is for the mean change in a number among the treated",
        {
            "--event": request.event,
            "--no-continuous": request.continuous is False,
            f"--cut {roles.outcome}": options.reading.edges(roles.outcome),
            "--policy": roles.policy,
            **{f"--query {name}": True for name in of_events},
        },
    )
    lead = ("att",) if options.offers_att else ()
    return options.asking(continuous=True, queries=names((*lead, *request.queries)))


def _range_of_change(
    ends: tuple[float, float], before: np.ndarray, name: str
) -> tuple[float, float]:
    """All that the change could be, given the user's range of the outcome."""
    low, high = ends
    if len(outside := before[(before < low) | (before > high)]):
        raise ValueError(
            f"column {name!r} has the value {outside[0]:.12g}, "
            f"outside --outcome-range {low:.12g},{high:.12g}; widen the range, or name the value "
            "with --missing"
        )
    return low - high, high - low


def recoded(specification: Specification) -> Specification:
    """The same study, with the change as its outcome."""
    data, options = specification.data, specification.options
    roles = options.roles
    if not roles.baseline:
        return specification
    before = data.columns[roles.baseline]
    if options.request.outcome_range and (ends := specification.outcome_range):
        options = options.asking(outcome_range=_range_of_change(ends, before, roles.baseline))
    change = f"{roles.outcome} - {roles.baseline}"
    data = data.with_column(change, data.columns[roles.outcome] - before).noting(
        f"The outcome is the change since {roles.baseline!r}. Parallel trends says that the arms "
        "would have changed alike without treatment. A hidden trend is whatever breaks that."
    )
    options = options.with_roles(outcome=change)
    return specification.recoded(data, options, baseline=roles.baseline, wording=WORDING)
