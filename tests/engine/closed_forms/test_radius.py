"""The limit on the outcome's side."""

import jax
import numpy as np
import pytest
from scipy import optimize, special

import jaxbounds as jb
from tests import populations, validity
from tests.cases import COUNTS, information, slow


def curvature(p):
    return np.log((1 - p) / p) / (1 - 2 * p)


def wilson(reach, risk, sign):
    """How far the true risk can be from `risk`, in the direction of `sign`."""
    skew = sign * (1 - 2 * risk)
    return (reach * skew + np.sqrt(reach**2 + 4 * reach * risk * (1 - risk))) / (2 + 2 * reach)


def test_the_closed_forms():
    found = jb.bounds(COUNTS, 0.1, jb.ATE(), outcome_r2=[0.05, 0.2])
    assert found.lower == pytest.approx([0.300185, 0.214955], abs=1e-6)
    assert found.upper == pytest.approx([0.458927, 0.529050], abs=1e-6)
    assert found.converged.all() and not found.sharp.any()

    risks, shares = COUNTS[:, 1] / COUNTS.sum(1), COUNTS.sum(1) / 1000
    reach = 0.05 * 0.1 * np.log(2) / curvature(shares[1]) / shares**2
    found = jb.bounds(COUNTS, 0.1, jb.ATT(), outcome_r2=0.05)
    truth = np.diff(risks)[0] - wilson(reach[0], risks[0], 1) / shares[1]
    assert found.lower == pytest.approx(truth, abs=1e-12)

    table, values = np.array([[200, 300, 99], [100, 150, 151]]), np.array([0, 1, 5])
    mean = np.average(values, weights=table[1])
    variance = np.average((values - mean) ** 2, weights=table[1])
    found = jb.bounds(table, 0.1, jb.Mean(1, values), outcome_r2=0.05)
    assert found.upper == pytest.approx(mean + np.sqrt(variance * reach[1] / 0.95), abs=1e-12)
    # Two distinct values make an event, however many levels hold them.
    found = jb.bounds(table, 0.1, jb.Mean(1, [0, 0, 1]), outcome_r2=0.05)
    assert found.upper == pytest.approx(151 / 401 + wilson(reach[1], 151 / 401, 1), abs=1e-12)


def test_a_share_of_one_assumes_nothing_and_the_true_share_holds_a_strong_confounder():
    share, takes, risk = np.array([0.7, 0.3]), np.array([0.5, 0.98]), np.array([0.002, 0.9])
    mass = share[:, None] * np.stack([1 - takes, takes], 1)
    table, overall = mass.T @ np.stack([1 - risk, risk], 1), share @ risk
    r2 = share @ (risk - overall) ** 2 / (overall * (1 - overall))
    found = jb.bounds(table, information(mass), jb.ATE(), outcome_r2=[1, r2])
    plain = jb.bounds(table, [information(mass)] * 2, jb.ATE())
    assert (found.lower[0], found.upper[0], found.sharp[0]) == (
        plain.lower[0],
        plain.upper[0],
        True,
    )
    assert (found.lower < 0).all()


@pytest.mark.slow
def test_strata_divide_the_budget_in_the_worst_way():
    strata = np.array([COUNTS, [[300, 0], [5, 20]], [[9, 21], [150, 50]]]) / 1555
    mass, shares = strata.sum((1, 2)), strata.sum(2) / strata.sum((1, 2))[:, None]
    risks, cost = strata[..., 1] / strata.sum(2), mass * curvature(shares[:, 1])

    def bias(spread):
        reach = 0.3 * spread[:, None] ** 2 / shares**2
        return mass @ wilson(reach, risks, np.array([1, -1])).sum(1)

    def lower(table, theta, r2):
        return jb.adjusted_bounds(table, theta, jb.ATE(), outcome_r2=r2).lower

    with_slopes = jax.jit(jax.value_and_grad(lower, (0, 1, 2)))
    for theta in (0.001, 0.05, 0.6):
        best = optimize.minimize(
            lambda spread: -bias(spread),
            np.full(3, 0.01),
            bounds=[(1e-9, cap) for cap in np.sqrt(shares.prod(1))],
            constraints={"type": "ineq", "fun": lambda s, t=theta: np.log(2) - cost @ s**2 / t},
            tol=1e-13,
        )
        truth = mass @ np.diff(risks)[:, 0] + best.fun
        assert with_slopes(strata, theta, 0.3)[0] == pytest.approx(truth, abs=1e-7)
    point = [strata + 0.01, 0.05, 0.3]
    way = np.random.default_rng(0).normal(size=strata.shape)
    for i, step in enumerate((1e-6 * way, 1e-6, 1e-6)):
        up, down = (with_slopes(*point[:i], point[i] + s * step, *point[i + 1 :]) for s in (1, -1))
        slope = with_slopes(*point)[1][i]
        assert np.sum(slope * step) == pytest.approx(float(up[0] - down[0]) / 2, rel=1e-5)


