"""Bounds with an instrument."""

import jax
import mpmath
import numpy as np
import pytest

import jaxbounds as jb
from jaxbounds.engine.numerics.arithmetic import fold
from jaxbounds.engine.solver import certificate
from tests import trials, validity
from tests.cases import COUNTS, LIPID, VITAMIN_A, instrumented_models, paper_instruments, slow
from tests.oracles import Instrumented

BATCH, NAN = 12, (np.nan, np.nan)


def effects(tables, thetas, leaks=0.0):
    """`[table, side]` and the statuses, by one compiled program for all the binary tests."""
    given = np.reshape(tables, (-1, 2, 2, 2)), np.atleast_1d(thetas), np.atleast_1d(leaks)
    padded = [np.resize(a * 1.0, (BATCH, *a.shape[1:])) for a in given]
    found, count = jb.instrument_bounds(*padded[:2], jb.ATE(), padded[2]), max(map(len, given))
    return np.stack([found.lower, found.upper], 1)[:count], np.asarray(found.status)[:count]


def test_the_published_trials_and_their_refuted_budgets():
    rows = [
        (LIPID, np.inf, 0, (0.391332, 0.779211)),
        (LIPID, np.inf, 0.01, (0.324108, 0.819727)),
        (LIPID, 0.1, 0, (0.494557, 0.779211)),
        (LIPID, 0.03, 0, NAN),
        (LIPID, 0.03, 0.01, (0.525772, 0.778805)),
        (VITAMIN_A, np.inf, 0, (-0.194623, 0.005394)),
        (VITAMIN_A, np.inf, 0.01, (-0.245984, 0.023070)),
        (VITAMIN_A, 0.01, 0, (-0.004861, 0.005394)),
        (VITAMIN_A, 0.001, 0, (0.003618, 0.005394)),
        (VITAMIN_A, 0.0001, 0, NAN),
    ]
    *given, truth = map(np.array, zip(*rows, strict=True))
    ends, status = effects(*given)
    np.testing.assert_allclose(ends, truth, atol=1e-6)
    assert (status == np.where(np.isnan(truth[:, 0]), jb.Status.REFUTED, 0)).all()


def test_random_models_agree_with_cvxpy():
    tables, thetas, leaks, _ = instrumented_models(BATCH, 2, 2, 2)
    for table, theta, leak, ends in zip(
        tables, thetas, leaks, effects(tables, thetas, leaks)[0], strict=True
    ):
        truth = Instrumented(table, leak).interval(lambda x, a, b: b - a, theta)
        assert ends == pytest.approx(truth, abs=1e-6)


def test_a_useless_instrument_and_a_perfect_one():
    perfect = np.eye(2)[..., None] * COUNTS
    ends, status = effects(
        [[COUNTS, 3 * COUNTS], [COUNTS, 0 * COUNTS], perfect], [0.1, 0.1, np.inf]
    )
    assert ends[:2] == pytest.approx(np.array([[0.013142, 0.617155]] * 2), abs=1e-6)
    assert ends[2] == pytest.approx([255 / 401 - 152 / 599] * 2, abs=1e-7) and not status.any()


def test_either_side_of_the_least_theta():
    broken = np.array([[[80, 5], [10, 5]], [[5, 80], [10, 5]]])
    tables = np.array([LIPID, VITAMIN_A, [COUNTS, COUNTS], broken])
    least = np.asarray(jb.least_confounding(tables))
    assert least[:2] == pytest.approx([Instrumented(t, 0).least() for t in tables[:2]], abs=1e-7)
    assert least[2] == 0 and least[3] == np.inf
    status = effects(
        tables[[0, 0, 1, 1, 3, 3]],
        least[[0, 0, 1, 1, 3, 3]] * [0.999, 1.001, 0.99, 1.01, 1, 1],
        [0] * 5 + [0.9],
    )[1]
    assert status.tolist() == [jb.Status.REFUTED, 0] * 3


