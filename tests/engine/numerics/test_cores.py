from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import jaxbounds as jb
from jaxbounds.engine.numerics import threads
from tests.cases import plain_tables


def test_any_number_of_cores_gives_the_same_bits(monkeypatch, x32):
    tables, thetas, found = plain_tables(15_001, 2, 2), np.array([[0.01], [0.1], [0.3]]), []
    # The threads must follow a setting that only this thread has.
    with jax.enable_x64(True):
        for count in (1, 3):
            with ThreadPoolExecutor(count) as pool:
                monkeypatch.setattr(threads, "_pool", lambda: pool)
                found.append(jb.bounds(tables, thetas, jb.Probability(1, 1)).lower)
                assert len(pool._threads) == count
        whole = jax.jit(lambda: jb.bounds(tables, thetas, jb.Probability(1, 1)).lower)()
    assert found[0].dtype == "float64" and np.array_equal(*found)
    np.testing.assert_allclose(found[0], whole, atol=1e-12)


@pytest.mark.slow
def test_large_programs_on_every_core_at_once():
    # With LAPACK in each piece, this never returned.
    found = jb.bounds(plain_tables(70, 2, 14), 0.05, jb.ATE(), solver=jb.Lagrangian(max_steps=3))
    assert np.all(found.lower < found.upper)
