"""Keep users' text as text."""

import html
import re
import unicodedata

_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")
_LATEX = str.maketrans(
    {mark: "\\" + mark for mark in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
)


def printable(text: str) -> str:
    """Show control codes, such as terminal escapes and direction overrides, as escapes."""
    return "".join(
        ascii(c)[1:-1]
        if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") and c not in "\u200c\u200d"
        else c
        for c in text
    )


def inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    text = printable(text)
    return (
        "'" + text
        if text.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
        else text
    )


def in_markdown(text: str) -> str:
    """Text that makes no emphasis, link, tag, formula or table cell."""
    text = html.escape(printable(text), quote=False)
    return re.sub(r"[\\`*_|~$#^@{}]|(?<=\])[(\[:]", r"\\\g<0>", text)


def in_latex(text: str) -> str:
    """Text that runs no command."""
    return printable(text).translate(_LATEX)
