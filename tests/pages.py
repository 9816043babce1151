"""Run the examples on a page of the manual, in the current folder."""

import contextlib
import io
import re
import shlex
import shutil
from pathlib import Path

from jaxbounds.cli import main
from tests.cases import ROOT, SHARED

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.M | re.S)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if BLOCK.search(p.read_text())
]


def _shell(code):
    for line in code.replace("\\\n", " ").splitlines():
        command, _, target = line.partition(" > ")
        program, *arguments = shlex.split(command)
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert program == "jaxbounds" and main(arguments) == 0
        (Path(target).write_text if target else print)(printed.getvalue().removesuffix("\n"))


def outputs(page, real_data):
    """Each block's match, and what it prints. A report is cut where its notes begin."""
    names = {}
    for block in BLOCK.finditer(page.read_text()):
        language, code, _ = block.groups()
        if "nhefs.csv" in code and not real_data:
            continue
        if "nhefs.csv" in code:
            shutil.copy(SHARED / "nhefs.csv", ".")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            _shell(code) if language == "sh" else exec(compile(code, page.name, "exec"), names)
        yield block, printed.getvalue().split("\nNote: ")[0]
