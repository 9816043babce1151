"""The examples in the README, the manual and the docstrings print what they show."""

import doctest
import inspect
import re

import jax
import pytest

import jaxbounds as jb
from jaxbounds.support import caching
from tests.cases import ROOT, needs_shared
from tests.pages import PAGES, outputs

pytestmark = pytest.mark.usefixtures("standard_promotion")
NUMBER = re.compile(r"-?\d+\.\d+")
SLOW = [pytest.mark.slow]
# Learning a rule is long work, which needs XLA's optimiser.
MARKS = {"index.md": [], "policy.md": [*SLOW, pytest.mark.optimised]}
FUNCTIONS = [name for name in jb.__all__ if name.islower()]


@pytest.mark.parametrize(
    ("page", "real_data"),
    [
        *(pytest.param(page, False, marks=MARKS.get(page.name, SLOW)) for page in PAGES),
        *(
            pytest.param(ROOT / "docs" / name, True, marks=[pytest.mark.slow, needs_shared])
            for name in ("tutorials/nhefs.md", "guides/checks.md")
        ),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_page(page, real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(caching, "enable", lambda: None)
    with jax.numpy_rank_promotion("allow"):
        blocks = list(outputs(page, real_data))
    for block, printed in blocks:
        if block[1] == "sh" and block[3] is None:
            continue
        shown = block[3] or ""
        if "--instrument" in block[2]:
            # Draws on the edge of refutation fall either way by machine, which moves a last digit.
            assert NUMBER.sub(" ", printed).split() == NUMBER.sub(" ", shown).split()
            found, wanted = ([float(n) for n in NUMBER.findall(text)] for text in (printed, shown))
            assert found == pytest.approx(wanted, abs=2.5e-4)
        else:
            assert printed == shown


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(
        inspect.getdoc(getattr(jb, name)), {"jb": jb}, name, None, 0
    )
    failed, tried = doctest.DocTestRunner().run(test)
    assert tried and not failed


def test_the_reference_has_every_public_name():
    listed = re.findall(
        r"^::: jaxbounds\.(\w+)", (ROOT / "docs/reference/api.md").read_text(), re.M
    )
    assert sorted(listed) == sorted(jb.__all__)
