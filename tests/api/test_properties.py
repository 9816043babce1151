"""Seeded properties. `scripts/search_validity.py` runs the one on true values for much longer."""

import jax
import numpy as np
import pytest

import jaxbounds as jb
from tests import validity
from tests.cases import paper_models, slow

ROUTES = [
    (None, "information"),
    (None, "entropy"),
    (jb.ATE(), "information"),
    (jb.ATE(), "entropy"),
]


@pytest.mark.parametrize(("query", "assumption"), ROUTES)
def test_nesting_relabelling_and_scaling(query, assumption):
    tables = paper_models(60, 3, 3, seed=5)[0][:, None]
    thetas = np.array([0, 1e-9, 1e-4, 0.01, 0.1, 0.5, 1, 3])
    found, widest = (
        jb.bounds(tables, thetas, query, assumption=assumption),
        jb.tian_pearl(tables, query),
    )
    slack = np.asarray(found.gap[:, :-1]) + 1e-14
    assert (np.diff(found.lower, axis=1) <= slack).all() and (
        np.diff(found.upper, axis=1) >= -slack
    ).all()
    assert (widest.lower - 1e-15 <= found.lower).all() and (
        found.upper <= widest.upper + 1e-15
    ).all()
    assert (found.lower <= found.upper).all()

    rows, columns = [2, 0, 1], [1, 2, 0]
    renamed = query and jb.ATE(rows.index(1), rows.index(0), columns)
    again = jb.bounds(
        1234.5 * tables[:, :, rows][..., columns], thetas, renamed, assumption=assumption
    )
    for side in ("lower", "upper"):
        before = getattr(found, side) if query else getattr(found, side)[:, :, rows][..., columns]
        np.testing.assert_allclose(getattr(again, side), before, atol=1e-6)


QUICK = [
    ("probability", 3, "float64"),
    ("ate", 1, "float32"),
    ("pn", 3, "float32"),
]
RATIO = ("ratio", 1, "float64")
EVERY_QUERY = [
    (name, 1 + 2 * (i % 2), ("float64", "float32")[i // 2 % 2])
    for i, name in enumerate(validity.QUERIES)
]


@pytest.mark.parametrize(
    ("name", "strata", "dtype"),
    [pytest.param(*case, marks=pytest.mark.optimised) for case in QUICK]
    + [pytest.param(*RATIO, marks=[pytest.mark.optimised, pytest.mark.slow])]
    + [slow(*case) for case in EVERY_QUERY if case not in (*QUICK, RATIO)],
)
def test_no_true_value_is_excluded(name, strata, dtype):
    for assumption in ("information", "entropy"):
        excess, _ = validity.search(name, assumption, dtype, (strata, 3, 3), count=600, seed=0)
        assert excess <= validity.ROUNDING[dtype]


def test_no_two_queries_have_equal_trees():
    # Equal trees would let `jit` answer one query with another's program.
    queries = [jb.ATE(), jb.ATT(), jb.PNS(), jb.PN(), jb.PS(), jb.RiskRatio(), jb.Mean(1, 1)]
    trees = [jax.tree.structure(q) for q in [*queries, jb.Probability(1, 1), jb.Linear(1, 1)]]
    assert all((a == b) == (a is b) for a in trees for b in trees)
