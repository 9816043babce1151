"""A limit on the odds of treatment, on tables and on rows."""

import csv
import gzip

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbounds as jb
from tests import validity
from tests.cases import COUNTS, SHARED, needs_shared, plain_tables, slow
from tests.oracles import Counterfactuals
from tests.rules import on_rows

ONE = jb.Probability(1, 1)
VALUES = np.array([2.0, -1, 0.5, 2])
THETAS = np.array([0.002, 0.02, 0.035, 0.1, 0.02, 3])
GAMMAS = np.array([1.2, 1.2, 1.7, 3, 30, 2])
RULE = np.array([[0, 0.7, 0], [1, 0, 0], [0, 0, 0]])
# A query, the treatment's levels, and the arms and the cost of its oracle.
SHARP = {
    "mean": (jb.Mean(2, VALUES), 3, [2], lambda x, y: VALUES[y]),
    "event": (jb.Probability(0, [1, 3]), 3, [0], lambda x, y: y % 2),
    "att": (jb.ATT(2, 0, VALUES), 3, [2, 0], lambda x, t, c: (x == 2) * (VALUES[t] - VALUES[c])),
    "ate": (jb.ATE(values=VALUES), 2, [1, 0], lambda x, t, c: VALUES[t] - VALUES[c]),
}
EVERY = {name: case[0] for name, case in SHARP.items()} | {
    "rule": jb.PolicyGain(RULE, VALUES),
    "ratio": jb.RiskRatio(2, 0, 1),
}


def table_of(levels=3):
    return plain_tables(1, 3, levels, 4)[0]


def ends(found):
    return np.array([found.lower, found.upper])


def oracle(table, arms, cost, theta, gamma):
    program = Counterfactuals(table, arms)
    rules = [*program.odds_within(gamma), *([program.bits <= theta] if theta < 2 else [])]
    return [
        program.optimum(goal(program.mean(cost)), *rules) for goal in (cp.Minimize, cp.Maximize)
    ]


def test_reference_values_alone(precision):
    gammas = np.array([1, 1.5, 3, np.inf])
    risk, effect = (jb.bounds(COUNTS, jnp.inf, query, gamma=gammas) for query in (ONE, jb.ATE()))
    truth = [[255 / 401, 0.526865, 0.381970, 0.255], [255 / 401, 0.708607, 0.781303, 0.854]]
    np.testing.assert_allclose(ends(risk), truth, atol=4e-6)
    np.testing.assert_allclose(
        ends(effect)[:, 1:3].T, [[0.222231, 0.488769], [-0.071282, 0.595385]], atol=4e-6
    )
    assert risk.lower.dtype == precision and risk.converged.all() and effect.sharp.all()


def test_reference_values_with_theta():
    found = jb.bounds(COUNTS, 0.01, ONE, gamma=np.array([1.5, 1, np.inf]))
    alone = ends(jb.bounds(COUNTS, 0.01, ONE))
    np.testing.assert_allclose(
        ends(found).T, [[0.564817, 0.702042], [255 / 401] * 2, alone], atol=1e-6
    )
    assert found.converged.all() and found.sharp.all()


@pytest.mark.parametrize("name", ["ate", *map(slow, ["mean", "event", "att"])])
def test_alone_against_cvxpy(name):
    query, levels, arms, cost = SHARP[name]
    table = table_of(levels)
    share = table[:, 2].sum() / table.sum() if name == "att" else 1
    found = jb.adjusted_bounds(table, np.inf, query, gamma=GAMMAS[2:5])
    truth = [oracle(table, arms, cost, np.inf, gamma) for gamma in GAMMAS[2:5]]
    np.testing.assert_allclose(ends(found).T, np.array(truth) / share, atol=1e-6)
    assert found.sharp.all()


@pytest.mark.slow
@pytest.mark.parametrize("name", SHARP)
def test_with_theta_against_cvxpy(name):
    query, levels, arms, cost = SHARP[name]
    table = table_of(levels)
    share = table[:, 2].sum() / table.sum() if name == "att" else 1
    found = jb.adjusted_bounds(table, THETAS, query, gamma=GAMMAS)
    pairs = zip(THETAS, GAMMAS, strict=True)
    truth = np.array([oracle(table, arms, cost, *pair) for pair in pairs]).T / share
    excess = np.array([[1], [-1]]) * (truth - ends(found))
    assert found.converged.all() and excess.min() > -1e-6
    assert found.sharp.tolist() == [name != "ate"] * 5 + [True]
    assert (excess.sum(0) < np.where(found.sharp, 2e-6, 0.04 * np.ptp(truth, axis=0))).all()
    # Together they are narrower than either is.
    apart = [
        ends(jb.adjusted_bounds(table, *pair, gamma=g))
        for *pair, g in ((THETAS, query, None), (np.inf, query, GAMMAS))
    ]
    assert (np.ptp(ends(found), axis=0) < 0.99 * np.ptp(apart, axis=1).min(0)).any()


