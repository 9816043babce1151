"""What a table with an instrument can serve. Its bounds are for everybody, and are certified."""

import numpy as np

from jaxbounds.support.catalogue import ASSUMPTIONS
from jaxbounds.workflow.options import Fitting, Options
from jaxbounds.workflow.options.fields import flag_of

# Over all the subgroups and strata: a report solves for them thousands of times.
MAX_UNKNOWNS = 2_048


class BeyondATable(ValueError):
    """An instrument's options or data that no table of counts can serve."""


def refuse_options(options: Options) -> None:
    """Raise for the first option that needs rows, or another assumption."""
    roles, request, fitting = options.roles, options.request, options.fitting
    unserved = {
        "within": roles.within,
        "baseline": roles.baseline,
        "survey_weights": roles.survey_weights,
        "cluster": roles.cluster,
        "propensity": roles.propensity,
        "policy": roles.policy,
        "benchmark": roles.benchmark,
        **{ASSUMPTIONS[name].argument: True for name in request.further},
        "outcome_range": request.outcome_range,
        "continuous": request.continuous,
        "model": fitting.model not in (None, "strata"),
        "folds": fitting.folds != Fitting().folds,
        "repeats": fitting.repeats != 1,
        "confidence bootstrap": options.uncertainty.confidence == "bootstrap",
    }
    if flag := next((flag_of(name) for name, given in unserved.items() if given), None):
        raise BeyondATable(f"--instrument works on a table of counts, and cannot serve {flag}")


def refuse_large(table: np.ndarray) -> None:
    """Raise if `table[group, stratum, v, x, y]` has too many unknowns."""
    groups, strata, levels, treatments, outcomes = table.shape
    if (size := groups * strata * levels * treatments * outcomes**treatments) > MAX_UNKNOWNS:
        raise BeyondATable(
            f"with --instrument, subgroups x strata x instrument levels x treatments x "
            f"outcomes^treatments is {size:,}, over the limit of {MAX_UNKNOWNS:,}; use fewer "
            "columns, or --cut them"
        )
