"""What a reader sees, as paragraphs and tables, and those as text or HTML."""

import html
import itertools
import math
import textwrap
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from wcwidth import wcswidth

from jaxbounds.analysis.conclusion import at_most, title
from jaxbounds.analysis.findings import ASSUMPTIONS, Group, Row, Setup
from jaxbounds.reporting.escaping import printable

# A paragraph, or a table whose first row is its header.
Block = str | list[list[str]]
SHOWN_THETAS = (0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1)


def _interval(lower: float, upper: float) -> str:
    """Three decimals, rounded outward, so that printing never narrows an interval."""

    def digits(value: float, way: str) -> str:
        if math.isinf(value):
            return str(value)
        return f"{Decimal(f'{value:.12f}').quantize(Decimal('0.001'), way, Context(400)):zf}"

    if math.isnan(lower):
        return "undefined"
    return f"[{digits(lower, ROUND_FLOOR)}, {digits(upper, ROUND_CEILING)}]"


def _intervals(rows: list[Row], setup: Setup) -> Block:
    assumptions = ["no assumption", *(() if setup.theta is None else ASSUMPTIONS)]
    table = [["", "adjusted" if setup.adjust else "observed", *assumptions]]
    for first in range(0, len(rows), len(assumptions)):
        same = rows[first : first + len(assumptions)]
        observed = "-" if math.isnan(same[0].observed) else f"{same[0].observed:z.3f}"
        table.append(
            [title(same[0], setup), observed, *(_interval(r.lower, r.upper) for r in same)]
        )
        if setup.level is not None:
            limits = (_interval(r.ci_lower, r.ci_upper) for r in same)
            table.append([f"  {100 * setup.level:g}% limits", "", *limits])
    return table


def _sensitivity(group: Group, setup: Setup) -> Iterator[Block]:
    if setup.theta is None:
        curve = group.curve
        yield [["ATE at theta", *ASSUMPTIONS]] + [
            [
                f"{theta:g}",
                *(_interval(curve[f"{a}_lower"][i], curve[f"{a}_upper"][i]) for a in ASSUMPTIONS),
            ]
            for i, theta in enumerate(curve["theta"])
            if theta in SHOWN_THETAS
        ]
    points = {"the ATE's interval": group.breakdown, "its confidence limits": group.breakdown_ci}
    yield [["Breakdown point (bits)", *ASSUMPTIONS]] + [
        [name, *(at_most(found[a]) for a in ASSUMPTIONS)] for name, found in points.items() if found
    ]
    if group.benchmarks:
        yield [["A confounder like", "assumption", "theta", "error", "ATE"]] + [
            [
                b.column if b.multiple == 1 else f"{b.multiple:g} x {b.column}",
                b.assumption,
                f"{b.theta:.3g}",
                "-" if math.isnan(b.error) else f"{b.error:.2g}",
                _interval(b.lower, b.upper),
            ]
            for b in group.benchmarks
        ]
    if group.overlap:
        yield [[f"Overlap: {setup.treatment}", "rows", "effective size", "propensities"]] + [
            [
                o.arm,
                f"{o.rows:,}",
                f"{o.effective_size:,.0f}",
                f"{o.least_propensity:.3g} to {o.greatest_propensity:.3g}",
            ]
            for o in group.overlap
        ]


def blocks(setup: Setup, rows: list[Row], groups: list[Group], notes: list[str]) -> Iterator[Block]:
    """The whole report, in reading order."""
    about = [setup.headline] + ([] if setup.theta is None else [f"theta = {setup.theta:.4g} bits"])
    unit = "total weight" if setup.level is None else "n"
    for group, (_, own) in zip(groups, itertools.groupby(rows, lambda row: row.group), strict=True):
        if setup.by and group is groups[0]:
            yield ", ".join(about)
        yield ", ".join(
            [*([f"Subgroup {group.group}"] if setup.by else about), f"{unit} = {group.size:,.10g}"]
        )
        yield _intervals(list(own), setup)
        yield from _sensitivity(group, setup)
        yield group.conclusion
    yield from (f"Note: {note}" for note in notes)


def as_text(parts: Iterator[Block]) -> str:
    """Plain text with aligned columns."""

    def render(block: Block) -> str:
        if isinstance(block, str):
            return textwrap.fill(
                printable(block), 88, break_long_words=False, break_on_hyphens=False
            )
        cells = [[printable(cell) for cell in row] for row in block]
        widths = [max(map(wcswidth, column)) for column in zip(*cells, strict=True)]
        gaps = [
            [" " * (w - wcswidth(c)) for c, w in zip(row, widths, strict=True)] for row in cells
        ]
        return "\n".join(
            "  ".join([row[0] + gap[0], *map(str.__add__, gap[1:], row[1:])]).rstrip()
            for row, gap in zip(cells, gaps, strict=True)
        )

    return "\n\n".join(map(render, parts))


def as_html(parts: Iterator[Block]) -> str:
    """HTML for notebooks. The classes keep MathJax away from dollar signs in labels."""

    def element(tag: str, text: str) -> str:
        return f"<{tag}>{html.escape(printable(text))}</{tag}>"

    def render(block: Block) -> str:
        if isinstance(block, str):
            return element("p", block)
        lines = (
            "".join(element("td" if i else "th", cell) for cell in row)
            for i, row in enumerate(block)
        )
        return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"

    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(map(render, parts)) + "</div>"