@pytest.mark.slow
@pytest.mark.parametrize("theta", [np.inf, 0.02])
def test_a_rule_is_its_assignments_means(theta):
    table = table_of()
    found = jb.adjusted_bounds(table, theta, jb.PolicyGain([0, 1, 0], VALUES), gamma=1.7)
    mean = jb.adjusted_bounds(table, theta, jb.Mean(1, VALUES), gamma=1.7)
    today = (table @ VALUES).sum() / table.sum()
    np.testing.assert_allclose(ends(found), ends(mean) - today, atol=1e-7)


def test_a_rare_events_ratio_keeps_its_digits(x32):
    table = np.array([[0.5, 1e-9], [0.5, 1e-8]], "float32")
    found = jb.bounds(table, np.inf, jb.RiskRatio(), gamma=2.0)
    np.testing.assert_allclose(ends(found), [10 * 0.75 / 1.5, 10 * 1.5 / 0.75], rtol=1e-5)


def test_empty_cells_and_a_gamma_past_the_precision():
    # Everybody who took the arm had the event, so under any limit the others would have too.
    table = np.array([[3.0, 3], [0, 4]])
    found = jb.bounds(table, np.inf, ONE, gamma=np.array([1e9, 1e300, np.inf]))
    np.testing.assert_allclose(found.lower, [1, 0.4, 0.4], atol=1e-12)
    assert found.status.tolist() == [0, jb.Status.UNCONVERGED, 0]
    nobody = jb.bounds(np.array([[3.0, 3], [0, 0]]), np.inf, ONE, gamma=np.array([1.0, 2, 3]))
    np.testing.assert_allclose(ends(nobody).T, [[0, 1]] * 3)


@pytest.mark.slow
@pytest.mark.parametrize("assumption", ["gamma", "gamma and theta"])
@pytest.mark.parametrize("name", validity.FURTHER["gamma"])
def test_no_true_value_is_excluded(name, assumption):
    dtype = "float32" if name in ("probability", "att") else "float64"
    excess, converged = validity.search(name, assumption, dtype, (3, 3, 3), 1000, seed=0)
    assert excess <= validity.ROUNDING[dtype] and converged > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("theta", [np.inf, 0.02])
