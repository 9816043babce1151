"""Study designs. Each recodes columns until its question is the one that we already answer.

A design's `prepared` refuses what it cannot serve and says how to read the data. Its `recoded`
then changes the rows. Both leave alone a study that has another design.
"""

from jaxbounds.workflow.data import slips
from jaxbounds.workflow.data.specification import Specification
from jaxbounds.workflow.designs import attrition, baseline, within
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.reading.reader import Reader

DESIGNS = (attrition, baseline, within)


def read(reader: Reader, options: Options, keep_rows: bool) -> tuple[Specification, list[str]]:
    """The recoded specification, and warnings of slips in the columns as the user has them."""
    for design in DESIGNS:
        options = design.prepared(options)
    specification = as_read = Specification.read(reader, options, keep_rows)
    for design in DESIGNS:
        specification = design.recoded(specification)
    return specification, slips.warnings_of(as_read)