def test_the_soft_maximum_is_rounded_up_and_a_rare_level_costs_it_no_digits(precision):
    rng = np.random.default_rng(0)
    rare = 10 ** rng.uniform(-8, 0, 600) / 2
    share = np.array([rare, 1 - rare], precision)
    values = (rng.normal(size=(2, 600)) / share ** rng.integers(0, 2, 600)).astype(precision)
    multiplier = (10 ** rng.uniform(-6, 14, 600)).astype(precision)
    found = jax.jit(
        lambda *given: certificate._soft_maximum(*given, lambda a, kind: fold(a, kind, 0))
    )(values, share, multiplier[None])[0]

    def exact(values, rare, multiplier):
        weights = mpmath.mpf(rare), 1 - mpmath.mpf(rare)
        terms = [mpmath.exp(mpmath.mpf(value) / multiplier) for value in values]
        return multiplier * mpmath.log(mpmath.fdot(weights, terms))

    with mpmath.workdps(60):
        cases = zip(values.T.tolist(), share[0].tolist(), multiplier.tolist(), strict=True)
        truth = [exact(*case) for case in cases]
        above = np.array([float(a - b) for a, b in zip(found.tolist(), truth, strict=True)])
    assert (above >= 0).all()
    nearly_a_mean = multiplier > 10 * np.abs(values).max(0)
    assert above[nearly_a_mean].max() < 200 * np.finfo(precision).eps


@pytest.mark.slow
def test_float32_converges_with_no_leak_and_stays_outside_float64():
    sparse = instrumented_models(1000, 2, 2, 2, power=3)
    given = zip(paper_instruments(500), (part[::2] for part in sparse[:2]), strict=True)
    tables, thetas = (np.concatenate(parts).astype("float32") for parts in given)
    rough, fine = (
        jb.instrument_bounds(tables.astype(t), thetas.astype(t), jb.ATE())
        for t in ("float32", "float64")
    )
    assert rough.converged[:500].mean() >= 0.99 and rough.converged[500:].mean() >= 0.97
    assert fine.converged.all() and fine.steps.mean() < 15
    rough, fine = jax.device_get((rough, fine))
    slack = fine.gap + validity.ROUNDING["float32"]
    assert (rough.lower <= fine.lower + slack).all() and (rough.upper >= fine.upper - slack).all()


def test_bad_input_is_named():
    for arguments, message in (
        ((COUNTS, 0.1), r"shape \[\.\.\., v, x, y\]"),
        ((LIPID, 0.1, None, -1), "leak is -1"),
        ((np.ones((2, 6, 6)), 0.1), "too large.*merge levels"),
    ):
        with pytest.raises(ValueError, match=message):
            jb.instrument_bounds(*arguments)


@pytest.mark.slow
def test_one_level_is_no_instrument():
    found, plain = jb.instrument_bounds(COUNTS[None], 0.1), jb.bounds(COUNTS, 0.1)
    np.testing.assert_allclose([found.lower, found.upper], [plain.lower, plain.upper], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("query", "shape", "cost", "given"),
    [
        (jb.ATT(2, 0), (3, 3, 2), lambda x, a, b, c: (x == 2) * (c - a), np.s_[..., 2, :]),
        (jb.PN(y=2), (2, 2, 3), lambda x, a, b: x * (b == 2 != a), np.s_[..., 1, 2]),
        (jb.Mean(1), (2, 2, 2, 2), lambda x, a, b: b, np.s_[...]),
    ],
)
def test_other_queries_shapes_and_strata(query, shape, cost, given):
    tables, thetas, leaks, _ = instrumented_models(4, *shape[-3:])
    table, leak = tables[2:] if len(shape) == 4 else tables[3], leaks[3]
    found = jb.instrument_bounds(table, thetas[3], query, leak, adjusted=len(shape) == 4)
    truth = np.array(Instrumented(table, leak).interval(cost, thetas[3]))
    assert [found.lower, found.upper] == pytest.approx(
        truth * table.sum() / table[given].sum(), abs=1e-6
    )


@pytest.mark.slow
def test_a_risk_ratio():
    found = jb.instrument_bounds(LIPID, [0.1, 0.01], jb.RiskRatio())
    truth = Instrumented(LIPID, 0).ratio_interval(lambda x, a, b: b, lambda x, a, b: a, 0.1)
    assert [found.lower[0], found.upper[0]] == pytest.approx(truth, rel=1e-6)
    assert found.status.tolist() == [0, jb.Status.REFUTED]


