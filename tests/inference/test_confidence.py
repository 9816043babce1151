import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxbounds as jb
from jaxbounds.inference.binomial import lower_limit
from tests.cases import COUNTS, slow

ONE = jb.Probability(1, 1)


def test_binomial_limits_never_pass_clopper_pearson(precision):
    sizes = [1, 10, 300, 301, 10_000, 10_001, 10**7]
    k, n = np.array([(k, n) for n in sizes for k in {0, 1, min(n, 3), n // 3, n - 1, n}], float).T
    truth = np.where(k > 0, stats.beta.ppf(0.01, np.maximum(k, 1), n - k + 1), 0)
    found = np.asarray(lower_limit(*(np.asarray(a, precision) for a in (k, n, 0.01))))
    assert (found <= truth + 1e-7).all() and (
        truth - found <= np.where(n <= 300, 2e-3, 4 / n + 5 * np.finfo(precision).eps)
    ).all()


@pytest.mark.parametrize("assumption", ["information", "entropy"])
@pytest.mark.parametrize(
    "query", [ONE, slow(jb.ATE()), slow(jb.RiskRatio())], ids=["probability", "ate", "ratio"]
)
def test_exact_coverage_over_every_sample_of_twelve(query, assumption):
    samples = np.array(
        [(*c, 12 - sum(c)) for c in itertools.product(range(13), repeat=3) if sum(c) <= 12]
    )
    found = jb.confidence_interval(
        samples.reshape(-1, 2, 2), 0.05, query, kind="exact", level=0.8, assumption=assumption
    )
    laws = np.random.default_rng(0).dirichlet([0.7] * 4, 100)
    truth = jb.bounds(laws.reshape(-1, 2, 2), 0.05, query, assumption=assumption)
    for law, lower, upper in zip(
        laws, np.asarray(truth.lower), np.asarray(truth.upper), strict=True
    ):
        covered = (np.asarray(found.lower) <= lower) & (upper <= np.asarray(found.upper))
        assert stats.multinomial.pmf(samples, 12, law / (1 + 1e-16))[covered].sum() >= 0.8


def test_exact_limits_at_zero_budget_are_clopper_pearson():
    found = jb.confidence_interval(COUNTS, 0, kind="exact")
    truth = stats.beta.ppf(0.05 / 3, 255, 147), stats.beta.isf(0.05 / 3, 256, 146)
    np.testing.assert_allclose([found.lower[1, 1], found.upper[1, 1]], truth, atol=1e-8)
    effect = jb.confidence_interval(COUNTS, 0, jb.ATE(), kind="exact")
    truth = stats.beta.ppf(0.05 / 6, 255, 147) - stats.beta.isf(0.05 / 6, 153, 447)
    assert effect.lower == pytest.approx(truth, abs=1e-8)


@pytest.mark.slow
def test_bootstrap_coverage():
    samples = (
        np.random.default_rng(0).multinomial(1000, COUNTS.ravel() / 1000, 400).reshape(-1, 2, 2)
    )
    found = jb.confidence_interval(samples, 0.05, ONE, key=jax.random.key(0), level=0.9)
    truth = jb.bounds(COUNTS, 0.05, ONE)
    assert 0.85 <= np.mean((found.lower <= truth.lower) & (truth.upper <= found.upper)) <= 0.95


@pytest.mark.slow
def test_bootstrap_matches_the_normal_limits_and_nests(precision):
    counts, thetas = COUNTS * 1000, np.array([0, 1e-9, 0.01, 0.1])
    found = jb.confidence_interval(counts, thetas, ONE, key=jax.random.key(1), resamples=10_000)
    rate = 255 / 401
    assert (found.upper[0] - found.lower[0]) / 2 == pytest.approx(
        1.96 * np.sqrt(rate * (1 - rate) / 401_000), rel=0.05
    )
    assert (np.diff(found.lower) < 0).all() and (np.diff(found.upper) > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bootstrap", "melded"])
def test_chunks_of_draws_give_the_same_limits_however_they_are_run(kind):
    def limits(theta):
        options = {"kind": kind, "key": jax.random.key(0), "resamples": 50_001}
        return jb.confidence_interval(COUNTS * 1000, theta, ONE, **options).lower

    alone = float(limits(0.0))
    assert limits(np.zeros(2)).tolist() == pytest.approx([alone] * 2, abs=1e-12)
    assert jax.jit(limits)(0.0) == pytest.approx(alone, abs=1e-12)
    # So many draws put the percentile within 0.04 standard errors.
    rate = 255 / 401
    assert (rate - alone) / np.sqrt(rate * (1 - rate) / 401_000) == pytest.approx(1.96, abs=0.04)


def test_undefined_resamples_widen_the_limits():
    counts = [[[20, 1], [9, 1]], [[5, 5], [3, 0]]]
    with pytest.warns(UserWarning, match="melded"):
        found = jb.confidence_interval(counts, 0.01, jb.PN(), key=jax.random.key(0), adjusted=True)
    assert (found.lower, found.upper) == (0, pytest.approx(1))


def test_derivatives():
    def lower(counts, theta):
        return jb.confidence_interval(counts, theta, ONE, kind="exact").lower

    difference = (lower(COUNTS, 0.1001) - lower(COUNTS, 0.0999)) / 0.0002
    assert jax.grad(lower, 1)(COUNTS, 0.1) == pytest.approx(float(difference), rel=1e-5)
    with pytest.raises(NotImplementedError, match="counts"):
        jax.grad(lower)(COUNTS * 1.0, 0.1)


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (COUNTS / 1000, {"kind": "exact"}, "whole counts"),
        (COUNTS * 10**14, {"kind": "exact"}, "limit"),
        (COUNTS, {}, "needs a key"),
        (COUNTS, {"kind": "exact", "level": 95}, "level must be"),
        (COUNTS, {"kind": "exact", "query": jb.PN()}, "use kind='melded'"),
        (COUNTS, {"key": np.zeros(2, "uint32"), "resamples": 10}, "from 39"),
    ],
)
def test_refusals(counts, options, message):
    with pytest.raises(ValueError, match=message):
        jb.confidence_interval(counts, 0.1, **options)


@pytest.mark.slow
def test_melded_limits_agree_with_fishers_test_and_nest():
    counts, options = [[963, 200], [312, 91]], {"kind": "melded", "key": jax.random.key(0)}
    found = jb.confidence_interval(counts, [0, 1e-9, 0.01], jb.ATE(), resamples=5000, **options)
    assert [found.lower[0], found.upper[0]] == pytest.approx([0.007, 0.103], abs=0.002)
    assert (np.diff(found.lower) < 0).all() and (np.diff(found.upper) > 0).all()


def test_melded_probabilities_at_zero_budget_are_clopper_pearson():
    counts = np.array([[20, 0, 4], [3, 9, 1]])
    found = jb.confidence_interval(
        counts, 0, kind="melded", key=jax.random.key(0), resamples=20_000
    )
    rest = counts.sum(1, keepdims=True) - counts
    np.testing.assert_allclose(found.upper, stats.beta.ppf(0.975, counts + 1, rest), atol=0.01)
    truth = np.nan_to_num(stats.beta.ppf(0.025, counts, rest + 1))
    np.testing.assert_allclose(found.lower, truth, atol=0.01)


@pytest.mark.parametrize("query", [jb.ATT(), slow(jb.RiskRatio())], ids=["att", "ratio"])
def test_melded_limits_cover_a_rare_outcome(query):
    law = np.array([[0.49, 0.01], [0.47, 0.03]])
    samples = np.random.default_rng(0).multinomial(100, law.ravel(), 200).reshape(-1, 2, 2)
    options = {"kind": "melded", "key": jax.random.key(0), "resamples": 79}
    found, truth = (
        jb.confidence_interval(samples, 1e-4, query, **options),
        jb.bounds(law, 1e-4, query),
    )
    assert np.mean((found.lower <= truth.lower) & (truth.upper <= found.upper)) >= 0.95


@pytest.mark.parametrize("query", [jb.PN(), slow(jb.PS(0, 1, 0))], ids=["pn", "ps"])
def test_melded_limits_cover_causation_in_a_rare_arm(query):
    law = np.array([[0.7, 0.27], [0.01, 0.02]])
    samples = np.random.default_rng(0).multinomial(100, law.ravel(), 300).reshape(-1, 2, 2)
    samples, truth = samples[samples[:, 1, 1] > 0], jb.bounds(law, 1e-3, query)
    options = {"kind": "melded", "key": jax.random.key(0), "resamples": 79}
    found = jb.confidence_interval(samples, 1e-3, query, **options)
    assert np.mean((found.lower <= truth.lower) & (truth.upper <= found.upper + 1e-9)) >= 0.95


def test_the_bootstrap_warns_of_small_cells():
    with pytest.warns(UserWarning, match="count of 2.*kind='melded'") as caught:
        jb.confidence_interval([[98, 2], [90, 10]], 0.1, ONE, key=jax.random.key(0))
    assert caught[0].filename == __file__
