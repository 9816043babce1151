"""From a source to findings. JAX is first imported once the data have been read and checked."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from jaxbounds.support import progress
from jaxbounds.workflow.data.counts import count
from jaxbounds.workflow.data.dataset import Dataset
from jaxbounds.workflow.data.rows import gather
from jaxbounds.workflow.data.specification import Analysis, Specification
from jaxbounds.workflow.data.strata import Groups, tabulate
from jaxbounds.workflow.findings import Findings, Group, Row, Setup
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.reading.levels import TooMany
from jaxbounds.workflow.reading.reader import Reader, notes_of
from jaxbounds.workflow.report import notes
from jaxbounds.workflow.report.conclusion import conclude, conclude_with_instrument
from jaxbounds.workflow.report.rows import rows_of
from jaxbounds.workflow.sensitivity.effects import effects_of, surface, sweep
from jaxbounds.workflow.sources import rows as answering
from jaxbounds.workflow.sources.instrument import from_instrument
from jaxbounds.workflow.sources.table import from_table


def _counted(reader: Reader, options: Options) -> Dataset | None:
    """The counts, if they make a table within the limits and that is all that is needed."""
    if options.need_rows:
        return None
    try:
        data = count(reader, options)
        tabulate(data, options.roles, Groups.of(data, options.roles.by))
    except TooMany as error:
        if options.roles.instrument:
            raise ValueError(f"--instrument needs a table of categories, but {error}") from None
        return None
    return data


def _answer(specification: Specification, counted: bool) -> Analysis:
    """The one choice between a table, a weighted table and models."""
    roles, model = specification.options.roles, specification.options.fitting.model
    if counted:
        return from_instrument(specification) if roles.instrument else from_table(specification)
    continuous = roles.outcome not in specification.data.levels
    if continuous or roles.propensity or (roles.adjust and model != "strata"):
        return answering.from_models(specification)
    if roles.design:
        return answering.from_weighted_table(specification)
    # The rows were read for the benchmarks alone.
    return from_table(specification, answering.fit_all(specification)[1])


def _setup(specification: Specification, analysis: Analysis) -> Setup:
    options, roles, contrast = (
        specification.options,
        specification.options.roles,
        specification.contrast,
    )
    kind = next(each.subject.confidence for each in analysis.asked if each.name == "ate")
    arms = specification.data.labels(roles.treatment)
    return Setup(
        treatment=roles.treatment,
        outcome=roles.outcome,
        treated=arms[contrast.treated],
        control=arms[contrast.control],
        event=[specification.data.labels(roles.outcome)[i] for i in contrast.event],
        theta=options.request.theta,
        by=list(roles.by),
        adjust=list(roles.adjust),
        confidence=kind,
        level=None if kind == "none" else options.uncertainty.level,
        survey_weights=roles.survey_weights,
        cluster=roles.cluster,
        outcome_r2=options.request.outcome_r2,
        **analysis.setup,
    )


def _groups(
    analysis: Analysis, rows: list[Row], labels: list[str], options: Options, setup: Setup
) -> list[Group]:
    request, subjects = options.request, {each.name: each.subject for each in analysis.asked}
    by_name = [effects_of(n, subjects[n], analysis, options, setup) for n in request.contrasts]
    found = []
    for g, label in enumerate(labels):
        effects, instrument = [], analysis.instruments[g] if analysis.instruments else None
        for effect in (each[g] for each in by_name):
            own = {r.assumption: r for r in rows if (r.group, r.query) == (label, effect.query)}
            if instrument:
                words = conclude_with_instrument(effect, own, instrument, setup, len(by_name) == 1)
            else:
                doubt = analysis.doubts[g][effect.query] if analysis.doubts else ""
                limits = subjects[effect.query].limits
                plain = limits(np.zeros(len(labels)), "information") if setup.level else None
                start = plain and (plain.lower[g, 0], plain.upper[g, 0])
                words = conclude(effect, own, start, setup, len(by_name) == 1, doubt)
            effects.append(replace(effect, conclusion=words))
        ate = {
            k: v
            for k, v in vars(effects[request.contrasts.index("ate")]).items()
            if k in Group.__annotations__
        }
        overlap = analysis.overlap[g] if analysis.overlap else []
        found.append(
            Group(
                label,
                analysis.sizes[g],
                **ate,
                overlap=overlap,
                effects=effects,
                instrument=instrument,
            )
        )
    return found


def find(reader: Reader, options: Options) -> Findings:
    """Everything that the report will say."""
    options = options.among(reader.header)
    with progress.stage("Reading"):
        counted = _counted(reader, options)
        data = counted or gather(reader, options)
    specification = Specification.of(data, options)
    with progress.stage("Solving"):
        analysis, groups = _answer(specification, counted is not None), specification.groups.labels
        setup = _setup(specification, analysis)
        rows = [row for each in analysis.asked for row in rows_of(each, groups, setup)]
        rows.sort(key=lambda row: groups.index(row.group))
        found = _groups(analysis, rows, groups, options, setup)
    subjects = {each.name: each.subject for each in analysis.asked}
    drawn = {e.query: (subjects[e.query], e, setup) for e in found[0].effects if not setup.by}
    sweeps: Any = {name: functools.partial(sweep, *each) for name, each in drawn.items()}
    surfaces: Any = {
        name: functools.partial(surface, *each)
        for name, each in drawn.items()
        if not setup.instrument
    }
    exact = {name for name, subject in subjects.items() if subject.confidence == "exact"}
    labels = [*options.roles.columns, *(v.label for each in data.levels.values() for v in each)]
    said = [*notes_of(reader, labels), *data.notes, *specification.contrast.notes]
    said += notes.of_weights(specification) + analysis.notes + notes.of_rows(rows, setup)
    said += notes.of_exact_limits(found, exact, setup.theta)
    return Findings(setup, rows, found, said + notes.of_benchmarks(found), sweeps, surfaces)