@pytest.mark.slow
def test_gradients_in_the_table_and_both_budgets():
    def lower(table, theta, leak):
        return jb.instrument_bounds(table, theta, jb.ATE(), leak).lower

    point = [LIPID + 5.0, 0.05, 0.01]
    value = jax.jit(jax.value_and_grad(lower, (0, 1, 2)))
    way = np.random.default_rng(0).normal(size=(2, 2, 2))
    for i, step in enumerate((0.1 * way, 1e-4, 1e-4)):
        up, down = (value(*point[:i], point[i] + s * step, *point[i + 1 :])[0] for s in (1, -1))
        assert np.sum(value(*point)[1][i] * step) == pytest.approx(float(up - down) / 2, rel=2e-3)
    assert np.isnan(value(1.0 * LIPID, 0.001, 0.0)[0])

    # With no leak, the levels' potentials are known only up to shifts, which the slopes must fix.
    uneven = (LIPID + 5.0) * np.array([1, 9])[:, None, None]
    for table, leak in ((LIPID + 5.0, 0.0), (uneven, 0.0), (uneven, 1e-14), (uneven, 1e-7)):
        slope = value(table, 0.1, leak)[1][0]
        for cell in np.eye(8).reshape(8, 2, 2, 2):
            up, down = (value(table + s * cell, 0.1, leak)[0] for s in (0.1, -0.1))
            assert np.sum(slope * cell) == pytest.approx(float(up - down) / 0.2, rel=5e-3, abs=1e-6)


@pytest.mark.parametrize(
    ("dtype", "shape"), [slow("float64", (3, 2, 3)), slow("float32", (2, 2, 2))]
)
def test_no_true_effect_is_excluded(dtype, shape):
    excess, converged = validity.search_instruments(dtype, shape, 1000, seed=0)
    assert (
        excess <= validity.ROUNDING[dtype] and converged > {"float64": 0.95, "float32": 0.85}[dtype]
    )


def small_samples(count, strata):
    """`[sample, w, v, x, y]`: from 2 to 200 people in each stratum, so many cells are empty."""
    rng = np.random.default_rng(0)
    laws = instrumented_models(2 * count * strata, 2, 2, 2, seed=1, power=3)[0][::2]
    sizes = (10 ** rng.uniform(0.3, 2.3, len(laws))).astype(int)
    return rng.multinomial(sizes, laws.reshape(-1, 8)).reshape(count, strata, 2, 2, 2)


def breaks_the_inequality(counts):
    laws = counts / np.maximum(counts.sum((-2, -1), keepdims=True), 1)
    return (laws.max(-3).sum(-1) > 1 + 1e-12).any((-2, -1))


@pytest.mark.slow
def test_tiny_strata_converge_or_are_refuted():
    counts = small_samples(300, 4)
    found = jb.instrument_bounds(counts, np.inf, jb.ATE(), adjusted=True)
    wanted = np.where(breaks_the_inequality(counts), jb.Status.REFUTED, jb.Status.CONVERGED)
    np.testing.assert_array_equal(found.status, wanted)
    assert 0.2 < wanted.astype(bool).mean() < 0.8


@pytest.mark.slow
def test_a_strong_instrument_in_many_strata_keeps_its_limits():
    shares = trials.one_sided_trial(15) / 15
    counts = np.random.default_rng(0).multinomial(9000, shares.ravel()).reshape(shares.shape)
    found = jb.instrument_interval(
        counts, np.inf, jb.ATT(), key=jax.random.key(0), resamples=199, adjusted=True
    )
    assert 0.03 < found.lower < 0.1 < found.upper < 0.17


@pytest.mark.slow
def test_stopping_early_only_widens():
    found = jb.instrument_bounds(LIPID, 0.1, jb.ATE(), solver=jb.Lagrangian(max_steps=5))
    assert (
        found.lower < 0.494557 and found.upper > 0.779211 and found.status == jb.Status.UNCONVERGED
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "query", "most_added"),
    [
        ("weak instrument", jb.ATE(), 0.2),
        ("rare cells", jb.ATE(), 0.08),
        ("theta just above the least", jb.ATE(), 0.35),
        ("a leak of 0.01 bits", jb.ATE(), 0.25),
        ("a leak just above the least", jb.Probability(1, 1), 0.3),
    ],
)
def test_the_limits_cover_and_are_not_idly_wide(design, query, most_added):
    held, added, _ = trials.coverage(design, 1000, 60, query)
    assert held >= 0.93 and 0 < added < most_added


@pytest.mark.slow
def test_the_limits_cover_where_one_person_sets_the_bound_under_no_assumption():
    assert trials.coverage("rare cells", 300, 100, jb.Probability(1, 1))[0] >= 0.93


@pytest.mark.slow
def test_chance_is_ruled_out_at_the_stated_level():
    # The inequality fails by 2.8 standard errors, and then by 9.
    table = np.array([[[60, 0], [20, 20]], [[10, 59], [20, 11]]])
    statuses = [
        jb.instrument_interval(
            [table, 10 * table], np.inf, jb.ATE(), key=jax.random.key(0), level=level
        ).status.tolist()
        for level in (0.95, 0.8)
    ]
    assert statuses == [[0, jb.Status.REFUTED], [jb.Status.REFUTED] * 2]
