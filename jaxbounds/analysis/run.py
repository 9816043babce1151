"""From a source to findings. JAX is first imported once the data have been read and checked."""

from jaxbounds import progress
from jaxbounds.analysis import benchmarks, from_tables
from jaxbounds.analysis.conclusion import cautions
from jaxbounds.analysis.contrast import choose
from jaxbounds.analysis.counts import count
from jaxbounds.analysis.findings import Findings, Setup
from jaxbounds.analysis.intervals import rows_of
from jaxbounds.analysis.options import Options, names
from jaxbounds.analysis.questions import pose
from jaxbounds.analysis.sensitivity import groups_of
from jaxbounds.analysis.strata import Groups, tabulate
from jaxbounds.reading.source import Source


def find(source: Source, options: Options) -> Findings:
    """Everything that the report will say."""
    roles, question = options.roles, options.question
    with progress.stage("Reading"):
        data = count(source, options)
    groups = Groups.of(data, roles.by)
    table, contrast = tabulate(data, roles, groups), choose(data, roles, question)
    wanted = names(["probability", "ate", *question.queries])
    posed = [each for name in wanted for each in pose(name, data, roles, contrast)]
    kind, about_limits = from_tables.kind_of_limits(data, options)
    strengths = {name: benchmarks.in_strata(data, roles, groups, name) for name in roles.benchmark}

    with progress.stage("Solving"):
        asked = [from_tables.ask(table, each, kind, options) for each in posed]
        rows = [row for each in asked for row in rows_of(each, groups.labels, question.theta)]
        rows.sort(key=lambda row: groups.labels.index(row.group))
        effect = next(each.subject for each in asked if each.name == "ate")
        xs, ys = data.labels(roles.treatment), data.labels(roles.outcome)
        setup = Setup(
            roles.treatment,
            roles.outcome,
            xs[contrast.treated],
            xs[contrast.control],
            [ys[i] for i in contrast.event],
            question.theta,
            list(roles.by),
            list(roles.adjust),
            effect.confidence,
            None if kind == "none" else options.uncertainty.level,
        )
        sizes = dict(zip(groups.labels, table.sum((1, 2, 3)).tolist(), strict=True))
        found = groups_of(effect, [r for r in rows if r.query == "ate"], sizes, strengths, setup)
    notes = [*getattr(source, "notes", []), *data.notes, *about_limits]
    notes += [*from_tables.resampling_notes(asked, table), *cautions(rows, setup)]
    return Findings(setup, rows, found, notes)
