"""`tian_pearl` and `entropy_threshold`: the answers that need no solver."""

from typing import Any

from numpy.typing import ArrayLike

from jaxbounds.api import checks
from jaxbounds.api.labelled import unlabel
from jaxbounds.engine.batch import closed_form
from jaxbounds.engine.numerics.entry import entry_point
from jaxbounds.engine.routes import choose
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.queries import Probability, Query
from jaxbounds.results import Interval
from jaxbounds.support.arguments import choice
from jaxbounds.support.catalogue import OF_THETA, ThetaLimits


def _probability(query: Any, table: checks.Numbers) -> Query:
    if not isinstance(query, Probability):
        raise ValueError(f"query must be a Probability here, but is {query!r}")
    return checks.query(query, table)


@entry_point
def tian_pearl(joint: ArrayLike, query: Query | None = None) -> Interval:
    """The bounds under no assumption on the confounder.

    Args:
        joint: `[..., x, y]`, counts or probabilities.
        query: Any query. By default every P(y | do x), in arrays shaped like `joint`.

    Examples:
        >>> found = jb.tian_pearl([[447, 152], [146, 255]], jb.ATE())
        >>> print(f"{found.lower:.3f} to {found.upper:.3f}")
        -0.298 to 0.702
    """
    joint, query = unlabel(joint, query)
    table = checks.table(joint)
    query = checks.query(query, table)
    choose(table, query, Settings())  # which refuses a program that is too large
    result = closed_form(table, query)
    checks.refuse_undefined(result.status, query)
    return result


@entry_point
def entropy_threshold(
    joint: ArrayLike, query: Probability | None = None, *, assumption: ThetaLimits = "information"
) -> Interval:
    """The budget, in bits, from which each side's bound is no better than `tian_pearl`'s.

    Args:
        joint: `[..., x, y]`, counts or probabilities.
        query: One probability. By default every P(y | do x), in arrays shaped like `joint`.
        assumption: As in `bounds`.

    Examples:
        >>> found = jb.entropy_threshold([[447, 152], [146, 255]], jb.Probability(x=1, y=1))
        >>> print(f"{found.lower:.2f} and {found.upper:.2f} bits")
        0.44 and 0.22 bits
    """
    choice("assumption", assumption, OF_THETA)
    joint, query = unlabel(joint, query)
    table = checks.table(joint)
    return closed_form(table, None if query is None else _probability(query, table), assumption)
