"""Paragraphs and tables as plain text, HTML, Markdown or LaTeX."""

import html
import textwrap
from collections.abc import Iterable

from wcwidth import wcswidth

from jaxbounds.workflow.report.escaping import in_latex, in_markdown, printable
from jaxbounds.workflow.report.layout import Block


def _aligned(cells: list[list[str]], between: str) -> list[str]:
    """The first column to the left, and the rest to the right."""
    widths = [max(map(wcswidth, column)) for column in zip(*cells, strict=True)]
    gaps = [[" " * (w - wcswidth(c)) for c, w in zip(row, widths, strict=True)] for row in cells]
    return [
        between.join([row[0] + gap[0], *map(str.__add__, gap[1:], row[1:])])
        for row, gap in zip(cells, gaps, strict=True)
    ]


def as_text(parts: Iterable[Block]) -> str:
    """Plain text with aligned columns."""

    def render(block: Block) -> str:
        if isinstance(block, str):
            return textwrap.fill(
                printable(block), 88, break_long_words=False, break_on_hyphens=False
            )
        lines = _aligned([[printable(cell) for cell in row] for row in block], "  ")
        return "\n".join(map(str.rstrip, lines))

    return "\n\n".join(map(render, parts))


def as_html(parts: Iterable[Block]) -> str:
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


def as_markdown(parts: Iterable[Block]) -> str:
    """With pipe tables, as GitHub and pandoc read them."""

    def render(block: Block) -> str:
        if isinstance(block, str):
            return in_markdown(block)
        header, *rows = [[in_markdown(cell) for cell in row] for row in block]
        rule = [":--", *["--:"] * (len(header) - 1)]
        return "\n".join(f"| {line} |" for line in _aligned([header, rule, *rows], " | "))

    return "\n\n".join(map(render, parts)) + "\n"


def as_latex(parts: Iterable[Block]) -> str:
    """A fragment of a document, which needs no package."""

    def render(block: Block) -> str:
        if isinstance(block, str):
            return r"\noindent " + in_latex(block)
        cells = [[in_latex(cell) for cell in row] for row in block]
        for row in cells:
            # The braces keep a label's bracket or star from the line break before it.
            row[0] = r"\quad " + row[0].lstrip() if row[0].startswith(" ") else "{}" + row[0]
        header, *rows = (line + r" \\" for line in _aligned(cells, " & "))
        begin = rf"\begin{{tabular}}{{l{'r' * (len(block[0]) - 1)}}}"
        lines = begin, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"])

    return "\n\n".join(map(render, parts)) + "\n"
