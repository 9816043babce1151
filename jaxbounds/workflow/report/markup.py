"""Paragraphs and tables as plain text, HTML, Markdown or LaTeX."""

import html
import textwrap
from collections.abc import Iterable, Iterator

from wcwidth import wcswidth

from jaxbounds.workflow.findings import Table
from jaxbounds.workflow.report.escaping import in_latex, in_markdown, printable
from jaxbounds.workflow.report.layout import Block

WIDTH = 80  # columns of plain text
GAP = "  "  # before each column of a table


def _aligned(cells: list[list[str]], between: str) -> list[str]:
    """The first column to the left, and the rest to the right."""
    widths = [max(map(wcswidth, column)) for column in zip(*cells, strict=True)]
    gaps = [[" " * (w - wcswidth(c)) for c, w in zip(row, widths, strict=True)] for row in cells]
    return [
        between.join([row[0] + gap[0], *map(str.__add__, gap[1:], row[1:])])
        for row, gap in zip(cells, gaps, strict=True)
    ]


def _wrapped(line: str) -> str:
    """One line of text, indented where it runs on."""
    # A name stays with its value. Printable text has no NUL, so that can stand for a space.
    filled = textwrap.fill(
        printable(line).replace(" = ", "\0=\0"),
        WIDTH,
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return filled.replace("\0", " ")


def _panels(cells: list[list[str]]) -> Iterator[list[list[str]]]:
    """A table in as many parts as the page's width needs. Each repeats the first column."""
    first, *widths = (len(GAP) + max(map(wcswidth, column)) for column in zip(*cells, strict=True))
    start = 0
    for end in range(1, len(widths) + 1):
        if end == len(widths) or first + sum(widths[start : end + 1]) > WIDTH:
            yield [[row[0], *row[1:][start:end]] for row in cells]
            start = end


def as_text(blocks: Iterable[Block]) -> str:
    """Plain text with aligned columns."""

    def indented(cells: list[list[str]]) -> str:
        return "\n".join(f"{GAP}{line}".rstrip() for line in _aligned(cells, GAP))

    def render(block: Block) -> str:
        if not isinstance(block, Table):
            return "\n".join(map(_wrapped, block))
        panels = _panels([[printable(cell) for cell in line] for line in block.lines])
        return _wrapped(block.title) + "\n" + "\n\n".join(map(indented, panels))

    return "\n\n".join(map(render, blocks))


def as_html(blocks: Iterable[Block]) -> str:
    """HTML for notebooks. The classes keep MathJax away from dollar signs in labels."""

    def element(tag: str, text: str) -> str:
        return f"<{tag}>{html.escape(printable(text))}</{tag}>"

    def render(block: Block) -> str:
        if not isinstance(block, Table):
            return "".join(element("p", line) for line in block)
        rows = (
            "".join(element("td" if i else "th", cell) for cell in line)
            for i, line in enumerate(block.lines)
        )
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<p>{element('b', block.title)}</p><table>{body}</table>"

    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(map(render, blocks)) + "</div>"


def as_markdown(blocks: Iterable[Block]) -> str:
    """Markdown with pipe tables, as GitHub and pandoc read them."""

    def render(block: Block) -> str:
        if not isinstance(block, Table):
            return "\n\n".join(map(in_markdown, block))
        header, *rows = [[in_markdown(cell) for cell in line] for line in block.lines]
        rule = [":--", *["--:"] * (len(header) - 1)]
        lines = (f"| {line} |" for line in _aligned([header, rule, *rows], " | "))
        return "\n".join([f"**{in_markdown(block.title)}**", "", *lines])

    return "\n\n".join(map(render, blocks)) + "\n"


def as_latex(blocks: Iterable[Block]) -> str:
    """A fragment of a LaTeX document, which needs no package."""

    def render(block: Block) -> str:
        if not isinstance(block, Table):
            return "\n\n".join(r"\noindent " + in_latex(line) for line in block)
        cells = [[in_latex(cell) for cell in line] for line in block.lines]
        for row in cells:
            # The braces keep a label's bracket or star from the line break before it.
            row[0] = r"\quad " + row[0].lstrip() if row[0].startswith(" ") else "{}" + row[0]
        header, *rows = (line + r" \\" for line in _aligned(cells, " & "))
        title = rf"\textbf{{{in_latex(block.title)}}}\par\smallskip"
        begin = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
        lines = title, begin, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"])

    return "\n\n".join(map(render, blocks)) + "\n"
