import functools

import jax
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import jaxbounds as jb
from jaxbounds.inference.errors import student_quantile
from tests.cases import slow

V = (2.0, -1.0, 0.5)


def exact_strata(levels, outcomes):
    """Counts, and one weighted row for each cell with its stratum's table as the fitted one."""
    counts = np.random.default_rng(0).integers(1, 60, (4, levels, outcomes))
    counts[0, 0, 0] = 0
    w, x, y = np.indices(counts.shape).reshape(3, -1)
    return counts, (counts[w] / counts[w].sum((1, 2), keepdims=True), x, y), counts.ravel()


@pytest.mark.parametrize(
    ("query", "shape"),
    [
        (jb.ATE(), (2, 2)),
        slow(jb.ATT(2, 1, V), (3, 3)),
        slow(jb.PS(), (2, 2)),
        slow(jb.PNS(), (2, 2)),
        slow(jb.ATE(0, 1, (3.0, 1.0)), (2, 2)),
        slow(jb.Mean(1, V), (3, 3)),
        slow(jb.Probability(2, (0, 2)), (3, 3)),
        slow(jb.PN(2, 0, 1), (3, 3)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_exact_strata_give_the_adjusted_bounds(query, shape):
    (counts, rows, weights), thetas = exact_strata(*shape), np.array([0, 1e-6, 0.01, 0.1, 0.4, 3])
    found = jb.estimate(*rows, thetas, query, weights=weights)
    truth = jb.adjusted_bounds(counts, thetas, query, method="exact")
    np.testing.assert_allclose([found.lower, found.upper], [truth.lower, truth.upper], atol=1e-8)
    assert (found.ci_lower <= found.lower).all() and (found.status == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("query", "shape", "same"),
    [
        (jb.ATE(), (2, 2), True),
        (jb.Mean(1, V), (3, 3), True),
        (jb.ATT(2, 1, V), (3, 3), True),
        (jb.ATE(2, 1, V), (3, 3), False),
        (jb.PN(), (2, 2), False),
        (jb.PNS(), (2, 2), False),
        (jb.RiskRatio(), (2, 2), False),
    ],
    ids=lambda value: type(value).__name__,
)
def test_under_entropy_it_holds_the_adjusted_bounds(query, shape, same):
    (counts, rows, weights), thetas = exact_strata(*shape), np.array([0, 1e-6, 0.01, 0.1, 0.4, 3])
    found = jb.estimate(*rows, thetas, query, weights=weights, assumption="entropy")
    truth = jb.adjusted_bounds(counts, thetas, query, assumption="entropy")
    wider = np.array([truth.lower - found.lower, found.upper - truth.upper])
    assert np.abs(wider[:, [0, -1]]).max() < 1e-6
    # A PNS here limits each stratum by its own tighter arm, which can beat the pooled bound.
    assert wider[0 if isinstance(query, jb.PNS) else slice(2)].min() > -1e-6
    # `adjusted_bounds` also intersects with the strata's chords, which gain a little.
    assert wider[:, :3].max() < (0.004 if same else 0.05)


@pytest.mark.slow
def test_rounding_does_not_move_an_estimate_under_entropy():
    (_, (fitted, x, y), weights), rng = exact_strata(2, 2), np.random.default_rng(0)
    thetas, found = np.array([0, 1e-6, 0.01, 0.1, 0.4, 3]), []
    for _ in range(8):
        nudged = fitted * (1 + 1e-14 * rng.normal(size=fitted.shape))
        each = jb.estimate(nudged, x, y, thetas, weights=weights, assumption="entropy")
        found.append([each.lower, each.upper, each.ci_lower, each.ci_upper])
    assert np.ptp(found, axis=0).max() < 1e-8


def test_limits_stay_within_what_the_query_can_be():
    (_, rows, weights), thetas = exact_strata(2, 2), np.array([0, 1e-6, 0.01, 0.1, 0.4, 3])
    found = jb.estimate(*rows, thetas, jb.PS(), weights=weights, level=0.9999)
    assert found.ci_lower.min() == 0 and found.ci_upper.max() == 1
    found = jb.estimate(*rows, thetas, weights=weights, level=0.9999)
    assert found.ci_lower.min() == -1


@pytest.mark.slow
def test_a_larger_effect_subtracts_its_arms():
    counts, rows, weights = exact_strata(3, 3)
    found = jb.estimate(*rows, 0.02, jb.ATE(2, 1, V), weights=weights)
    treated, control = (jb.adjusted_bounds(counts, 0.02, jb.Mean(x, V)) for x in (2, 1))
    assert found.lower == pytest.approx(float(treated.lower - control.upper), abs=1e-6)


@pytest.mark.parametrize("query", [jb.ATE(), jb.ATT()], ids=["ate", "att"])
def test_weights_and_clusters_match_statsmodels(query):
    rng = np.random.default_rng(0)
    clusters, x, weights = rng.integers(0, 30, 500), rng.integers(0, 2, 500), rng.gamma(2, 1, 500)
    y = np.clip(rng.random(500) + 0.2 * x + 0.2 * np.sin(clusters), 0, 1)
    table = [[np.sum(weights * part * (x == arm)) for part in (1 - y, y)] for arm in (0, 1)]
    found = jb.estimate(
        np.tile(table, (500, 1, 1)),
        x,
        y,
        0,
        query,
        weights=1e9 * weights,
        clusters=clusters * 10**12,
    )
    truth = sm.WLS(y, sm.add_constant(x), weights).fit(
        cov_type="cluster", cov_kwds={"groups": clusters, "use_correction": False}
    )
    error = truth.bse[1] * np.sqrt(30 / 29)
    np.testing.assert_allclose(
        [found.lower, found.upper, found.upper_error], [truth.params[1]] * 2 + [error]
    )
    assert found.ci_lower == pytest.approx(
        truth.params[1] - stats.t.ppf(0.975, 29) * error, abs=1e-7
    )


def test_student_quantiles():
    freedom = np.array([1.0, 2, 3, 5, 10, 100])
    np.testing.assert_allclose(
        student_quantile(0.975, freedom), stats.t.ppf(0.975, freedom), rtol=2e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("query", "shape", "assumption"),
    [
        (jb.Probability(1, 1), (2, 2), "information"),
        (jb.ATE(), (2, 2), "information"),
        (jb.ATT(2, 1, V), (3, 3), "information"),
        (jb.Probability(1, 1), (2, 2), "entropy"),
    ],
    ids=["probability", "ate", "att", "entropy"],
)
def test_gradients_match_differences(query, shape, assumption):
    rng = np.random.default_rng(1)
    fitted = rng.dirichlet([4] * np.prod(shape), 300).reshape(300, *shape)
    x, y = rng.integers(0, shape[0], 300), rng.random(300) * (shape[1] - 1)

    @jax.jit
    @functools.partial(jax.value_and_grad, argnums=(0, 1, 2))
    def ends(fitted, theta, weights):
        found = jb.estimate(fitted, x, y, theta, query, weights=weights, assumption=assumption)
        return found.lower + 2 * found.ci_upper

    for theta in (0.02, 0.0, 3.0):
        point = fitted, theta, 1 + rng.random(300)
        change = [a * rng.normal(size=np.shape(a)) for a in point]
        high, low = (
            ends(*(a + s * b for a, b in zip(point, change, strict=True)))[0] for s in (1e-7, -1e-7)
        )
        slope = sum(np.sum(a * b) for a, b in zip(ends(*point)[1], change, strict=True))
        assert slope == pytest.approx(float(high - low) / 2e-7, rel=1e-4, abs=1e-6)


@pytest.mark.slow
def test_an_outcome_that_was_ruled_out_and_bad_values_under_jit(precision):
    fitted = np.tile([[0.0, 0.5], [0.0, 0.5]], (3, 24, 1, 1))
    fitted[1, 3, 0, 0] = np.nan
    x, y = np.indices((6, 2, 2)).reshape(3, -1)[1:]
    found = jax.jit(jb.estimate)(fitted, x, y, np.array([0.3, 0.3, -1]))
    assert found.status.tolist() == [0, jb.Status.INVALID_TABLE, jb.Status.INVALID_THETA]
    assert -1 < found.ci_lower[0] <= found.lower[0] < 0 and np.isnan(found.upper[1:]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fitted": np.ones((2, 2))}, "fitted must have shape"),
        ({"fitted": -np.ones((4, 2, 2))}, r"fitted\[0, 0, 0\] is -1"),
        ({"x": [0, 1, 2, 1]}, r"x\[2\] is 2"),
        ({"x": [0, 1, 0.5, 1]}, "whole numbers"),
        ({"y": [0, 1, np.nan, 1]}, r"y\[2\] is nan"),
        ({"y": [0, 1]}, "like the rows of fitted"),
        ({"weights": [0, 0, 0, 0]}, "all zero"),
        ({"clusters": [3, 3, 3, 3]}, "one cluster"),
        ({"theta": [0, 1, 2], "x": np.zeros((2, 4))}, "do not broadcast"),
        ({"query": jb.Linear((0, 1), np.eye(2))}, "cannot answer this Linear"),
        ({"query": jb.ATT(), "x": [0, 0, 0, 0]}, "nobody took the treated level"),
    ],
)
def test_refusals(change, message):
    good = {"fitted": np.ones((4, 2, 2)), "x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "theta": 0.1}
    with pytest.raises(ValueError, match=message):
        jb.estimate(**(good | change))
