"""`analyze`: from data to a report."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import jax

from jaxbounds.analysis import options as request
from jaxbounds.analysis.conclusion import cautions
from jaxbounds.analysis.contrast import choose
from jaxbounds.analysis.counts import Tally, tally
from jaxbounds.analysis.findings import Row, Setup
from jaxbounds.analysis.intervals import questions, rows_of
from jaxbounds.analysis.options import Columns, names
from jaxbounds.analysis.sensitivity import groups_of
from jaxbounds.analysis.tables import LANES, Subject
from jaxbounds.api import checks
from jaxbounds.catalogue import QUERIES
from jaxbounds.reading.spelling import tidy
from jaxbounds.reporting.report import Report

Names = str | Sequence[str]


def _kind_of_limits(confidence: str, data: Tally, weights: str | None) -> tuple[str, list[str]]:
    """The kind of confidence limits that the data allow, and what to say about it."""
    if confidence == "none":
        return "none", []
    if not data.are_counts or data.table.sum() > 2**53:
        return "none", [
            f"No confidence limits: {weights!r} holds probabilities or survey weights, not whole "
            "counts, so the sample size is unknown."
        ]
    if weights is None:
        return confidence, []
    return confidence, [
        f"{weights!r} is taken to count people. For survey weights, give --confidence none."
    ]


def _bootstrap_notes(subjects: dict[str, Subject], data: Tally) -> list[str]:
    resampled = [name for name, subject in subjects.items() if subject.confidence == "bootstrap"]
    if not resampled:
        return []
    size = subjects[resampled[0]].resamples
    note = f"Limits for {', '.join(resampled)} are from a bootstrap of {size:,} resamples."
    if data.table[data.table.any((2, 3))].min() < 30:
        note += " Some cells have under 30 people, so they may be too narrow."
    return [note]


def analyze(
    data: Any,
    treatment: str,
    outcome: str,
    theta: float | None = None,
    *,
    weights: str | None = None,
    treated: object = None,
    control: object = None,
    event: object = None,
    by: Names = (),
    adjust: Names = (),
    queries: Names = (),
    prevalence: float | None = None,
    confounder: Sequence[float] | None = None,
    benchmark: Names = (),
    confidence: Literal["exact", "bootstrap", "none"] = "exact",
    level: float = 0.95,
    seed: int = 0,
    cut: Mapping[str, Any] | None = None,
    missing: Any = (),
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Report:
    """Bound the effect of one column on another, in float64.

    Args:
        data: A pandas or Polars frame, or the path or open file of a CSV, TSV, Excel, Parquet or
            Stata file, which may be gzipped.
        treatment: The treatment's column.
        outcome: The outcome's column.
        theta: The budget in bits. Without one, the report shows a curve over budgets.
        weights: A column of counts or weights. By default each row is one person.
        treated: The treated level. The report says which levels it used.
        control: The control level.
        event: The outcome level of interest, or several.
        by: Columns whose levels make subgroups, each analysed on its own.
        adjust: Observed confounders to adjust for.
        queries: More queries: `"att"`, `"pns"`, `"pn"`, `"ps"`, `"risk_ratio"`, and for a
            numeric outcome `"mean"` and `"mean_difference"`.
        prevalence: In place of `theta`, how common a binary confounder is.
        confounder: In place of `theta`, the shares of a confounder's states.
        benchmark: Observed columns to use as yardsticks for theta.
        confidence: The kind of limits. `"exact"` gives way to the bootstrap where it must.
        level: The confidence level, from 0.5 to 0.999.
        seed: The bootstrap's seed.
        cut: Edges at which to cut numeric columns, such as `{"age": [40, 65]}`.
        missing: Cell values that mean "missing". Blank cells always do.
        decimal: The decimal mark of weights and cut columns, if it is ambiguous.
        encoding: A text file's encoding, if it is not detected.
        sheet: The Excel sheet, if several have the columns.

    Raises:
        ValueError: For bad or ambiguous data. Messages spell options as the command line does.
    """
    theta, seed = (
        request.budget(theta, prevalence, confounder),
        checks.whole("--seed", seed, 0, 2**32 - 1),
    )
    checks.choice("--confidence", confidence, ("exact", "bootstrap", "none"))
    if not (isinstance(level, numbers.Real) and 0.5 <= level <= 0.999):
        raise ValueError(f"--level must be from 0.5 to 0.999, but is {level!r}")
    wanted = names(["probability", "ate", *names(queries)])
    for name in wanted:
        checks.choice("--query", name, QUERIES)
    columns = Columns(
        tidy(treatment),
        tidy(outcome),
        None if weights is None else tidy(weights),
        names(by),
        names(adjust),
        names(benchmark),
        {tidy(name): edges for name, edges in (cut or {}).items()},
        names(missing),
        decimal,
    )
    counted = tally(data, columns, encoding, sheet)
    contrast = choose(counted, columns, treated, control, event)
    kind, notes = _kind_of_limits(confidence, counted, columns.weights)
    asked = [each for name in wanted for each in questions(name, counted, contrast)]

    with jax.enable_x64(True):
        rows: list[Row] = []
        subjects = {}
        for each in asked:
            lanes = LANES if each.name == "ate" else 1
            subjects[each.name] = Subject(each.table, each.query, kind, level, seed, lanes)
            rows += rows_of(each, subjects[each.name], counted.groups, theta)
        rows.sort(key=lambda row: counted.groups.index(row.group))
        setup = Setup(
            columns.treatment,
            columns.outcome,
            counted.treatments[contrast.treated],
            counted.treatments[contrast.control],
            [counted.outcomes[i] for i in contrast.event],
            theta,
            list(columns.by),
            list(columns.adjust),
            subjects["ate"].confidence,
            None if kind == "none" else level,
        )
        groups = groups_of(
            subjects["ate"], [row for row in rows if row.query == "ate"], counted, setup
        )
    notes = [*counted.notes, *notes, *_bootstrap_notes(subjects, counted), *cautions(rows, setup)]
    return Report(setup, rows, groups, notes)