@pytest.mark.parametrize("name", ["att", "rule"])
def test_slopes(name, theta):
    def width(table, budget, gamma):
        budget = theta if np.isinf(theta) else budget
        found = jb.adjusted_bounds(table, budget, EVERY[name], gamma=gamma)
        return found.upper - 2 * found.lower

    point = table_of(), 0.02, 1.6
    direction = np.random.default_rng(0).normal(size=(3, 3, 4)) * point[0], 0.01, 1.0
    slopes = jax.grad(width, (0, 1, 2))(*point)
    moved = [
        width(*(a + step * b for a, b in zip(point, direction, strict=True)))
        for step in (1e-4, -1e-4)
    ]
    found = sum(np.sum(slope * change) for slope, change in zip(slopes, direction, strict=True))
    assert float(found) == pytest.approx(float(moved[0] - moved[1]) / 2e-4, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("theta", [np.inf, 0.02])
@pytest.mark.parametrize("name", ["mean", "att", "rule", "ratio"])
def test_rows_that_are_a_table_give_its_bounds(name, theta):
    table, query = table_of(), EVERY[name]
    table[1, 2] = table[0, 0, 1] = 0  # an arm that nobody in a stratum took, and an empty cell
    found = on_rows(table, theta, query, gamma=1.4)
    truth = jb.adjusted_bounds(table, theta, query, gamma=1.4)
    np.testing.assert_allclose(ends(found), ends(truth), atol=1e-6)
    assert found.status == 0


@pytest.mark.slow
def test_the_breakdown_point_in_gamma():
    # With two levels and one stratum, the two risks meet when gamma is their ratio.
    def ratio(table):
        return table[1, 1] / table[1].sum() / (table[0, 1] / table[0].sum())

    def point(table):
        return jb.breakdown(table, jb.ATE(), of="gamma")

    (found, slopes), (truth, true_slopes) = (
        jax.value_and_grad(f)(1.0 * COUNTS) for f in (point, ratio)
    )
    assert truth * (1 - 1e-6) < found <= truth
    np.testing.assert_allclose(slopes, true_slopes, rtol=1e-4)
    others = jb.breakdown(COUNTS, jb.ATE(), np.array([255 / 401 - 152 / 599, 0.9]), of="gamma")
    assert others.tolist() == pytest.approx([1, np.inf])


@pytest.mark.parametrize("kind", ["exact", slow("melded")])
def test_confidence_limits(kind):
    options = {"kind": kind, "key": jax.random.key(0), "gamma": np.array([1, 1.5, np.inf])}
    limits = ends(jb.confidence_interval(COUNTS, np.inf, jb.ATE(), **options))
    bounds = ends(jb.bounds(COUNTS, np.inf, jb.ATE(), gamma=options["gamma"]))
    margins = np.array([[1], [-1]]) * (bounds - limits)
    assert (margins > 0.02).all() and (margins < 0.15).all()


@pytest.mark.parametrize(
    ("query", "options", "cause"),
    [
        (jb.PNS(), {"gamma": 2}, "gamma serves .* RiskRatio, but not PNS"),
        (jb.Linear((1,), [0, 1]), {"gamma": 2}, "but not Linear"),
        (ONE, {"gamma": 0.9}, "gamma is 0.9, but it must be an odds ratio of 1 or more"),
        (ONE, {"gamma": np.nan}, "gamma is nan"),
        (ONE, {"gamma": 2, "details": True}, "cannot go with gamma"),
        (ONE, {"gamma": [2, 3], "outcome_r2": [0.1] * 3}, "do not broadcast"),
    ],
)
def test_refusals(query, options, cause):
    with pytest.raises(ValueError, match=cause):
        jb.bounds(COUNTS, 0.1, query, **options)


def test_under_jit_a_gamma_under_1_gets_a_status():
    found = jax.jit(lambda gamma: jb.bounds(COUNTS, np.inf, gamma=gamma))(np.array([0.5, 2]))
    assert np.isnan(found.lower[0]).all() and (found.status[0] == jb.Status.INVALID_THETA).all()
    assert found.converged[1].all()


@pytest.mark.slow
def test_with_the_other_assumptions_it_is_the_narrowest_and_not_called_sharp():
    each = [{"gamma": 1.3}, {"outcome_r2": 0.3}, {"assumption": "entropy"}]
    apart = np.array([ends(jb.bounds(COUNTS, 0.5, ONE, **options)) for options in each])
    found = jb.bounds(COUNTS, 0.5, ONE, **each[0], **each[1], **each[2])
    np.testing.assert_allclose(ends(found), [apart[:, 0].max(), apart[:, 1].min()], atol=1e-9)
    assert not found.sharp


@needs_shared
@pytest.mark.slow
def test_right_heart_catheterisation():
    path = SHARED / "rhc.csv.gz"
    with gzip.open(path, "rt") as file:
        adjust = [name for name in next(csv.reader(file)) if name not in ("rhc", "died")]
    fitted = jb.fit(path, "rhc", "died", adjust=adjust, model="linear")
    found = fitted.estimate(np.inf, gamma=np.array([1, 1.2, 1.5, 2]))
    truth = [[0.066, 0.020, -0.038, -0.107], [0.066, 0.115, 0.175, 0.255]]
    np.testing.assert_allclose(ends(found), truth, atol=0.0015)


@pytest.mark.slow
@pytest.mark.parametrize("alone", [True, False])
def test_float32_is_never_narrower_than_float64_in_tiny_cells(alone):
    rng, count = np.random.default_rng(0), 5000
    depths = rng.choice([1, 4, 12, 30], (count, 1, 1, 1))
    tables = 10 ** (-depths * rng.random((count, 3, 3, 4))) * (rng.random((count, 3, 3, 4)) > 0.05)
    arrays = tables, 10 ** rng.uniform(-9, 0, count), 1 + 10 ** rng.uniform(-7, 5, count)

    def total(tables, thetas, gammas):
        found = jb.adjusted_bounds(tables, np.inf if alone else thetas, EVERY["mean"], gamma=gammas)
        return (found.upper - found.lower).sum(), found

    single = [array.astype("float32") for array in arrays]
    slopes, found = jax.grad(total, (0, 1, 2), has_aux=True)(*single)
    _, truth = total(*(array.astype(float) for array in single))
    narrowing = np.array([[1], [-1]]) * (ends(found) - ends(truth))
    assert (narrowing <= np.asarray(truth.gap) + validity.ROUNDING["float32"] / 2).all()
    assert (-narrowing.sum(0) <= np.asarray(found.gap) + validity.ROUNDING["float32"]).all()
    assert all(np.isfinite(slope).all() for slope in slopes) and truth.converged.mean() > 0.85
