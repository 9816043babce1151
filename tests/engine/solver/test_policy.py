"""A treatment rule's gain, on tables and on rows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbounds as jb
from tests import oracles, rules, validity
from tests.cases import slow
from tests.rules import STRATA

RULE = np.array([[0.0, 1], [0, 0], [1, 0]])
THETAS = np.array([0.01, 0.05])


def ends(found):
    return np.stack([found.lower, found.upper], -1)


@pytest.mark.parametrize(
    ("rule", "wanted"),
    [
        ([[0, 1], [0, 1], [1, 0]], [[0.109254, 0.234137], [0.026757, 0.295653]]),
        ([[0, 1], [0, 0], [1, 0]], [[0.104070, 0.210020], [0.035582, 0.260470]]),
        ([[0, 0.5], [0, 0], [1, 0]], [[0.068019, 0.133160], [0.024750, 0.164006]]),
    ],
)
def test_reference_values(rule, wanted):
    found = jb.adjusted_bounds(STRATA, THETAS, jb.PolicyGain(rule))
    assert ends(found) == pytest.approx(np.array(wanted), abs=1e-6)
    assert found.sharp.all() and found.converged.all()


def test_the_empty_rule_gains_exactly_nothing():
    assert not ends(jb.adjusted_bounds(STRATA, THETAS, jb.PolicyGain([0, 0]))).any()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lagrangian", "exact"])
def test_one_level_a_stratum_is_sharp_and_several_are_wider(method):
    rng = np.random.default_rng(0)
    for _ in range(6):
        table = rng.dirichlet(np.ones(27)).reshape(3, 3, 3)
        values = rng.normal(size=3)
        theta = 10 ** rng.uniform(-3, -0.5)
        single = np.eye(3)[rng.integers(3, size=3)] * rng.random((3, 1))
        found = jb.adjusted_bounds(table, theta, jb.PolicyGain(single, values), method=method)
        assert ends(found) == pytest.approx(
            oracles.policy_gain(table, single, values, theta), abs=1e-6
        )
        mixed = rng.dirichlet(np.ones(3), 3)
        found = jb.adjusted_bounds(table, theta, jb.PolicyGain(mixed, values), method=method)
        lower, upper = oracles.policy_gain(table, mixed, values, theta)
        assert found.lower <= lower + 1e-7 and found.upper >= upper - 1e-7 and not found.sharp


@pytest.mark.slow
def test_assigning_everybody_is_an_arm_less_the_observed_mean():
    table = STRATA[0]
    for assumption in ("information", "entropy"):
        gain = jb.bounds(table, THETAS, jb.PolicyGain([0, 1]), assumption=assumption)
        arm = jb.bounds(table, THETAS, jb.Probability(1, 1), assumption=assumption)
        assert ends(gain) == pytest.approx(ends(arm) - table[:, 1].sum() / table.sum(), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("assumption", ["information", "entropy", "outcome_r2"])
def test_no_true_gain_is_excluded(assumption):
    for dtype, shape in (("float64", (3, 2, 2)), ("float32", (1, 3, 3))):
        excess, _ = validity.search("policy", assumption, dtype, shape, count=3000, seed=0)
        assert excess <= validity.ROUNDING[dtype]


def _on_table(rule, **options):
    return jb.adjusted_bounds(STRATA, 0.01, jb.PolicyGain(rule), **options).lower


def _on_rows(rule, **options):
    return rules.on_rows(STRATA, 0.01, jb.PolicyGain(rule), **options).lower


@pytest.mark.parametrize("lower", [_on_table, slow(_on_rows)])
def test_the_slope_at_shares_of_0_and_1_is_the_one_sided_difference(lower, precision):
    step = 1e-5 if precision == "float64" else 3e-3
    moves = np.zeros((4, 3, 2))
    moves[1, 0, 1] = -step
    moves[2, 1, 1] = step
    moves[3] = -RULE
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lower)))(jnp.asarray(RULE + moves))
    assert np.isfinite(slopes).all() and values[3] == 0
    differences = np.array([values[0] - values[1], values[2] - values[0]]) / step
    assert np.asarray(slopes)[0, :2, 1] == pytest.approx(differences, abs=step + 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"assumption": "entropy"}, {"outcome_r2": 0.1}], ids=str)
def test_rows_agree_with_their_table_and_have_finite_slopes(options):
    on_table, on_rows = (
        jax.jit(jax.value_and_grad(lambda rule, lower=lower: lower(rule, **options)))(RULE)
        for lower in (_on_table, _on_rows)
    )
    assert on_rows[0] == pytest.approx(float(on_table[0]), abs=1e-5)
    assert np.isfinite([on_table[1], on_rows[1]]).all()


@pytest.mark.slow
def test_breakdown_and_confidence_interval_take_a_rule():
    query = jb.PolicyGain(RULE)
    theta = jb.breakdown(STRATA, query, adjusted=True)
    assert jb.adjusted_bounds(STRATA, theta, query).lower == pytest.approx(0, abs=1e-5)
    limits = jb.confidence_interval(STRATA, 0.01, query, key=jax.random.key(0), adjusted=True)
    assert 0.07 < limits.lower < 0.104 and 0.21 < limits.upper < 0.25


@pytest.mark.slow
def test_limits_cover_on_held_out_rows():
    assert rules.coverage(rows=1000, samples=40, steps=30).min() >= 0.9


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ([[0, 1], [0, 1]], r"must have shape \(3, 2\)"),
        ([0.6, 0.6], "sum to at most 1"),
        ([-0.1, 0.5], "from 0 to 1"),
        ([np.nan, 0.5], "from 0 to 1"),
    ],
)
def test_a_bad_rule_is_refused(rule, message):
    with pytest.raises(ValueError, match=message):
        jb.adjusted_bounds(STRATA, 0.01, jb.PolicyGain(rule))
