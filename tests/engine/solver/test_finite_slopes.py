"""No NaN gradient on valid input, no slope of an infinite result, and no need of `jit`."""

import jax
import numpy as np
import pytest

import jaxbounds as jb
from tests.cases import COUNTS, LIPID, slow

BROKEN = np.array([[[90.0, 1], [5, 4]], [[1, 90], [4, 5]]])
QUERIES = {
    "probability": jb.Probability(1, 1),
    "mean": jb.Mean(0),
    "ate": jb.ATE(),
    "att": jb.ATT(),
    "pns": jb.PNS(),
    "pn": jb.PN(),
    "ratio": jb.RiskRatio(),
}


def awkward(shape, dtype, count=1500):
    """Tables with empty cells and rare arms, and budgets and shares from 0 to their limits."""
    rng = np.random.default_rng(0)
    arms = rng.choice([0, 1e-12, 1e-6, 1, 1, 1], (count, *shape[:-1], 1))
    tables = arms * rng.choice([0, 1e-9, 1e-3, 0.5, 1, 1], (count, *shape))
    tables[tables.reshape(count, -1).sum(1) == 0] = 1
    theta = rng.choice([0, 1e-12, 1e-4, 0.1, 1, 5], count)
    r2 = rng.choice([0, 1e-9, 0.1, 1 - 1e-6, 1], count)
    return tables.astype(dtype), theta.astype(dtype), r2.astype(dtype)


def assert_finite_slopes(ends, *inputs):
    """`ends` gives `[side, problem]`. Each side is pulled back alone, as a user's `grad` does."""
    values, pull = jax.vjp(jax.jit(ends), *inputs)
    valid = ~np.isnan(values).any(0)
    assert valid.mean() > 0.3
    for side in np.eye(len(values), dtype=values.dtype):
        infinite = np.isinf(np.asarray(values)[side > 0][0])
        for slope in map(np.asarray, pull(np.broadcast_to(side[:, None], values.shape))):
            assert np.isfinite(slope).all() and not slope[infinite].any()


# Float32 overflows first. Entropy and `outcome_r2` each run the information bound too.
CASES = [
    ("ate", (1, 2, 2), "outcome_r2"),
    slow("ate", (2, 2, 2), "outcome_r2"),
    slow("att", (2, 3, 3), "outcome_r2"),
    slow("mean", (2, 3, 3), "entropy"),
    *(slow(name, (1, 2, 2), "entropy") for name in QUERIES),
]


@pytest.mark.parametrize(("name", "shape", "assumption"), CASES)
def test_bounds(name, shape, assumption, x32):
    def ends(table, theta, r2):
        options = {"outcome_r2": r2} if assumption == "outcome_r2" else {"assumption": assumption}
        found = jb.adjusted_bounds(table, theta, QUERIES[name], **options)
        return jax.numpy.stack([found.lower, found.upper])

    assert_finite_slopes(ends, *awkward(shape, "float32"))


@pytest.mark.slow
def test_breakdown_points_and_widest_bounds(precision):
    def ends(table):
        widest = jb.tian_pearl(table, jb.RiskRatio())
        return jax.numpy.stack([jb.breakdown(table, jb.ATE()), widest.lower, widest.upper])

    assert_finite_slopes(ends, awkward((2, 2), precision, 40)[0])


@pytest.mark.slow
def test_instruments(precision):
    def ends(table, theta, leak):
        found = jb.instrument_bounds(table, theta, jb.ATE(), leak)
        return jax.numpy.stack([found.lower, found.upper])

    tables, theta, leak = awkward((2, 2, 2), precision, 300)
    assert_finite_slopes(ends, tables, theta, leak)
    tables[0], leak[0] = BROKEN, 0
    assert_finite_slopes(lambda *given: jb.least_confounding(*given)[None], tables, leak)


@pytest.mark.slow
def test_estimates(x32):
    fitted, theta, r2 = awkward((2, 2), "float32", 60)
    rng = np.random.default_rng(0)
    cell = np.array([rng.choice(4, p=row.ravel() / row.sum()) for row in fitted.astype(float)])

    def ends(fitted, theta, r2):
        options = {"assumption": "entropy", "outcome_r2": r2}
        found = jb.estimate(fitted, cell // 2, cell % 2, theta, jb.ATE(), **options)
        return jax.numpy.stack([found.lower, found.upper, found.ci_lower])

    assert_finite_slopes(ends, fitted, theta, r2)


KEY = jax.random.key(0)
CALLS = {
    "tian_pearl": lambda: jb.tian_pearl(COUNTS, jb.ATE()).lower,
    "entropy_threshold": lambda: jb.entropy_threshold(COUNTS).lower,
    "bounds": lambda: jb.bounds(COUNTS, 0.1, jb.ATE()).lower,
    "gradient": lambda: jax.grad(lambda t: jb.bounds(COUNTS, t, jb.ATE()).lower)(0.1),
    "breakdown": lambda: jb.breakdown(COUNTS, jb.ATE()),
    "slope of a breakdown": lambda: jax.grad(lambda t: jb.breakdown(t, jb.ATT()))(1.0 * COUNTS),
    "witness": lambda: jb.witness(COUNTS, 0.1, jb.Probability(1, 1)).p_z,
    "limits": lambda: jb.confidence_interval(COUNTS, 0.01, jb.ATE(), key=KEY).lower,
    "instrument": lambda: jb.instrument_bounds(LIPID, 0.1, jb.ATE()).lower,
    "estimate": lambda: jb.estimate([COUNTS] * 4, [0, 0, 1, 1], [0, 1, 0, 1], 0.1).lower,
    "sample_model": lambda: jb.sample_model(KEY, 2, 2, stream=2).p_z,
}


@pytest.mark.parametrize("name", [n if n in ("tian_pearl", "gradient") else slow(n) for n in CALLS])
def test_without_jit(name):
    with jax.disable_jit():
        found = CALLS[name]()
    np.testing.assert_allclose(found, CALLS[name](), rtol=1e-9)
