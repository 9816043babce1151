"""The host's padded programs and shortcuts give what the array functions do."""

from unittest import mock

import jax
import numpy as np
import pytest

import jaxbounds as jb
from jaxbounds.arrays.backend import on_device
from jaxbounds.host import limits, programs, rows, tables
from jaxbounds.host.instruments import InstrumentedTable
from jaxbounds.host.variates import HostVariates
from jaxbounds.inference.draws import DeviceVariates
from jaxbounds.support.catalogue import amounts_of
from jaxbounds.support.sides import Side
from tests.cases import COUNTS, slow

THETAS = np.array([0, 1e-4, 0.05, 0.6, 3])
STRATA = np.array(
    [[[40, 9], [7, 30], [3, 0]], [[12, 18], [0, 0], [5, 5]], [[9, 21], [15, 0], [0, 1]]]
)


@pytest.mark.parametrize("strata", [1, slow(3)])
@pytest.mark.parametrize(("assumption", "r2"), [("information", 0.2), ("entropy", None)])
def test_a_probability_through_the_program_of_an_effect(strata, assumption, r2):
    table = 1.0 * STRATA[:strata]
    options = {"assumption": assumption, "outcome_r2": r2}
    truth = jb.adjusted_bounds(table, THETAS, jb.Probability(1, 1), **options)
    found = tables.OneArm(1, many=False).bounds(
        table, amounts_of(THETAS, assumption, outcome_r2=r2 and r2 + 0 * THETAS)
    )
    np.testing.assert_allclose([found.lower, found.upper], [truth.lower, truth.upper], atol=1e-7)
    assert (found.sharp == truth.sharp).all()


EXACT = {
    "ate": (jb.ATE(), "information", 0.3),
    "risk": (jb.Probability(0, 1), "entropy", 0.3),
    "pns": (jb.PNS(), "information", None),
    "ratio": (jb.RiskRatio(), "entropy", None),
}


@pytest.mark.parametrize("name", ["ate", *map(slow, list(EXACT)[1:])])
def test_exact_limits(name):
    query, assumption, r2 = EXACT[name]
    options = {"kind": "exact", "assumption": assumption, "outcome_r2": r2}
    truth = jb.confidence_interval(COUNTS, THETAS, query, **options)
    amounts = amounts_of(THETAS, assumption, outcome_r2=r2 and r2 + 0 * THETAS)
    for side in Side:
        found = limits.Exact(1.0 * COUNTS[None], query, 0.95).limits(side, amounts)
        np.testing.assert_allclose(found, side.of(truth), atol=1e-10)


class FromKey:
    """The variates of a key, for the host. With those it must give the same limits."""

    def __init__(self, key, draws):
        self.variates = DeviceVariates(key, draws)

    def __getattr__(self, name):
        def draw(counts):
            with on_device():
                return jax.device_get(jax.jit(getattr(self.variates, name))(counts))

        return draw


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["melded", "bootstrap"])
def test_resampled_limits_from_the_same_variates(kind):
    counts, query, key = 10.0 + STRATA[:, :2], jb.ATT(), jax.random.key(3)
    options = {"kind": kind, "key": key, "resamples": 99, "adjusted": True, "outcome_r2": 0.4}
    truth = jb.confidence_interval(counts, THETAS, query, **options)
    variates = FromKey(jax.random.fold_in(key, 0), 99)
    solver = tables.Direct.of(query, counts, many=True)
    resampled = limits.Resampled.of(counts, query, kind, variates, solver, 0.95)
    for side in Side:
        found = resampled.limits(side, amounts_of(THETAS, outcome_r2=0.4 + 0 * THETAS))
        np.testing.assert_allclose(found, side.of(truth), atol=1e-7)


@pytest.mark.slow
def test_an_instruments_limits_from_the_same_variates(monkeypatch):
    counts, key = np.array([[[158.0, 14], [0, 0]], [[52, 12], [23, 78]]]), jax.random.key(3)
    thetas = [0, 0.05, 0.3]
    truth = jb.instrument_interval(counts, np.array(thetas), jb.ATE(), key=key, resamples=99)
    monkeypatch.setattr("jaxbounds.host.instruments.HostVariates", lambda _, n: FromKey(key, n))
    table = InstrumentedTable(counts[None], leak=0.0, resamples=99, level=0.95, seed=0)
    # The treated's outcomes leave the upper limit at no assumption's, which each finds its own way.
    found = [table.limit(Side.LOWER, jb.ATE(), theta, widest=-1) for theta in thetas]
    np.testing.assert_allclose(found, truth.lower, atol=1e-5)


@pytest.mark.parametrize("method", ["multinomial", "gammas_and_exponentials", "gammas_and_halves"])
def test_both_generators_draw_from_one_law(method):
    counts, draws = 1.0 * STRATA[:1], 20_000
    generators = HostVariates(0, draws), FromKey(jax.random.key(0), draws)
    ours, theirs = (jax.tree.leaves(getattr(each, method)(counts)) for each in generators)
    for first, second in zip(ours, theirs, strict=True):
        error = np.sqrt(2 * first.var(0) / draws)
        assert (abs(first.mean(0) - second.mean(0)) <= 4 * error).all()
        np.testing.assert_allclose(first.var(0), second.var(0), rtol=0.12)


