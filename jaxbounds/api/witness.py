"""`witness`: a model that attains a bound."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxbounds.api import checks
from jaxbounds.api.labelled import unlabel
from jaxbounds.api.model import Model
from jaxbounds.engine.numerics.batching import Work, map_blocks
from jaxbounds.engine.numerics.entry import entry_point
from jaxbounds.engine.routes import choose
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.engine.witnesses import of_block
from jaxbounds.queries import ATE, ATT, Mean, Probability
from jaxbounds.support.arguments import choice
from jaxbounds.support.catalogue import ThetaLimits


@entry_point
def witness(
    joint: ArrayLike,
    theta: ArrayLike,
    query: Probability | Mean | ATE | ATT,
    *,
    side: Literal["lower", "upper"] = "lower",
    assumption: ThetaLimits = "information",
) -> Model:
    """A model that reproduces `joint`, keeps the budget and attains a bound.

    The arguments are as in `bounds`. Z is binary, except for a mean or an effect under
    `"information"`, where it has a state for each combination of the arms' outcomes.

    Raises:
        ValueError: For bad input, or where no such model is known. Under `jit`, such a
            problem gets NaN instead.

    Examples:
        >>> counts, query = [[447, 152], [146, 255]], jb.Probability(x=1, y=1)
        >>> model = jb.witness(counts, 0.1, query, assumption="entropy")
        >>> print(f"Z is rare, at {model.p_z[1]:.1%}")
        Z is rare, at 1.3%
    """
    choice("side", side, ("lower", "upper"))
    joint, query = unlabel(joint, query)
    settings = Settings(assumption)
    table = checks.table(joint)
    theta = checks.budget(theta, table)
    if not isinstance(query, Probability | Mean | ATE | ATT):
        raise ValueError(f"query must be a Probability, Mean, ATE or ATT here, but is {query!r}")
    checked = checks.query(query, table)
    wanted = (side == "upper", assumption)
    footprint = choose(table, checked, settings).footprint
    laws, status, attained = map_blocks(
        Work(of_block, wanted), table, theta, ranks=(3, 0), footprint=footprint, query=checked
    )
    checks.refuse_undefined(status, query)
    if (known := checks.concrete(attained)) is not None and not known.all():
        cause = (
            "that bound splits the rare state of Z between groups, so it is valid but may not be "
            "sharp (see Bounds.sharp)"
            if assumption == "entropy"
            else "the solver did not converge"
        )
        place = checks.place("joint", np.logical_not(known))
        raise ValueError(f"no model is known that attains the {side} bound for {place}: {cause}")
    return Model(*laws)
