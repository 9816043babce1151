"""The closed forms give in NumPy, on a whole batch at once, what they give in JAX."""

import jax
import numpy as np
import pytest

import jaxbounds as jb
from jaxbounds.api import checks
from jaxbounds.arrays.backend import on_host
from jaxbounds.engine import batch, routes
from jaxbounds.engine.solver.settings import Settings
from jaxbounds.results import Bounds
from jaxbounds.support.catalogue import amounts_of
from tests.cases import slow

PROBLEMS = 60
VALUES = [2.0, -1.0, 0.5, 7.0, 0.5]
QUERIES = {
    "ate": jb.ATE(2, 0, VALUES),
    "att": jb.ATT(1, 2, VALUES),
    "mean": jb.Mean(1, VALUES),
    "two values": jb.Mean(1, [0, 3, 3, 0, 3]),
    "probability": jb.Probability(0, [1, 3]),
    "rule": jb.PolicyGain([0.3, 0, 0.6], VALUES),
    "pns": jb.PNS(),
    "pn": jb.PN(),
    "ratio": jb.RiskRatio(),
}
OF_MEANS = ("ate", "att", "mean", "two values", "probability", "rule")


def hard_tables(shape):
    """Tables with empty cells, rare cells, an empty stratum, and one that is not a table."""
    rng = np.random.default_rng(0)
    tables = rng.gamma(0.4, size=(PROBLEMS, *shape)) * (rng.random((PROBLEMS, *shape)) > 0.15)
    tables[1, 1:] = 0
    tables[2] = np.nan
    return tables


def assert_alike(query, shape, assumption, has_r2, has_gamma=False):
    rng = np.random.default_rng(1)
    tables = hard_tables(shape)
    thetas = np.r_[0, 10 ** rng.uniform(-6, 0.5, PROBLEMS - 1)]
    r2 = np.r_[rng.random(PROBLEMS - 2), 0, 1] if has_r2 else None
    amounts = amounts_of(thetas, assumption, outcome_r2=r2)
    if has_gamma:
        amounts = {"odds": np.r_[1, np.inf, 1 + 10 ** rng.uniform(-3, 1, PROBLEMS - 2)]}
    query = checks.query(query, tables)
    plan = routes.Plan(routes.GENERAL, Settings(assumption), footprint=1)
    yes, zero = np.ones(PROBLEMS, bool), np.zeros(PROBLEMS, "int32")
    wide = Bounds(yes * -99.0, yes * 99.0, yes * 0.0, yes, zero, zero, yes)

    def narrowed():
        found = wide
        for name in batch.later_stages(amounts, plan):
            found = batch.by_assumption(name, tables, amounts, found, query, plan.settings.solver)
        return found

    truth = narrowed()
    with on_host():
        found = narrowed()
    assert (np.asarray(truth.lower) > -99).mean() > 0.8
    # A ratio of millions magnifies the rounding of its denominator.
    relative = 1e-8 if isinstance(query, jb.RiskRatio) else 1e-11
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(truth), strict=True):
        assert type(ours) is np.ndarray
        np.testing.assert_allclose(ours, theirs, rtol=relative, atol=1e-11)


def cases(names):
    return [name if name == "ate" else slow(name) for name in names]


@pytest.mark.parametrize("strata", [slow(1), 4])
@pytest.mark.parametrize("name", cases(QUERIES))
def test_entropy(name, strata):
    assert_alike(QUERIES[name], (strata, 3, 5), "entropy", has_r2=False)


@pytest.mark.parametrize("strata", [slow(1), 4])
@pytest.mark.parametrize("name", cases(OF_MEANS))
def test_radius(name, strata):
    assert_alike(QUERIES[name], (strata, 3, 5), "information", has_r2=True)


@pytest.mark.slow
@pytest.mark.parametrize("strata", [1, 4])
def test_both_on_a_binary_effect(strata):
    assert_alike(jb.ATE(), (strata, 2, 2), "entropy", has_r2=True)


@pytest.mark.parametrize("name", cases([*OF_MEANS, "ratio"]))
def test_odds(name):
    assert_alike(QUERIES[name], (4, 3, 5), "information", has_r2=False, has_gamma=True)
