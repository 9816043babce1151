"""Read every row, as numbers or as categories, for the models."""

import numbers
from dataclasses import replace

import numpy as np

from jaxbounds.support import progress
from jaxbounds.workflow.data.counts import (
    MAX_GROUPS,
    MAX_STRATA,
    read_weights,
    refuse_many_strata,
    variable_of,
)
from jaxbounds.workflow.data.dataset import Dataset, clean
from jaxbounds.workflow.options import MAX_LEVELS, Options
from jaxbounds.workflow.reading.bins import Bins
from jaxbounds.workflow.reading.column import Column
from jaxbounds.workflow.reading.levels import MANY_LEVELS, Levels
from jaxbounds.workflow.reading.missing import Missing
from jaxbounds.workflow.reading.numerals import Numerals, holds_numbers
from jaxbounds.workflow.reading.reader import Reader, chunks_of

MAX_ROWS = 5_000_000
MAX_COVARIATES = 200


def _whole_columns(reader: Reader, names: tuple[str, ...]) -> dict[str, Column]:
    chunks = []
    rows = 0
    for chunk in chunks_of(reader, names):
        with progress.stage(f"Reading, {rows:,} rows so far"):
            chunks.append(chunk)
            rows += len(chunk[0])
        if rows > MAX_ROWS:
            raise ValueError(
                f"models take at most {MAX_ROWS:,} rows; analyse a sample, or use --cut to make "
                "a table"
            )
    if not rows:
        raise ValueError("no rows are left to analyse")
    return {
        name: Column.joined(parts)
        for name, parts in zip(names, zip(*chunks, strict=True), strict=True)
    }


def _is_category(column: Column) -> bool:
    """Whether a covariate's values are categories.

    Labels on a few codes, such as 99 for "Refused", do not make an age a category.
    """
    if column.categorical or not holds_numbers(column):
        return True
    if not column.labels:
        return False
    unlabelled = set(column.distinct()[1]) - {None, *column.labels}
    return len(unlabelled) <= MANY_LEVELS


def _is_continuous(column: Column, options: Options, missing: Missing) -> bool:
    name = options.roles.outcome
    asked = options.request.continuous
    if asked is False or options.reading.edges(name) is not None:
        return False
    if asked or not holds_numbers(column):
        return bool(asked)
    if len(column.cells.unique()) <= MAX_LEVELS:
        return False
    values = Numerals(name, missing, options.reading.decimal).read(column)
    return len(np.unique(values[~np.isnan(values)])) > MAX_LEVELS


def _is_dose(name: str, column: Column, options: Options, missing: Missing) -> bool:
    """Whether the treatment that an instrument moves is a number with over two values."""
    if options.reading.edges(name) is not None or _is_category(column):
        return False
    values = Numerals(name, missing, options.reading.decimal).read(column)
    return len(np.unique(values[~np.isnan(values)])) > 2


def _limits_of_categories(
    columns: dict[str, Column], options: Options, missing: Missing
) -> dict[str, int]:
    """The columns that are read as categories, and the most levels of each."""
    roles = options.roles
    limits = dict.fromkeys(roles.by, MAX_GROUPS) | {roles.treatment: MAX_LEVELS}
    if not _is_continuous(columns[roles.outcome], options, missing):
        limits[roles.outcome] = MAX_LEVELS
    named = {name.casefold() for name in (*roles.categorical, *options.reading.cut)}
    for name in (*roles.adjust, *roles.yardsticks):
        stratifies = options.fitting.model == "strata" and name in roles.adjust
        if stratifies or name.casefold() in named or _is_category(columns[name]):
            # One that lies inside the clusters becomes the groups, however many it has.
            may_be_groups = roles.cluster and name in roles.adjust and not stratifies
            limits[name] = MAX_ROWS if may_be_groups else MAX_STRATA
    if roles.uptake and not _is_dose(roles.uptake, columns[roles.uptake], options, missing):
        limits[roles.uptake] = MAX_LEVELS
    if roles.policy:
        limits[roles.policy] = MAX_LEVELS
    return limits | dict.fromkeys(filter(None, (roles.cluster, roles.within)), MAX_ROWS)


def _labelled_numbers(name: str, column: Column, values: np.ndarray) -> list[str]:
    return [
        f"In {name!r}, {code} is labelled {label!r} and is kept as a number (rows: {count:,}). "
        f"To drop it, give --missing {label!r}."
        for code, label in column.labels.items()
        if isinstance(code, numbers.Real) and (count := np.count_nonzero(values == code))
    ]


def _one_row_a_person(data: Dataset, name: str) -> Dataset:
    if (people := data.weight.sum()) > MAX_ROWS:
        raise ValueError(
            f"{name!r} counts {people:,.0f} people, and models take at most {MAX_ROWS:,}; "
            "if it holds survey weights, give it as --survey-weights"
        )
    rows = np.repeat(np.arange(len(data.weight)), data.weight.astype(int))
    return replace(data.among(rows), weight=np.ones(len(rows)))


def gather(reader: Reader, options: Options) -> Dataset:
    """A dataset with one row for each observation.

    Rows that count several people are repeated, so that the folds divide people.
    """
    roles = options.roles
    missing = Missing(options.reading.missing)
    if len(roles.adjust) > MAX_COVARIATES:
        raise ValueError(
            f"--adjust names {len(roles.adjust)} columns, and the limit is {MAX_COVARIATES}"
        )
    cells = _whole_columns(reader, roles.columns)
    rows = len(cells[roles.outcome])
    limits = _limits_of_categories(cells, options, missing)
    variables: dict[str, Levels | Bins] = {}
    columns = {}
    notes = []
    for name in roles.columns:
        column = cells.pop(name)
        numerals = Numerals(name, missing, options.reading.decimal)
        if name in limits:
            variables[name] = variable_of(name, limits[name], options, missing)
            columns[name] = variables[name].encode(column)
        elif name in (roles.weights, roles.survey_weights):
            columns[name] = read_weights(numerals, column)
        else:
            columns[name] = numerals.read(column)
            notes += _labelled_numbers(name, column, columns[name])
            if (bad := np.abs(columns[name]) > 1e100).any():
                raise ValueError(
                    f"column {name!r} has the infinite or huge value {columns[name][bad][0]:g}; "
                    "correct it, or name it with --missing"
                )
        notes += numerals.notes()
    weight = columns.pop(roles.weights) if roles.weights else np.ones(rows)
    whole = not (weight > np.floor(weight)).any()
    data = clean(options, variables, columns, weight, np.ones(rows, int), whole)
    data.notes.extend([*notes, *missing.notes()])
    strata = roles.adjust if options.fitting.model == "strata" else ()
    refuse_many_strata(*([data.columns[name] for name in names] for names in (roles.by, strata)))
    return _one_row_a_person(data, roles.weights) if roles.weights and whole else data
