"""One source runs in both libraries, and the choice reaches no other code."""

import ast
import re
from concurrent.futures import ThreadPoolExecutor

import jax
import mpmath
import numpy as np
import pytest

from jaxbounds.arrays.backend import on_device, on_host, xp
from jaxbounds.engine.numerics.arithmetic import log_ratio
from tests.cases import ROOT


def test_the_host_is_only_this_threads_and_ends_with_its_block():
    def is_jax():
        return isinstance(xp.zeros(1), jax.Array)

    with pytest.raises(KeyError), on_host(), ThreadPoolExecutor(1) as pool:
        assert not is_jax()
        assert pool.submit(is_jax).result()
        with on_device():
            assert is_jax()
        assert not is_jax()
        raise KeyError
    assert is_jax()


def shared_files():
    """The files that run in both libraries, even if in part."""
    sources = {path: path.read_text() for path in (ROOT / "jaxbounds").rglob("*.py")}
    uses_xp = re.compile(r"^from jaxbounds.arrays.backend import .*\bxp\b", re.M)
    return {path: ast.parse(text) for path, text in sources.items() if uses_xp.search(text)}


def test_shared_code_changes_no_array_in_place():
    shared = shared_files()
    in_place = [
        f"{path.name}:{node.lineno}"
        for path, tree in shared.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.AugAssign)
    ]
    assert len(shared) > 20 and not in_place


@pytest.mark.parametrize("excess", [1e-30, -1e-17, 1e-9, -0.124, -0.126, -0.25 + 2**-50, 1e20])
def test_a_log_ratio_on_the_host_keeps_its_digits(excess):
    with mpmath.workdps(60):
        truth = float(mpmath.log1p(mpmath.mpf(excess) * 4))
    with on_host():
        found = log_ratio(*np.array([0.25 + excess, 0.25, excess]))
    assert found == pytest.approx(truth, rel=4e-16, abs=0)
