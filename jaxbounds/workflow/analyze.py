"""`analyze`: reading, then analysis, then reporting."""

from typing import Any

from jaxbounds.support import progress
from jaxbounds.workflow.loading import load, spell_out
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.report.report import Report


def analyze(
    data: Any, treatment: str, outcome: str, theta: float | None = None, **options: Any
) -> Report:
    """Bound the effect of one column on another, in float64.

    Args:
        data: A pandas, Polars, Arrow or DuckDB frame, or the path or open file of a CSV, TSV,
            Excel, Parquet, Stata, SAS or SPSS file, which may be gzipped; or a folder of Parquet.
        treatment: The treatment's column.
        outcome: The outcome's column.
        theta: The budget in bits. Without one, the report shows a curve over budgets.
        **options: Each flag of `jaxbounds analyze`, under the same name; `--query` is `queries`.
            One that can be repeated takes a list, and `cut` is like `{"age": [40, 65]}`.
            `help(jaxbounds.analyze)` lists them all.

    Raises:
        ValueError: For bad or ambiguous data. Messages spell options as the command line does.

    Examples:
        >>> report = jb.analyze(jb.example(), "married", "income", 0.1, weights="count")
        >>> print(f"{report.to_dict()['groups'][0]['breakdown']['information']:.2f} bits")
        0.15 bits
    """
    chosen = Options.of(options | {"treatment": treatment, "outcome": outcome, "theta": theta})
    with progress.shown():
        specification, notes = load(data, chosen)
        # Only now, so that a mistake in the data or the options is refused before JAX loads.
        from jaxbounds.workflow.run import find

        return Report(find(specification, notes), chosen.request.details)


spell_out(analyze, Options.declared())
