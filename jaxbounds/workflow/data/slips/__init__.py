"""Signs of a slip in preparing the data: a stray code, a copy of the outcome, or repeated rows."""

from jaxbounds.workflow.data.slips import copies, repeats, strays
from jaxbounds.workflow.data.specification import Specification


def warnings_of(specification: Specification) -> list[str]:
    """A warning for each sign that the data show."""
    data = specification.data
    roles = specification.options.roles
    said = [*strays.warnings_of(data, roles), *copies.warnings_of(data, roles)]
    # In a table of a few categories, every row repeats.
    return said if specification.is_counted else [*said, *repeats.warnings_of(data, roles)]
