"""Slopes where values tie, and where a rule leaves a stratum alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbounds as jb
from tests.cases import COUNTS, plain_tables, slow
from tests.rules import STRATA, on_rows

STEP = 1e-3
TABLE = plain_tables(1, 2, 2, 3, seed=2)[0]
QUERIES = {
    "mean": lambda values: jb.Mean(1, values),
    "ate": lambda values: jb.ATE(values=values),
    "att": lambda values: jb.ATT(values=values),
    "policy": lambda values: jb.PolicyGain([0, 0.7], values),
    "linear": lambda values: jb.Linear((1, 0), jnp.outer(values, jnp.array([1.0, 1, 1]))),
}


def ends_and_slopes(bound, query, table, theta, **options):
    def ends(point):
        found = bound(table, theta, query(point), **options)
        both = jnp.stack([found.lower, found.upper])
        return both, both

    return jax.jit(jax.jacfwd(ends, has_aux=True))


@pytest.mark.parametrize(
    ("name", "bound", "assumption"),
    [
        ("mean", jb.adjusted_bounds, "information"),
        *(slow(name, jb.adjusted_bounds, "entropy") for name in QUERIES),
        slow("att", jb.adjusted_bounds, "information"),
        slow("policy", jb.adjusted_bounds, "information"),
        slow("mean", on_rows, "information"),
    ],
)
def test_a_slope_at_tied_values_is_between_the_one_sided_ones(name, bound, assumption):
    solve = ends_and_slopes(bound, QUERIES[name], TABLE, 0.05, assumption=assumption)
    for values in np.array([[2.0, 2, 2], [0, 0, 1], [1, 0, 1]]):
        slopes, ends = solve(values)
        for slope, move in zip(slopes.T, STEP * np.eye(3), strict=True):
            sides = [sign * (solve(values + sign * move)[1] - ends) / STEP for sign in (1, -1)]
            assert (np.min(sides, 0) - STEP <= slope).all(), values
            assert (slope <= np.max(sides, 0) + STEP).all(), values


@pytest.mark.slow
def test_equal_values_give_their_constant_and_no_other_slope():
    def lower(table, values):
        return jb.bounds(table, 0.01, jb.Mean(1, values)).lower

    table = np.array([[0.05, 0.45], [0.45, 0.05]])
    value, (by_table, by_values) = jax.value_and_grad(lower, (0, 1))(table, np.full(2, 3.0))
    assert value == 3 and not by_table.any()
    assert by_values[1] == pytest.approx(float(jb.bounds(table, 0.01, jb.Mean(1)).lower))


@pytest.mark.parametrize("name", ["ate", slow("mean"), slow("att"), slow("policy")])
def test_a_bound_on_two_values_has_no_curvature_in_them(name):
    def lower(values):
        return jb.bounds(COUNTS, 0.05, QUERIES[name](values)).lower

    np.testing.assert_allclose(jax.jit(jax.hessian(lower))(np.array([0.0, 2])), 0, atol=1e-9)


@pytest.mark.slow
def test_the_curvature_in_three_values_is_that_of_the_slopes():
    def lower(values):
        return jb.adjusted_bounds(TABLE, 0.05, jb.Mean(1, values), method="exact").lower

    values, move = np.array([0.0, 3, 1]), np.array([0.3, -0.5, 1])
    both = jax.jit(lambda values: jax.jvp(jax.grad(lower), (values,), (move,)))
    differences = (both(values + 1e-6 * move)[0] - both(values - 1e-6 * move)[0]) / 2e-6
    np.testing.assert_allclose(both(values)[1], differences, atol=1e-7)


# In the last rule, the assigned stratum cannot spend the whole of the largest budget.
RULES = np.zeros((3, *STRATA.shape[:2]))
RULES[1, 0, 1] = 1
RULES[2, 1, 1] = 0.5


def one_sided(solve, rule):
    """`[side, w, x]`: differences for a first share of each stratum that is left alone."""
    moves = 1e-7 * np.eye(rule.size).reshape(-1, *rule.shape)
    rises = [(solve(rule + move)[1] - solve(rule)[1]) / 1e-7 for move in moves]
    return np.stack(rises, -1).reshape(2, *rule.shape)[:, ~rule.any(1)]


@pytest.mark.parametrize("theta", [slow(0.0), 0.1, slow(0.25)])
def test_the_slope_of_a_first_share_is_the_one_sided_one(theta):
    solve = ends_and_slopes(jb.adjusted_bounds, jb.PolicyGain, STRATA, theta, method="exact")
    for rule in RULES:
        found = solve(rule)[0][:, ~rule.any(1)]
        np.testing.assert_allclose(found, one_sided(solve, rule), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bound", "options"),
    [
        (jb.adjusted_bounds, {"assumption": "entropy"}),
        (jb.adjusted_bounds, {"outcome_r2": 0.2}),
        (on_rows, {}),
    ],
)
def test_the_slope_of_a_first_share_never_shows_a_false_gain(bound, options):
    solve = ends_and_slopes(bound, jb.PolicyGain, STRATA, 0.25, **options)
    for rule in RULES:
        slopes, truth = solve(rule)[0][:, ~rule.any(1)], one_sided(solve, rule)
        assert (slopes[0] <= truth[0] + 1e-5).all() and (slopes[1] >= truth[1] - 1e-5).all()