@pytest.mark.slow
def test_batches_gradients_and_bad_values():
    def lower(r2, theta=0.1):
        return jb.bounds(COUNTS, theta, jb.ATE(), outcome_r2=r2).lower

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lower)))(np.array([0, 0.05, 1.5, -1]))
    assert slopes[1] == pytest.approx(float(lower(0.050001) - lower(0.049999)) / 2e-6)
    assert -np.inf < slopes[0] < -1e6
    assert np.isnan(values[2:]).all() and lower([[0.1], [1]], [0, 0.1, 0.2]).shape == (2, 3)
    with pytest.raises(ValueError, match="outcome_r2 is 1.5.*from 0 to 1"):
        lower(1.5)
    with pytest.raises(ValueError, match="serves.*not PN"):
        jb.bounds(COUNTS, 0.1, jb.PN(), outcome_r2=0.1)


@pytest.mark.parametrize(
    ("name", "shape", "dtype"),
    [
        ("att", (3, 3, 2), "float64"),
        slow("att", (1, 3, 2), "float64"),
        slow("att", (1, 3, 3), "float64"),
        slow("ate", (3, 2, 2), "float32"),
        slow("mean", (1, 3, 3), "float64"),
        slow("ate", (1, 3, 3), "float64"),
    ],
)
def test_no_true_value_is_excluded(name, shape, dtype):
    excess, _ = validity.search(name, "outcome_r2", dtype, shape, count=4000, seed=0)
    assert excess <= validity.ROUNDING[dtype]


def test_a_search_over_models_comes_near_and_never_beyond():
    theta, r2, table = 0.02, 0.05, COUNTS / 1000
    risks = table[:, 1] / table.sum(1)

    def model(logits):
        share = special.expit(logits).reshape(2, 2)
        joint = np.stack([share, 1 - share]) * table
        return joint.sum(2), joint[..., 1] / joint.sum(2)

    def room(logits):
        zx, means = model(logits)
        spread = zx.sum(1) @ (means - zx.sum(1) @ means) ** 2
        true = zx.sum(1) @ means
        return np.r_[1 - information(zx) / theta, 1 - spread / (r2 * true * (1 - true))]

    def effect(logits):
        zx, means = model(logits)
        return zx.sum(1) @ (means[:, 1] - means[:, 0])

    starts = np.random.default_rng(0).normal(0, 0.3, (10, 4))
    ends = [
        optimize.minimize(effect, s, constraints={"type": "ineq", "fun": room}).x for s in starts
    ]
    least = min(effect(end) for end in ends if room(end).min() > -1e-6)
    lower, observed = jb.bounds(COUNTS, theta, jb.ATE(), outcome_r2=r2).lower, np.diff(risks)[0]
    assert 0.95 < (observed - least) / (observed - lower) <= 1


@pytest.mark.parametrize("kind", ["exact", slow("melded"), slow("bootstrap")])
def test_confidence_limits(kind):
    options = {"kind": kind, "key": jax.random.key(0), "resamples": 199}
    tables = [COUNTS, *[np.c_[COUNTS, [90, 50]]] * (kind == "exact")]
    for table in tables:
        samples = np.random.default_rng(0).multinomial(900, table.ravel() / table.sum(), 100)
        truth = jb.bounds(table, 0.1, jb.ATE(), outcome_r2=0.02)
        found = jb.confidence_interval(
            samples.reshape(100, 2, -1), 0.1, jb.ATE(), outcome_r2=0.02, **options
        )
        assert (
            np.mean(np.asarray((found.lower <= truth.lower) & (truth.upper <= found.upper))) >= 0.93
        )
        assert np.mean(found.lower) > jb.bounds(table, 0.1, jb.ATE()).lower


@pytest.mark.slow
def test_a_balanced_trial_agrees_with_doubleml():
    import doubleml
    from sklearn.linear_model import LinearRegression, LogisticRegression

    frame = populations.draw("right models", True, 2000, np.random.default_rng(0))
    frame["x"] = frame.index % 2
    fit = populations.fitted(frame, (-6, 6), adjust="w")
    rows = fit.tables(), fit.sample.x, fit.grid.positions(fit.outcome)
    found = jb.estimate(
        *rows, -np.log2(1 - 0.03) / 2, jb.ATE(values=fit.grid.points), outcome_r2=0.03
    )
    data = doubleml.DoubleMLData(frame, "y", "x", ["w"])
    peer = doubleml.DoubleMLIRM(data, LinearRegression(), LogisticRegression()).fit()
    ends = peer.sensitivity_analysis(cf_y=0.03, cf_d=0.03).sensitivity_params["theta"]
    assert found.upper - found.lower == pytest.approx((ends["upper"] - ends["lower"])[0], rel=0.03)


@pytest.mark.slow
def test_coverage_on_rows():
    assert populations.radius_coverage("right models", False, 500, samples=60).min() >= 0.9


def test_exact_limits_hold_the_bounds_where_only_one_arm_gains_from_the_radius():
    arguments = [[16_600, 1_170], [8_120, 6_670]], 0.41, jb.ATE()
    limits = jb.confidence_interval(*arguments, kind="exact", outcome_r2=0.43)
    assert limits.lower < jb.bounds(*arguments, outcome_r2=0.43).lower
