"""Study designs. Each recodes columns until its question is the one that we already answer.

A design's `prepared` refuses what it cannot serve and says how to read the data. Its `recoded`
then changes the rows. Both leave alone a study that does not have that design.
"""

from dataclasses import replace

from jaxbounds.workflow.data import slips
from jaxbounds.workflow.data.instrumented import BeyondATable
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.designs import attrition, baseline, compliers, within
from jaxbounds.workflow.designs.refusals import Unserved
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.reading.reader import Reader

# The compliers' design wraps these: to them, its instrument is the treatment.
OF_A_TREATMENT = (attrition, baseline, within)


def _read(reader: Reader, asked: Options, keep_rows: bool) -> tuple[Specification, list[str]]:
    options = compliers.prepared(asked)
    for design in OF_A_TREATMENT:
        options = design.prepared(options)
    specification = as_read = Specification.read(reader, options, keep_rows)
    for design in OF_A_TREATMENT:
        specification = design.recoded(specification)
    return compliers.recoded(specification, asked), slips.warnings_of(as_read)


def read(reader: Reader, options: Options, keep_rows: bool) -> tuple[Specification, list[str]]:
    """The recoded specification, and warnings of slips in the columns as the user has them.

    An instrument that no table can serve gets the compliers' effect, if no other query was named.
    """
    try:
        return _read(reader, options, keep_rows)
    except BeyondATable as error:
        refusal = str(error).rstrip(".")
    if options.request.queries:
        raise ValueError(f"{refusal}. --query late needs no table")
    try:
        specification, warnings = _read(reader, options.asking(queries=("late",)), keep_rows)
    except Unserved as error:
        raise ValueError(f"{refusal}. As for the compliers' effect, {error}") from None
    data = specification.data.noting(compliers.IN_PLACE_OF_A_TABLE)
    return replace(specification, data=data), warnings
