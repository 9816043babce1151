"""Run the `python` and `jaxbounds` code of the README and the guides."""

import re
import shlex
from pathlib import Path

import pytest

from jaxbounds import caching
from jaxbounds.cli import main
from tests.cases import ROOT

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.M | re.S)
PAGES = [
    p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(p.read_text())
]


@pytest.mark.usefixtures("standard_promotion")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(caching, "enable", lambda: None)
    names = {}
    for language, code, shown in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            command, _, target = line.partition(" > ")
            program, *arguments = shlex.split(command)
            capsys.readouterr()
            assert program == "jaxbounds" and main(arguments) == 0
            printed = capsys.readouterr().out
            if target:
                Path(target).write_text(printed)
        assert not shown or printed == shown
