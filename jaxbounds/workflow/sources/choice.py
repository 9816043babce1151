"""The one choice among the sources."""

from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.models.benchmarks import median_strengths
from jaxbounds.workflow.models.selection import fits_of
from jaxbounds.workflow.sources.compliers import complier_sources
from jaxbounds.workflow.sources.instrument import instrument_sources
from jaxbounds.workflow.sources.rows import fits_by_group, needs_models, row_sources
from jaxbounds.workflow.sources.source import Sources
from jaxbounds.workflow.sources.table import table_sources


def sources_of(specification: Specification) -> Sources:
    """The sources that the options and the data call for."""
    options = specification.options
    roles = options.roles
    if specification.quotient_of:
        return complier_sources(*specification.quotient_of)
    if roles.instrument:
        return instrument_sources(specification)
    if specification.is_counted:
        return table_sources(specification)
    if roles.design or needs_models(specification):
        return row_sources(specification, fits_by_group(specification))
    # The rows were read for the benchmarks alone.
    strengths = [
        median_strengths(fits_of(specification, *group), options, specification.contrasts.values())
        for group in specification.groups.members()
    ]
    return table_sources(specification, strengths)
