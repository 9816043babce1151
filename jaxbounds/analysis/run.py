"""From a source to findings. JAX is first imported once the data have been read and checked."""

from jaxbounds import progress
from jaxbounds.analysis import from_rows, from_tables
from jaxbounds.analysis.conclusion import cautions
from jaxbounds.analysis.contrast import choose
from jaxbounds.analysis.counts import count
from jaxbounds.analysis.dataset import Dataset
from jaxbounds.analysis.findings import Findings, Setup
from jaxbounds.analysis.intervals import rows_of
from jaxbounds.analysis.models.gathering import gather
from jaxbounds.analysis.options import Options
from jaxbounds.analysis.questions import pose
from jaxbounds.analysis.sensitivity import groups_of
from jaxbounds.analysis.strata import Groups, tabulate
from jaxbounds.reading.levels import TooMany
from jaxbounds.reading.source import Source, notes_of


def _counted(source: Source, options: Options) -> Dataset | None:
    """The counts, if they make a table within the limits and that is all that is needed."""
    if options.need_rows:
        return None
    try:
        data = count(source, options)
        tabulate(data, options.roles, Groups.of(data, options.roles.by))
    except TooMany:
        return None
    return data


def find(source: Source, options: Options) -> Findings:
    """Everything that the report will say."""
    options = options.among(source.header)
    roles, question = options.roles, options.question
    with progress.stage("Reading"):
        counted = _counted(source, options)
        data = counted or gather(source, options)
    groups, contrast = Groups.of(data, roles.by), choose(data, roles, question)
    posed = pose(data, options, contrast)

    with progress.stage("Solving"):
        answers = (from_tables if counted else from_rows).answer(
            data, options, groups, contrast, posed
        )
        rows = [
            row for each in answers.asked for row in rows_of(each, groups.labels, question.theta)
        ]
        rows.sort(key=lambda row: groups.labels.index(row.group))
        kind = next(each.subject.confidence for each in answers.asked if each.name == "ate")
        xs = data.labels(roles.treatment)
        setup = Setup(
            roles.treatment,
            roles.outcome,
            xs[contrast.treated],
            xs[contrast.control],
            [data.labels(roles.outcome)[i] for i in contrast.event],
            question.theta,
            list(roles.by),
            list(roles.adjust),
            kind,
            None if kind == "none" else options.uncertainty.level,
            roles.survey_weights,
            roles.cluster,
            **answers.setup,
        )
        effect = [row for row in rows if row.query == "ate"]
        found = groups_of(answers, effect, groups.labels, options, setup)
    labels = [*roles.columns, *(level.label for each in data.levels.values() for level in each)]
    notes = [*notes_of(source, labels), *data.notes, *contrast.notes, *answers.notes]
    notes += cautions(rows, setup)
    return Findings(setup, rows, found, notes)
