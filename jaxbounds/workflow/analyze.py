"""`analyze`: reading, then analysis, then reporting."""

import inspect
from typing import Any

from jaxbounds.support import progress
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.reading.reader import opened
from jaxbounds.workflow.report.report import Report
from jaxbounds.workflow.run import find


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
    how = chosen.reading
    with progress.shown(), opened(data, chosen.roles.columns, how.encoding, how.sheet) as reader:
        return Report(find(reader, chosen))


def _spell_out_options() -> None:
    """Show each declared option in the signature and the help of `analyze`."""
    signature = inspect.signature(analyze)
    named = list(signature.parameters.values())[:-1]
    fields = [each for each in Options.declared() if each.name not in signature.parameters]
    named += [
        inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default)
        for each in fields
    ]
    analyze.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    lines = [f"    {each.name}: {each.metadata['text']}" for each in fields]
    analyze.__doc__ = "\n".join([inspect.cleandoc(analyze.__doc__ or ""), "", "Options:", *lines])


_spell_out_options()