def test_skipping_the_draws_that_cannot_be_the_percentile_changes_no_limit():
    def resampled():
        counts = COUNTS[None] // 20 * 1.0
        solver = tables.Direct.of(jb.ATE(), counts, many=False)
        return limits.Resampled.of(counts, jb.ATE(), "melded", HostVariates(0, 199), solver, 0.95)

    kept, rng = resampled(), np.random.default_rng(0)
    for theta in [0, 2, *rng.uniform(0, 0.3, 12)]:
        r2 = rng.random(1) if rng.random() < 0.5 else None
        assumption = str(rng.choice(["information", "entropy"]))
        amounts = amounts_of(np.array([theta], float), assumption, outcome_r2=r2)
        for side in Side:
            fresh = resampled().limits(side, amounts)
            assert kept.limits(side, amounts) == pytest.approx(fresh, abs=1e-12)


def drawn_rows(rng, count, levels, outcomes):
    """Random fitted tables, with a treatment and an outcome drawn from each."""
    fitted = rng.dirichlet([6] * levels * outcomes, count)
    cell = (rng.random((count, 1)) > fitted.cumsum(1)).sum(1)
    x, y = np.divmod(cell, outcomes)
    return fitted.reshape(count, levels, outcomes), x, y


def fitted_rows(count):
    rng = np.random.default_rng(0)
    fitted, x, y = drawn_rows(rng, count, levels=2, outcomes=2)
    clusters = rng.integers(0, count // 8, count)
    return fitted, x, y, rng.uniform(1, 2, count), clusters


@pytest.mark.slow
def test_estimates_with_weights_and_clusters():
    fitted, x, y, weights, clusters = arrays = fitted_rows(900)
    [found] = rows.Rows(*arrays, 0.95, [0.02]).under_thetas(jb.ATE(), (1, 0), [0.02])
    truth = jb.estimate(fitted, x, y, 0.02, weights=weights, clusters=clusters)
    assert found["information"] == pytest.approx(
        np.array([truth.lower, truth.upper, truth.ci_lower, truth.ci_upper]), abs=2e-5
    )


RULE = np.random.default_rng(2).dirichlet([1] * 4, 700)[:, :3]
VALUES = np.array([0, 1, 2, 4, 8, 9.0, 15])
OF_MEANS = {
    "ate": jb.ATE(2, 0, VALUES),
    "att": jb.ATT(2, 0, VALUES),
    "mean": jb.Mean(2, VALUES),
    "rule": jb.PolicyGain(RULE, VALUES),
    "two values": jb.ATE(2, 0, 1.0 * (VALUES > 3)),
    "event": jb.ATE(2, 0, VALUES[:2]),
}


@pytest.mark.slow
@pytest.mark.parametrize("query", OF_MEANS.values(), ids=OF_MEANS)
def test_a_radius_with_weights_and_clusters(query):
    rng = np.random.default_rng(0)
    count = len(RULE)
    fitted, x, y = drawn_rows(rng, count, levels=3, outcomes=len(query.values))
    design = {"weights": rng.uniform(1, 2, count), "clusters": rng.integers(0, 80, count)}
    arms = {jb.Mean: (2,), jb.PolicyGain: (0, 1, 2)}.get(type(query), (2, 0))
    sample = rows.Rows(fitted, x, y, *design.values(), 0.95, [])
    # So little of the outcome is explained that the radius is the narrower bound.
    for theta, r2 in [(0.02, 0.01), (0.3, 0.002), (5, 0.001)]:
        found = sample.under_further(query, arms, "outcome_r2", amounts_of(theta, outcome_r2=r2))
        truth = jb.estimate(fitted, x, y, theta, query, outcome_r2=r2, **design)
        ends = [truth.lower, truth.upper, truth.ci_lower, truth.ci_upper]
        assert found == pytest.approx(np.array(ends), abs=2e-4 * (found[1] - found[0]))


@pytest.mark.slow
def test_budgets_that_share_a_pass_get_what_each_would_alone():
    rng = np.random.default_rng(0)
    count = 300
    fitted, x, y = drawn_rows(rng, count, levels=2, outcomes=len(VALUES))
    arrays = fitted, x, y, rng.uniform(1, 2, count), None
    query = jb.ATE(1, 0, VALUES)
    thetas = [0.0, 0.3, 1e-4, 1.5, 0.02, 0.05]
    alone = [rows.Rows(*arrays, 0.95, []).under_thetas(query, (1, 0), [t])[0] for t in thetas]
    with mock.patch.object(programs, "call", wraps=programs.call) as passes:
        together = rows.Rows(*arrays, 0.95, []).under_thetas(query, (1, 0), thetas)
    np.testing.assert_allclose(jax.tree.leaves(together), jax.tree.leaves(alone), atol=1e-12)
    assert passes.call_count == 4  # two for each arm


@pytest.mark.slow
def test_a_large_samples_curve_from_some_of_its_rows_is_near_and_no_narrower():
    samples = (rows.Rows(*fitted_rows(200_000), 0.95, reported) for reported in ([0.05], []))
    whole, rough = (
        each.under_thetas(jb.ATE(), (1, 0), [0.05])[0]["information"] for each in samples
    )
    margins = [np.abs(ends[2:] - ends[:2]) for ends in (whole, rough)]
    assert (np.abs(rough - whole) > 0).all() and (np.abs(rough - whole) < margins[0].min()).all()
    assert (margins[0] < margins[1]).all() and (margins[1] < 1.3 * margins[0]).all()
