"""One probability under the information budget, by both methods."""

import functools
import json

import numpy as np
import optax
import pytest

import jaxbounds as jb
from tests import oracles
from tests.cases import (
    ASIA,
    ASIA_THETA,
    COUNTS,
    SHARED,
    hard_tables,
    information,
    needs_shared,
    paper_models,
    plain_tables,
    slow,
)

ONE = jb.Probability(x=1, y=1)
# How far inside the truth a bound may be, and how far outside.
ALLOWED = {
    ("float64", "lagrangian"): (1e-15, 1e-7),
    ("float64", "exact"): (1e-15, 1e-12),
    ("float32", "lagrangian"): (1e-6, 1e-4),
    ("float32", "exact"): (1e-6, 1e-5),
}


def outward(found, truth):
    return np.stack([truth[0] - np.asarray(found.lower), np.asarray(found.upper) - truth[1]])


@functools.cache
def hard_truth(precision):
    pairs = zip(*hard_tables(precision), strict=True)
    return np.array([oracles.probability(t, theta, 1, 1) for t, theta in pairs], float).T


def test_asia_rows():
    found = jb.bounds(ASIA, ASIA_THETA)
    np.testing.assert_allclose(
        found.lower, [[0.4611103, 0.0864148], [0.0723854, 0.5878011]], atol=1e-6
    )
    np.testing.assert_allclose(
        found.upper, [[0.9135852, 0.5388897], [0.4121989, 0.9276146]], atol=1e-6
    )


@needs_shared
def test_published_rows():
    checked = 0
    for case in json.loads((SHARED / "published_tables.json").read_text()):
        found = jb.bounds(case["joint_xy"], case["entropy_bits"])
        for row in case["rows"]:
            at = (
                case["treatment"]["levels"].index(row["x"]),
                case["outcome"]["levels"].index(row["y"]),
            )
            np.testing.assert_allclose(
                [found.lower[at], found.upper[at]], row["recomputed"], atol=1e-6, rtol=0
            )
            checked += 1
    assert checked == 22


@needs_shared
def test_authors_curves():
    p, a, theta, *theirs = np.loadtxt(SHARED / "authors_curves.csv", delimiter=",", skiprows=1).T
    tables = np.stack([(1 - p) / 2, (1 - p) / 2, p * (1 - a), p * a], 1).reshape(-1, 2, 2)
    error = np.abs(outward(jb.bounds(tables, theta, ONE), theirs))
    assert error[:, theta > 0].max() < 5.25e-4 and error.max() < 0.0105
    assert np.median(error) < 2.5e-6


@pytest.mark.parametrize("method", ["lagrangian", "exact"])
@pytest.mark.slow
def test_hard_tables(precision, method):
    found = jb.bounds(*hard_tables(precision), ONE, method=method)
    error, (inside, outside) = outward(found, hard_truth(precision)), ALLOWED[precision, method]
    assert found.lower.dtype == precision and found.converged.all()
    assert error.min() >= -inside and error.max() <= outside
    assert (error.sum(0) <= np.asarray(found.gap) + 2 * inside).all()


@pytest.mark.parametrize("shape", [(2, 2), (2, 10), (10, 2)])
@pytest.mark.optimised
def test_paper_models(precision, shape):
    tables, theta, effect = paper_models(20_000, *shape)
    found, (inside, outside) = jb.bounds(tables, theta), ALLOWED[precision, "lagrangian"]
    assert np.mean(found.gap < outside) >= 0.999
    assert outward(found, [effect, effect]).min() >= -max(inside, 1e-12)
    for i in np.argsort(theta)[np.r_[:10, 100:20_000:2000]]:
        truth = np.array(oracles.probability(tables[i], theta[i], 1, 1), float)
        error = truth[0] - float(found.lower[i, 1, 1]), float(found.upper[i, 1, 1]) - truth[1]
        assert -inside <= min(error) and max(error) <= outside


def test_the_methods_agree_on_100000_problems():
    tables, theta, _ = paper_models(100_000, 3, 2, seed=1)
    exact = jb.bounds(tables, theta, ONE, method="exact")
    error = outward(
        jb.bounds(tables, theta, ONE), [np.asarray(exact.lower), np.asarray(exact.upper)]
    )
    assert error.min() > -1e-14 and error.max() < 1e-9 and exact.gap.max() < 1e-12


@pytest.mark.parametrize(
    ("formulation", "shape"),
    [
        ("reduced", (5, 4)),
        ("counterfactual", (5, 4)),
        slow("canonical", (3, 3)),
        slow("canonical", (8, 2)),
    ],
)
def test_formulations_match_the_full_program(formulation, shape):
    tables, thetas = plain_tables(3, *shape), [0.003, 0.05, 0.4]
    found = jb.bounds(tables, thetas, formulation=formulation)
    assert found.converged.all()
    for i, x, y in [(0, 0, 1), (1, 2, 0), (2, 1, 1)]:
        truth = oracles.Counterfactuals(tables[i], [x]).interval(
            lambda _, r, y=y: r == y, thetas[i]
        )
        np.testing.assert_allclose(
            [found.lower[i, x, y], found.upper[i, x, y]], truth, atol=1e-6, rtol=0
        )


