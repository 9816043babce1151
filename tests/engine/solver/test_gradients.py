import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbounds as jb
from tests import oracles
from tests.cases import COUNTS, hard_tables, plain_tables, slow

ONE = jb.Probability(1, 1)
TABLE = COUNTS / 1000


def ends(query, function=jb.bounds, **options):
    def both(table, theta):
        found = function(table, theta, query, **options)
        return jnp.stack([found.lower, found.upper])

    return both


def flat(jacobian):
    return np.concatenate([np.reshape(part, (2, -1)) for part in jacobian], axis=1)


@pytest.mark.parametrize(
    ("options", "accuracy"),
    [
        ({}, 1e-4),
        ({"method": "exact"}, 1e-8),
        ({"assumption": "entropy"}, 1e-8),
        slow({"formulation": "counterfactual"}, 1e-4),
    ],
    ids=["lagrangian", "exact", "entropy", "counterfactual"],
)
def test_against_mpmath(options, accuracy):
    assumption = options.get("assumption", "information")
    jacobian = jax.jit(jax.jacrev(ends(ONE, **options), (0, 1)))
    for table in (TABLE, np.array([[0.9, 0.05], [0.049, 0.001]])):
        limit = float(jb.entropy_threshold(table, ONE, assumption=assumption).lower)
        near = () if "formulation" in options else (1e-9, 0.999, 1 - 1e-6, 1 + 1e-6)
        for share in (0.01, 0.4, 0.9, 1.2, *near):
            truth = oracles.probability_gradient(table, share * limit, 1, 1, assumption)
            found = flat(jacobian(table, share * limit))
            np.testing.assert_allclose(found, truth, rtol=accuracy, atol=1e-12 if near else 1e-6)


@pytest.mark.parametrize(
    ("query", "function", "options"),
    [
        (jb.ATE(), jb.bounds, {}),
        (jb.PN(), jb.bounds, {}),
        (jb.RiskRatio(), jb.bounds, {}),
        (jb.ATT(), jb.adjusted_bounds, {"assumption": "entropy"}),
        slow(ONE, jb.adjusted_bounds, {}),
    ],
    ids=["ate", "pn", "ratio", "adjusted-entropy", "adjusted"],
)
def test_against_differences(query, function, options):
    both = ends(query, function, **options)
    table = plain_tables(1, *((3, 3) if function is jb.bounds else (2, 3, 2)), seed=4)[0]
    change, step = np.random.default_rng(0).normal(size=table.shape) * table, 1e-3
    forward = jax.jit(lambda *a: jax.jvp(both, a[:2], a[2:]))
    for by_table, by_theta in ((change, 0.0), (0 * change, 0.03)):
        high, low = (
            forward(table + s * by_table, 0.03 + s * by_theta, by_table, by_theta)[0]
            for s in (step, -step)
        )
        slope = forward(table, 0.03, by_table, by_theta)[1]
        np.testing.assert_allclose(slope, (high - low) / (2 * step), rtol=1e-3, atol=2e-5)


def test_values_and_a_zero_budget():
    def lower(table, values):
        return jb.bounds(table, 0.0, jb.ATE(values=values)).lower

    def observed(table, values):
        return (table[1] / table[1].sum() - table[0] / table[0].sum()) @ values

    for found, truth in zip(
        *(jax.grad(f, (0, 1))(TABLE, np.array([1.0, 4.0])) for f in (lower, observed)), strict=True
    ):
        np.testing.assert_allclose(found, truth, atol=1e-9)


def test_an_empty_cell_gets_its_one_sided_derivative():
    table, both = np.array([[0.5, 0], [0.2, 0.3]]), ends(jb.ATE())
    bump = np.array([[0, 1.0], [0, 0]])
    difference = (both(table + 1e-5 * bump, 1.5) - both(table, 1.5)) / 1e-5
    np.testing.assert_allclose(
        jax.jvp(lambda t: both(t, 1.5), (table,), (bump,))[1], difference, atol=1e-3
    )


def test_transformations_compose():
    both, thetas = ends(ONE, method="exact"), np.array([0.01, 0.1])
    truth = [oracles.probability_gradient(TABLE, theta, 1, 1)[:, -1] for theta in thetas]
    for found in (
        jax.vmap(jax.jit(jax.jacfwd(both, 1)), (None, 0))(TABLE, thetas),
        jax.jit(jax.vmap(jax.jacrev(both, 1), (None, 0)))(TABLE, thetas),
        jax.jacrev(lambda t: jax.vmap(jax.jit(both), (None, 0))(TABLE, t).sum(0))(thetas).T,
    ):
        np.testing.assert_allclose(found, truth, rtol=1e-8)


@pytest.mark.parametrize(
    ("query", "options"),
    [
        (None, {}),
        (None, {"method": "exact"}),
        (None, {"assumption": "entropy"}),
        (jb.PNS(), {"assumption": "entropy"}),
    ],
    ids=["lagrangian", "exact", "entropy", "pns"],
)
def test_never_nan(precision, query, options):
    tables, thetas = hard_tables(precision)
    tables[0] = [[0.5, 0], [0.2, 0.3]]
    padded = np.pad(tables, [(0, 0), (0, 1), (0, 1)])
    both = ends(query, **options)
    for part in jax.grad(lambda *a: (both(*a) ** 2).sum(), (0, 1))(padded, thetas):
        assert np.isfinite(part).all()


def test_a_mixed_derivative_through_a_loop_is_not_lost():
    def total(weight, theta):
        return jax.lax.map(lambda t: weight * ends(ONE, method="exact")(t, theta)[0], TABLE[None])[
            0
        ]

    truth = oracles.probability_gradient(TABLE, 0.1, 1, 1)[0, -1]
    assert jax.grad(jax.grad(total), 1)(1.0, 0.1) == pytest.approx(truth)


def test_a_zero_budget_has_a_steep_slope_of_the_right_sign():
    for query in (ONE, jb.ATE()):
        slopes = jax.jacfwd(ends(query), 1)(TABLE, 0.0)
        assert -np.inf < slopes[0] < -1e10 and 1e10 < slopes[1] < np.inf
