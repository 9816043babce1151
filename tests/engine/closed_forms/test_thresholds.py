import jax
import numpy as np
import pytest

import jaxbounds as jb
from tests.cases import COUNTS, hard_tables, plain_tables
from tests.oracles import Counterfactuals


@pytest.mark.parametrize("shape", [(2, 2), (2, 5), (5, 2), (4, 4)])
def test_least_information_that_attains_tian_pearl(shape):
    for table in plain_tables(2, *shape):
        found, program = jb.entropy_threshold(table), Counterfactuals(table, [1])
        ends = table[1, 0], table[1, 0] + 1 - table[1].sum()
        truth = [program.least_information(lambda _, r: r == 0, end) for end in ends]
        np.testing.assert_allclose([found.lower[1, 0], found.upper[1, 0]], truth, atol=1e-6)


@pytest.mark.parametrize(
    ("assumption", "reference"),
    [
        ("information", [0.439750862815, 0.220382792337]),
        ("entropy", [0.819107179828, 0.599739109350]),
    ],
)
def test_the_bound_arrives_at_the_threshold(assumption, reference):
    query = jb.Probability(1, 1)
    limit, widest = (
        jb.entropy_threshold(COUNTS, query, assumption=assumption),
        jb.tian_pearl(COUNTS, query),
    )
    np.testing.assert_allclose([limit.lower, limit.upper], reference, atol=1e-12, rtol=0)
    found = jb.bounds(COUNTS, np.outer(reference, [0.999, 1.000001]), query, assumption=assumption)
    assert found.lower[0, 0] > found.lower[0, 1] == widest.lower == 0.255
    assert found.upper[1, 0] < found.upper[1, 1] == widest.upper == pytest.approx(0.854)


@pytest.mark.parametrize("assumption", ["information", "entropy"])
def test_gradients(assumption):
    def total(table):
        return (jb.entropy_threshold(table, assumption=assumption).lower ** 2).sum()

    change = np.array([[1.0, -2], [0.5, 3]])
    difference = (total(COUNTS + 1e-3 * change) - total(COUNTS - 1e-3 * change)) / 2e-3
    assert (jax.grad(total)(COUNTS * 1.0) * change).sum() == pytest.approx(
        float(difference), rel=1e-6
    )
    assert np.isfinite(jax.grad(total)(hard_tables()[0])).all()