def test_counterfactual_formulation_on_hard_tables(precision):
    found = jb.bounds(*hard_tables(precision), ONE, formulation="counterfactual")
    error = outward(found, hard_truth(precision))
    assert error.min() >= -ALLOWED[precision, "lagrangian"][0]
    assert (
        error.sum(0) <= np.asarray(found.gap) + (1e-9 if precision == "float64" else 1e-5)
    ).all()
    if precision == "float64":
        assert np.mean(error.max(0) < 1e-6) >= 0.999


@pytest.mark.parametrize("optimizer", [optax.adam(0.1), slow(optax.lbfgs())], ids=["adam", "lbfgs"])
def test_other_optimisers(optimizer, standard_promotion):
    tables, theta, _ = paper_models(40, 2, 2, seed=2)
    found = jb.bounds(tables, theta, ONE, solver=jb.Lagrangian(optimizer, 1e-4, 1000))
    truth = np.array(
        [oracles.probability(t, b, 1, 1) for t, b in zip(tables, theta, strict=True)], float
    ).T
    error = outward(found, truth)
    assert error.min() >= -1e-15 and (error.sum(0) <= found.gap + 1e-12).all()
    assert found.converged.mean() >= 0.95
    np.testing.assert_array_equal(found.converged, found.gap <= 1e-4)


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.lookahead(optax.adam(0.1), 5, 0.5),
        slow(optax.contrib.sophia(0.05, weight_decay=0)),
        slow(optax.contrib.sam(optax.adam(0.1), optax.sgd(0.01))),
        slow(optax.contrib.sam(optax.adam(0.1), optax.sgd(0.01), opaque_mode=True)),
    ],
    ids=["lookahead", "sophia", "sam", "opaque sam"],
)
def test_optimisers_with_calls_of_their_own(optimizer, standard_promotion):
    found = jb.bounds(COUNTS, 0.1, ONE, solver=jb.Lagrangian(optimizer, 1e-3))
    assert 0.413095577546 - 5e-3 < found.lower <= 0.413095577546


def test_an_optimiser_that_needs_more_is_refused_with_the_cause():
    needy = optax.GradientTransformation(lambda _: (), lambda updates, state, params, *, batch: 0)
    with pytest.raises(ValueError, match="optimizer cannot be used.*'batch'"):
        jb.bounds(COUNTS, 0.1, ONE, solver=jb.Lagrangian(needy))


@pytest.mark.parametrize("formulation", ["reduced", "counterfactual"])
def test_one_step_is_valid_and_says_so(formulation):
    tables, theta, _ = paper_models(2000, 2, 2, seed=3)
    exact = jb.bounds(tables, theta, ONE, method="exact")
    found = jb.bounds(
        tables, theta, ONE, formulation=formulation, solver=jb.Lagrangian(max_steps=1)
    )
    error = outward(found, [np.asarray(exact.lower), np.asarray(exact.upper)])
    assert error.min() > -1e-14 and (error.sum(0) <= found.gap + 1e-12).all()
    assert found.steps.max() == 1 and found.converged.mean() < 0.9
    np.testing.assert_array_equal(found.converged, found.gap <= 1e-7)
    np.testing.assert_array_equal(found.status == jb.Status.UNCONVERGED, ~found.converged)


@pytest.mark.parametrize("formulation", ["reduced", slow("canonical")])
def test_details_hold_a_table_that_attains_the_bound(formulation):
    table = plain_tables(1, 3, 3)[0]
    found = jb.bounds(table, 0.05, jb.Probability(2, 0), formulation=formulation, details=True)
    slopes = oracles.probability_gradient(table, 0.05, 2, 0)[:, -1]
    np.testing.assert_allclose(
        [-found.details.lower_multiplier, found.details.upper_multiplier], slopes, rtol=1e-4
    )
    for joint, bound in (
        (found.details.lower_table, found.lower),
        (found.details.upper_table, found.upper),
    ):
        np.testing.assert_allclose(joint[2], table[2], atol=1e-12)
        np.testing.assert_allclose(joint.sum(1), table.sum(1), atol=1e-12)
        assert joint[:, 0].sum() == pytest.approx(float(bound), abs=1e-7)
        assert information(np.asarray(joint)) <= 0.05 + 1e-6


@pytest.mark.parametrize("options", [{}, {"method": "exact"}, {"assumption": "entropy"}])
def test_an_arm_that_never_occurs(options):
    found = jb.bounds([[3, 4], [0, 0]], [0, 0.1], **options)
    assert (
        (found.lower[:, 1] == 0).all() and (found.upper[:, 1] == 1).all() and found.converged.all()
    )
    np.testing.assert_allclose([found.lower[:, 0, 0], found.upper[:, 0, 0]], 3 / 7)


def test_a_certain_event_has_probability_one():
    for found in (jb.bounds(COUNTS[:, :1], 0.1), jb.bounds(COUNTS, 0.1, jb.Probability(0, (0, 1)))):
        np.testing.assert_allclose([found.lower, found.upper], 1)
