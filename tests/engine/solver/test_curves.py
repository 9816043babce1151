"""The small routes against the general solver, CVXPY and mpmath."""

import itertools

import jax
import numpy as np
import pytest

import jaxbounds as jb
from tests import oracles
from tests.cases import COUNTS, paper_models, plain_tables, slow

V = (2.0, -1.0, 0.5)
QUERIES = {
    "ate": (jb.ATE(), lambda p: lambda x, t, c: t - c),
    "att": (jb.ATT(), lambda p: lambda x, t, c: (x == 1) * (t - c) / p[1].sum()),
    "pns": (jb.PNS(), lambda p: lambda x, t, c: t > c),
    "pn": (jb.PN(), lambda p: lambda x, t, c: (x == 1 and t > c) / p[1, 1]),
    "ps": (jb.PS(), lambda p: lambda x, t, c: (x == 0 and t > c) / p[0, 0]),
    "mean": (jb.Mean(1, V), lambda p: lambda x, t, c: V[t]),
    "ratio": (jb.RiskRatio(), None),
}
solve = jax.jit(jb.adjusted_bounds, static_argnames=("method", "formulation"))


def hard(strata, outcomes):
    """Ordinary tables first; then with an empty cell, and with an arm of mass 1e-7."""
    plain = plain_tables(2, strata, 2, outcomes, seed=3)
    tables = list(plain)
    for x, y in np.ndindex(2, 2):
        tables.append(plain[0].copy())
        tables[-1][0, x, y] = 0
    tables += [plain[1] * np.array(scale)[:, None] for scale in ([1e-7, 1], [1, 1e-7])]
    pairs = list(itertools.product(tables, (0.004, 0.08, 3, 0, 1e-12)))
    return np.array([t / t.sum() for t, _ in pairs]), np.array([theta for _, theta in pairs])


def ends(found):
    return np.stack([found.lower, found.upper], -1)


QUICK = ("ate", 1)
CASES = [
    *[("ate", 1), ("pn", 1), ("pns", 1), ("mean", 1), ("ratio", 1), ("ate", 3)],
    *(slow(name, 1) for name in ("att", "ps")),
    *(slow(name, 3) for name in ("att", "pns", "pn", "ps", "mean")),
]


@pytest.mark.parametrize(("name", "strata"), CASES)
def test_against_cvxpy(name, strata):
    (query, cost), (tables, thetas) = QUERIES[name], hard(strata, 3 if name == "mean" else 2)
    found = solve(tables, thetas, query, method="exact")
    assert not (found.status == jb.Status.UNCONVERGED)[:10].any()
    assert np.asarray(found.gap)[:10].max() < 1e-12 * (10 if name == "ratio" else 1)
    # Clarabel is reliable only at budgets and masses that are not tiny.
    for i in range(30 if cost else 10):
        if thetas[i] > 1e-3 and found.status[i] != jb.Status.UNDEFINED:
            program = oracles.Counterfactuals(tables[i], [1, 0])
            if cost is None:
                truth = program.ratio_interval(lambda x, t, c: t, lambda x, t, c: c, thetas[i])
            else:
                truth = program.interval(cost(tables[i].sum(0)), thetas[i])
            np.testing.assert_allclose(ends(found)[i], truth, atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "strata"),
    [c if c == QUICK or hasattr(c, "marks") else slow(*c) for c in CASES],
)
def test_against_the_general_solver(name, strata):
    query, (tables, thetas) = QUERIES[name][0], hard(strata, 3 if name == "mean" else 2)
    general = solve(tables, thetas, query, formulation="counterfactual")
    for method in ("lagrangian", "exact"):
        found = solve(tables, thetas, query, method=method)
        defined = np.asarray(found.status) != jb.Status.UNDEFINED
        assert (defined == (np.asarray(general.status) != jb.Status.UNDEFINED)).all()
        assert np.asarray(found.converged)[defined].mean() > 0.95
        mine, theirs = ends(found)[defined], ends(general)[defined]
        np.testing.assert_array_equal(np.isinf(mine), np.isinf(theirs))
        with np.errstate(invalid="ignore"):
            inward = np.nan_to_num((mine - theirs) * [[1, -1]]) / np.maximum(np.abs(mine), 1)
        # The general solver's ratio is valid, but its gap is too hopeful at a budget of 1e-12.
        trusted = (thetas[defined] != 1e-12) | (name != "ratio")
        assert (inward <= np.asarray(general.gap)[defined, None] + 1e-12)[trusted].all()
        assert (-inward <= np.asarray(found.gap)[defined, None] + 1e-12).all()


@pytest.mark.optimised
def test_exact_effects_against_mpmath():
    tables, thetas = (a[:40] for a in hard(1, 2))
    found = solve(tables, thetas, jb.ATE(), method="exact")
    for i in (0, 1, 4, 5, 6, 9):
        truth = np.array(oracles.binary_effect(tables[i, 0], thetas[i]), float)
        outward = (truth - ends(found)[i]) * [1, -1]
        assert outward.min() >= 0 and outward.max() < 1e-12


def test_reference_values():
    for query, truth in {
        jb.ATT(): [0.011384, 0.624204],
        jb.PNS(): [0.013142, 0.702],
        jb.PN(): [0.017902, 1],
        jb.PS(): [0.013637, 1],
    }.items():
        np.testing.assert_allclose(ends(jb.bounds(COUNTS, 0.1, query)), truth, atol=1e-6)


@pytest.mark.parametrize("name", ["ate", *(slow(n) for n in ("att", "pns", "pn", "ps", "ratio"))])
@pytest.mark.optimised
def test_float32_stays_outside_float64(name):
    tables, thetas, _ = paper_models(3000, 2, 2)
    tables, thetas = np.maximum(tables, 1e-9).astype("float32"), thetas.astype("float32")
    rough, fine = (
        jb.bounds(tables.astype(t), thetas.astype(t), QUERIES[name][0])
        for t in ("float32", "float64")
    )
    assert fine.converged.mean() >= 0.999 and rough.converged.mean() >= 0.98
    known = np.isfinite(ends(rough))
    slack = np.asarray(fine.gap)[:, None] + 3e-7 * np.maximum(np.abs(ends(fine)), 1)
    with np.errstate(invalid="ignore"):
        assert ((ends(rough) - ends(fine)) * [[1, -1]] <= slack)[known].all()


@pytest.mark.parametrize(
    ("name", "strata"),
    [
        QUICK,
        *(slow(n, 1) for n in ("pns", "ratio")),
        slow("mean", 3),
        slow("ps", 3),
        slow("ate", 3),
        slow("pns", 3),
    ],
)
def test_gradients_are_finite_and_match_differences(name, strata):
    query, (tables, thetas) = QUERIES[name][0], hard(strata, 3 if name == "mean" else 2)

    @jax.jit
    def slope(tables, thetas, *changes):
        def both(tables, thetas):
            found = jb.adjusted_bounds(tables, thetas, query, method="exact")
            return jax.numpy.stack([found.lower, found.upper], -1)

        return jax.jvp(both, (tables, thetas), changes)

    changes = np.random.default_rng(0).normal(size=tables.shape) * tables, thetas
    value, found = slope(tables, thetas, *changes)
    high, low = (
        slope(tables + s * changes[0], thetas + s * changes[1], *changes)[0] for s in (1e-6, -1e-6)
    )
    known = np.isfinite(value)
    assert np.isfinite(np.asarray(found)[known]).all()
    np.testing.assert_allclose(found[:10], (high - low)[:10] / 2e-6, atol=1e-6, rtol=1e-6)
