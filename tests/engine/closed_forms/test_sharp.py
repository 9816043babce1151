"""The entropy assumption, mostly without reference to its formula."""

import warnings

import numpy as np
import pytest
from scipy.optimize import minimize

import jaxbounds as jb
from tests import oracles
from tests.cases import ASIA, ASIA_THETA, COUNTS, bits, hard_tables, paper_models


def test_reference_values():
    asia = jb.bounds(ASIA, ASIA_THETA, jb.Probability(0, 0), assumption="entropy")
    assert [asia.lower, asia.upper] == pytest.approx([0.76, 0.87], abs=0.006) and asia.sharp
    found = jb.bounds(COUNTS, 0.1, assumption="entropy")
    np.testing.assert_allclose(
        found.lower[:, 1],
        [0.247124605075, 0.627651746074],
        atol=1e-12,
        rtol=0,
    )
    np.testing.assert_allclose(
        found.upper[:, 1],
        [0.263447624940, 0.648659350838],
        atol=1e-12,
        rtol=0,
    )


def test_hard_tables(precision):
    tables, thetas = (a[::3] for a in hard_tables(precision))
    extremes = [1e-30, 0.9, 0.99999, 1 - np.finfo(precision).epsneg, 1]
    tables = np.concatenate([tables, [[[0.5, 0], [0, 0.5]]] * 5], dtype=precision)
    thetas = np.concatenate([thetas, extremes], dtype=precision)
    truth = np.array(
        [oracles.probability(*pair, 1, 1, "entropy") for pair in zip(tables, thetas, strict=True)],
        float,
    )
    found = jb.bounds(tables, thetas, jb.Probability(1, 1), assumption="entropy")
    error = np.stack([truth[:, 0] - np.asarray(found.lower), np.asarray(found.upper) - truth[:, 1]])
    rounding = 2 * np.finfo(precision).eps
    assert error.min() >= -rounding and (error.sum(0) <= np.asarray(found.gap) + 2 * rounding).all()
    assert found.converged.mean() > 0.9


def test_no_true_effect_is_outside_on_100000_models():
    for hidden in range(2, 11):
        tables, theta, effect = paper_models(11_200, 3, 2, seed=hidden, hidden=hidden)
        found, wide = (jb.bounds(tables, theta, assumption=a) for a in ("entropy", "information"))
        assert (found.lower <= effect + 1e-12).all() and (effect - 1e-12 <= found.upper).all()
        assert (wide.lower <= found.lower + 1e-14).all() and (
            found.upper <= wide.upper + 1e-14
        ).all()


@pytest.mark.parametrize("hidden", [2, 3, 4])
def test_a_search_over_models_reaches_the_bound_and_no_further(hidden):
    rng = np.random.default_rng(hidden)
    for _ in range(3):
        masses, theta = rng.dirichlet([3, 3, 3]), rng.uniform(0.05, 0.6)

        # Row z holds P(z, x, y), P(z, x, not y) and P(z, not x).
        def effect(flat):
            rows = flat.reshape(hidden, 3)
            return rows.sum(1) @ (rows[:, 0] / rows[:, :2].sum(1))

        rules = [
            {"type": "eq", "fun": lambda f, masses=masses: f.reshape(hidden, 3).sum(0) - masses},
            {
                "type": "ineq",
                "fun": lambda f, theta=theta: theta - bits(f.reshape(hidden, 3).sum(1)),
            },
        ]
        reached = []
        for _ in range(40):
            start = rng.dirichlet([8] + [0.5] * (hidden - 1), 3).T * masses
            with warnings.catch_warnings(action="ignore"):
                result = minimize(
                    effect,
                    start.ravel(),
                    bounds=[(1e-12, 1)] * 3 * hidden,
                    constraints=rules,
                    tol=1e-12,
                    options={"maxiter": 300},
                )
            if (
                np.abs(rules[0]["fun"](result.x)).max() < 1e-10
                and rules[1]["fun"](result.x) > -1e-10
            ):
                reached.append(result.fun)
        bound = jb.bounds([[masses[2], 0], masses[1::-1]], theta, assumption="entropy").lower[1, 1]
        assert bound - 1e-8 <= min(reached) <= bound + 1e-5
